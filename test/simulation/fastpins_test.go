package simulation

import (
	"fmt"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	. "fleetfilter/test/testbed"
)

const expectLast = "Expected-Last-Sequence"

// beginFast sends the first messages of a fast batch.
func (s side) beginFast(id string, messages ...*nats.Msg) broker.FastSender {
	sender, err := s.BeginFast("S", id)
	Must(s.t, err)
	s.t.Cleanup(sender.Close)
	for _, m := range messages {
		Must(s.t, sender.Send(m))
	}
	return sender
}

func (s side) end(sender broker.FastSender, last *nats.Msg) string {
	answer, err := sender.End(s.t.Context(), last)
	if err != nil {
		return describe(jetstream.PubAck{}, err)
	}
	return fmt.Sprint("stored:", answer.Count, "@", answer.Last)
}

func TestPinAFastBatchIsStoredAsItComes(t *testing.T) {
	onBothSides(t, false, "ack:2 stored:2@3 stored:1@4 [1=s.a#1 2=s.other# 3=s.b#2 4=s.alone#]", func(s side) string {
		sender := s.beginFast("x", message("s.a", "Batch-Sequence", 1))
		return words(s.request(message("s.other")), s.end(sender, message("s.b", "Batch-Sequence", 2)),
			s.end(s.beginFast("y"), message("s.alone")), s.contents())
	})
}

func TestPinAnotherWriterStopsAFastBatchForGood(t *testing.T) {
	// The third message expects the sequence that the stream then has, so only the end of the batch keeps it out.
	onBothSides(t, false, "ack:2 stored:1@1 [1=s.a# 2=s.claim#]", func(s side) string {
		sender := s.beginFast("x", message("s.a", expectLast, 0))
		claim := s.request(message("s.claim"))
		Must(t, sender.Send(message("s.b", expectLast, 1)))
		return words(claim, s.end(sender, message("s.c", expectLast, 2)), s.contents())
	})
}

func TestPinAFastBatchThatCannotBeginStoresNothing(t *testing.T) {
	onBothSides(t, false, "refused:10071 refused:10071 stored:2@4 [1=s.marker.0# 2=s.marker.1# 3=s.a# 4=s.b#]",
		func(s side) string {
			s.store("s.marker.0", "s.marker.1")
			afterMarker := func(seq int) *nats.Msg { return message("s.a", expect, seq, expect+"-Subject", "s.marker.>") }
			return words(
				s.end(s.beginFast("x", message("s.a", expectLast, 1)), message("s.b", expectLast, 2)),
				s.end(s.beginFast("y", afterMarker(1)), message("s.b")),
				s.end(s.beginFast("z", afterMarker(2)), message("s.b")), s.contents())
		})
}

func TestPinAMarkersFenceStopsAFastBatchAfterItsRecords(t *testing.T) {
	onBothSides(t, false, "stored:1@2 [1=s.marker# 2=s.a#]", func(s side) string {
		s.store("s.marker")
		return words(s.end(s.beginFast("x", message("s.a")), message("s.marker", expect, 0)), s.contents())
	})
}

func TestPinARestartEndsAFastBatchAndKeepsItsBeginning(t *testing.T) {
	onBothSides(t, false, "refused:10208 [1=s.a# 2=s.other#]", func(s side) string {
		sender := s.beginFast("x", message("s.a"))
		s.store("s.other")
		s.restart()
		return words(s.end(sender, message("s.b")), s.contents())
	})
}
