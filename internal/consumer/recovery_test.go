package consumer_test

import (
	"strings"
	"sync/atomic"
	"testing"

	"fleetfilter/internal/broker"
	. "fleetfilter/test/testbed"
)

func TestAnOwnerStopsTheNextCrashesAndTheThirdResumesAsIfNoneHadEnded(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, 1, broker.ModeReadings)
	next := Walks(7, 1)
	p.Feed(next, 100)
	first := start(p, "first", never, tap{})
	first.Assign([]int{0}, nil)
	awaitMarker(p, 0, "first", 100)
	first.stop()
	equal(t, "the checkpoint after a stop", headOf(p, 0).Position.Seq, 101)

	p.Feed(next, 80)
	second := start(p, "second", never, tap{})
	second.Assign([]int{0}, nil)
	awaitMarker(p, 0, "second", 180)
	second.crash()
	equal(t, "the checkpoint after a crash", headOf(p, 0).Position.Seq, 101)

	p.Feed(next, 20)
	var resumedAt atomic.Uint64
	third := start(p, "third", often, tap{consume: func(stream string, from uint64, _ []string) {
		if stream == p.Input {
			resumedAt.CompareAndSwap(0, from)
		}
	}})
	third.Assign([]int{0}, nil)
	Must(t, verify(p, 200).Textbook(0.01, 1))
	equal(t, "where the third owner began to read", resumedAt.Load(), 101)
}

func TestAnOwnerCrashesAfterSeveralCheckpointsAndTheNextHasEverySeries(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, 1, broker.ModeReadings)
	first := start(p, "first", often, tap{})
	first.Assign([]int{0}, nil)
	awaitCheckpoint := func(through uint64) {
		Eventually(t, Patience, func() error {
			return Unless(headOf(p, 0).Position.Seq > through, "no checkpoint is past %d", through)
		})
	}
	// The second round changes only a few series, so its checkpoint builds on the one before.
	next := Walks(50, 1)
	p.Feed(next, 50)
	awaitCheckpoint(50)
	p.Feed(next, 10)
	awaitCheckpoint(60)
	first.crash()
	chunks := len(headOf(p, 0).Chunks)
	Must(t, Unless(chunks > 1, "the checkpoint has %d chunks, so it builds on no other", chunks))

	p.Feed(next, 100)
	start(p, "second", often, tap{}).Assign([]int{0}, nil)
	Must(t, verify(p, 160).Textbook(0.01, 1))
}

func TestAClaimHangsAndARunningPartitionGoesOn(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, 2, broker.ModeReadings)
	held := newEvent(t)
	released := newEvent(t)
	stage := start(p, "only", often, tap{lookup: func(lookup broker.Lookup) {
		if strings.HasSuffix(lookup.Last, ".head.1") {
			held.happen()
			<-released.done
		}
	}})
	next := Walks(20, 1)
	p.Feed(next, 100)
	stage.Assign([]int{0}, nil)
	awaitMarker(p, 0, "only", 100)
	stage.Assign([]int{0, 1}, nil)
	held.await(t, "the claim reads the checkpoint")

	p.Feed(next, 100)
	awaitMarker(p, 0, "only", 200)
	equal(t, "the stage is ready", stage.Stats().Ready, false)
	released.happen()
	verify(p, 200)
}

func TestAPartitionJoinsFarBehindAndTheOtherGoesOnUntilBothShareAFeed(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, 2, broker.ModeReadings)
	held := newEvent(t)
	released := newEvent(t)
	merged := newEvent(t)
	var isJoining atomic.Bool
	stage := start(p, "only", often, tap{
		// A reader that goes back to the start gets nothing for now, which stands for a replay of any length.
		deliver: func(from uint64) {
			if isJoining.Load() && from == 1 {
				held.happen()
				<-released.done
			}
		},
		// Only a reader that serves every partition has no filters.
		consume: func(stream string, _ uint64, filters []string) {
			if stream == p.Input && len(filters) == 0 {
				merged.happen()
			}
		},
	})
	next := Walks(20, 1)
	p.Feed(next, 200)
	stage.Assign([]int{0}, nil)
	awaitMarker(p, 0, "only", 200)
	isJoining.Store(true)
	stage.Assign([]int{0, 1}, nil)
	held.await(t, "the replay begins")

	p.Feed(next, 100)
	awaitMarker(p, 0, "only", 300)
	equal(t, "the position of the partition that replays", awaitMarker(p, 1, "only", 0).Position.Seq, 1)

	released.happen()
	merged.await(t, "one reader serves both partitions")
	p.Feed(next, 100)
	verify(p, 400)
}

func TestAHealthyPartitionJoinsAReplayAndDoesNotWaitForIt(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, 2, broker.ModeReadings)
	held := newEvent(t)
	released := newEvent(t)
	next := Walks(20, 1)
	p.Feed(next, 200)
	first := start(p, "first", often, tap{})
	first.Assign([]int{0}, nil)
	awaitMarker(p, 0, "first", 200)
	first.stop()

	stage := start(p, "second", often, tap{deliver: func(from uint64) {
		if from == 1 {
			held.happen()
			<-released.done
		}
	}})
	stage.Assign([]int{1}, nil)
	held.await(t, "the replay begins")
	stage.Assign([]int{0, 1}, nil)
	p.Feed(next, 100)
	awaitMarker(p, 0, "second", 300)

	released.happen()
	verify(p, 300)
}
