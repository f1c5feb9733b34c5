package consumer_test

import (
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/record"
	. "fleetfilter/test/testbed"
)

func TestAPartitionRunsWhileAnotherStillLoads(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, 2, "readings")
	next := Walks(20, 1)
	first := start(p, "first", never, tap{})
	first.Assign([]int{0, 1}, nil)
	p.Feed(next, 100)
	awaitMarker(p, 1, "first", 100)
	first.stop()

	loads := newEvent(t)
	second := start(p, "second", often, tap{peek: func(subject string) {
		if strings.Contains(subject, ".chunk.1.") {
			<-loads.done
		}
	}})
	second.Assign([]int{0, 1}, nil)
	p.Feed(next, 100)
	awaitMarker(p, 0, "second", 200)
	equal(t, "where the partition that loads is", awaitMarker(p, 1, "second", 0).Position.Seq, 101)
	loads.happen()
	awaitMarker(p, 1, "second", 200)
	verify(p, 200)
}

// The former owner still believes that it holds everything, and its commit of the one partition that it has kept works.
func TestAStaleOwnerSendsNoFastBatchForAPartitionThatItHasLost(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, 2, "readings")
	const kept, lost = "b", "a" // The lost one is not in partition 0, with which two others go.
	lostPartition := record.PartitionOf("sensors.raw."+lost, 2)
	var fastCommits atomic.Int32
	stale := start(p, "stale", never, tap{request: func(m *nats.Msg) {
		if m.Header.Get("Nats-Expected-Last-Sequence") != "" {
			fastCommits.Add(1)
		}
	}})
	stale.Assign([]int{0, 1}, nil)
	sent := 0
	send := func(sensor, owner string) {
		sent++
		seq := p.Send(sensor, "1")
		awaitMarker(p, record.PartitionOf("sensors.raw."+sensor, 2), owner, seq)
	}
	for range 3 {
		send(kept, "stale")
		send(lost, "stale")
	}
	equal(t, "the sole writer has sent fast batches", fastCommits.Load() > 0, true)

	successor := start(p, "successor", never, tap{})
	successor.Assign([]int{lostPartition}, nil)
	awaitMarker(p, lostPartition, "successor", 0)
	successor.crash()
	send(kept, "stale")
	time.Sleep(6 * time.Second) // After a failure it sends no fast batch for a while anyway.
	send(kept, "stale")
	before := fastCommits.Load()
	sent++
	seq := p.Send(lost, "1")
	awaitMarker(p, lostPartition, "stale", seq)
	marker, _, err := p.Marker(t.Context(), lostPartition)
	Must(t, err)
	equal(t, "the epoch in which it has got the partition back", marker.Epoch, 3)
	equal(t, "fast batches with the lost partition", fastCommits.Load(), before)
	stale.stop()
	verify(p, sent)
}
