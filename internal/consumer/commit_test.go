package consumer_test

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
	. "fleetfilter/test/testbed"
)

func TestAMessageArrivesAndItsRecordsAreStoredWithAMarkerBehindThem(t *testing.T) {
	t.Parallel()
	for mode, subjects := range map[string]string{
		broker.ModeReadings: "sensors.filtered.a sensors.rejected.a sensors.filtered.a sensors.marker.0",
		broker.ModeBatches:  "sensors.rejected.a sensors.batch.0 sensors.marker.0",
	} {
		t.Run(mode, func(t *testing.T) {
			p := newPipeline(t, 1, mode)
			stage := start(p, "only", never, tap{})
			stage.Assign([]int{0}, nil)
			claim := awaitMarker(p, 0, "only", 0)
			awaitMarker(p, 1, "only", 0)
			seq := p.Send("a", `[{"ts":1780315140,"value":20}, {"ts":"never","value":1}, {"ts":1780315141,"value":22}]`)
			marker := awaitMarker(p, 0, "only", seq)
			equal(t, "the marker's sequence", marker.Position.Seq, seq+1)
			equal(t, "the marker's epoch", marker.Epoch, claim.Epoch)

			var stored []string
			for _, m := range p.Messages(p.Output) {
				if len(stored) > 0 || !strings.HasPrefix(m.Subject, "sensors.marker.") {
					stored = append(stored, m.Subject)
				}
			}
			equal(t, "the subjects after the claims", strings.Join(stored, " "), subjects)
			stage.stop()
			verify(p, 3)
		})
	}
}

func TestAMessageFillsSeveralBatchesAndEachMarkerCoversExactlyWhatCameBefore(t *testing.T) {
	t.Parallel()
	const readings = 2*broker.MaxBatchMessages + 500
	p := newPipeline(t, 1, broker.ModeReadings)
	next := Walks(1, 1)
	var payload []byte
	for range readings {
		payload = append(payload, next().Payload()...)
		payload = append(payload, '\n')
	}
	seq := p.Send("a", string(payload))
	stage := start(p, "only", never, tap{})
	stage.Assign([]int{0}, nil)
	awaitMarker(p, 0, "only", seq)
	stage.stop()
	Must(t, verify(p, readings).Textbook(0.01, 1))

	var results uint32
	markersWithin := 0
	for _, m := range p.Messages(p.Output) {
		if strings.HasPrefix(m.Subject, p.Pipeline.Prefix(record.Filtered)) {
			results++
		}
		if m.Subject != p.Pipeline.Numbered(record.Marker, 0) {
			continue
		}
		marker, err := state.ParseMarker(m.Data)
		Must(t, err)
		if marker.Position.Seq > seq {
			equal(t, "results before a marker that is past the message", results, readings)
			continue
		}
		equal(t, "results that a marker covers", marker.Position.Idx, results)
		if results > 0 {
			markersWithin++
		}
	}
	Must(t, Unless(markersWithin >= 2, "only %d markers lie within the message", markersWithin))
}

func TestACommitFailsOnTheWayAndItsRetryStoresEachRecordOnce(t *testing.T) {
	t.Parallel()
	for name, mishap := range map[string]func(send func() error){
		"the request is lost": func(func() error) {},
		"the reply is lost":   func(send func() error) { _ = send() },
	} {
		t.Run(name, func(t *testing.T) {
			p := newPipeline(t, 1, broker.ModeReadings)
			p.Feed(Walks(5, 1), 100)
			var hasFailed atomic.Bool
			stage := start(p, "only", never, tap{commit: func(send func() error) error {
				if hasFailed.Swap(true) {
					return send()
				}
				mishap(send)
				return context.DeadlineExceeded
			}})
			stage.Assign([]int{0}, nil)
			awaitMarker(p, 0, "only", 100)
			stage.stop()
			equal(t, "a commit has failed", hasFailed.Load(), true)
			verify(p, 100)
		})
	}
}

func TestASecondOwnerClaimsWhileTheFirstCommitsAndTheLateCommitIsRefused(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, 1, broker.ModeReadings)
	next := Walks(5, 1)
	p.Feed(next, 100)
	held := newEvent(t)
	released := newEvent(t)
	answered := newEvent(t)
	var answer error
	var once sync.Once
	first := start(p, "first", never, tap{commit: func(send func() error) error {
		held.happen()
		<-released.done
		err := send()
		once.Do(func() { answer = err })
		answered.happen()
		return err
	}})
	first.Assign([]int{0}, nil)
	held.await(t, "the first owner commits")
	before := awaitMarker(p, 0, "first", 0)

	second := start(p, "second", often, tap{})
	second.Assign([]int{0}, nil)
	after := awaitMarker(p, 0, "second", 100)
	Must(t, Unless(after.Epoch > before.Epoch, "the epoch went from %d to %d", before.Epoch, after.Epoch))

	// The first owner learns that its lease is gone, or it would be right to claim the partition back.
	first.Assign(nil, nil)
	released.happen()
	answered.await(t, "the late commit is answered")
	Must(t, Unless(answer != nil, "the server has stored the former owner's commit"))
	Eventually(t, Patience, func() error { return Unless(!first.Running(0), "the first owner holds on") })

	p.Feed(next, 100)
	for _, marker := range verify(p, 200).Markers[0] {
		isLate := marker.Owner == "first" && (marker.Position.Seq > 1 || marker.Epoch >= after.Epoch)
		Must(t, Unless(!isLate, "the former owner has stored the marker %+v", marker))
	}
	equal(t, "the checkpoint's owner", headOf(p, 0).Owner, "second")
}
