package mqtt

import (
	"math"
	"testing"
	"testing/synctest"
	"time"

	. "fleetfilter/test/testbed"
)

// queued returns each letter that may be sent, as its topic and its payload.
func queued(box *outbox) (texts []string) {
	for _, l := range box.first(100) {
		texts = append(texts, l.topic+" "+string(l.payload))
	}
	return texts
}

func TestATopicKeepsItsPlaceAndOnlyItsNewestMessage(t *testing.T) {
	box := newOutbox()
	box.put(outgoing{"a", []byte("1")}, 1)
	box.put(outgoing{"b", []byte("2")}, 2)
	box.put(outgoing{"a", []byte("3")}, 3)
	Equal(t, "the queue", queued(box), []string{"a 3", "b 2"})

	sent := box.first(1)
	box.put(outgoing{"a", []byte("4")}, 4)
	box.settle(&sent[0])
	Equal(t, "the queue after a was replaced on its way", queued(box), []string{"b 2", "a 4"})

	sent = box.first(1)
	box.settle(&sent[0])
	Equal(t, "the queue after b was sent", queued(box), []string{"a 4"})
}

func TestAHeldOutboxGivesNothingAndWakesItsSenderAfterwards(t *testing.T) {
	box := newOutbox()
	box.hold(true)
	box.put(outgoing{"a", []byte("1")}, 1)
	<-box.wake
	Equal(t, "the queue while it is held", queued(box), nil)
	box.hold(false)
	Equal(t, "signals", len(box.wake), 1)
	Equal(t, "the queue", queued(box), []string{"a 1"})
}

func TestALetterThatRestsLetsOthersPassAndHoldsBackTheProgress(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		box := newOutbox()
		box.put(outgoing{"a", []byte("1")}, 7)
		time.Sleep(time.Minute)
		box.put(outgoing{"b", []byte("2")}, 8)
		sent := box.first(2)
		box.rest(&sent[0])
		Equal(t, "the queue", queued(box), []string{"b 2"})
		box.settle(&sent[1])
		seq, waited := box.oldest()
		Equal(t, "the oldest sequence", seq, 7)
		Equal(t, "the longest wait", waited, time.Minute)

		box.endRest()
		Equal(t, "refused before it is taken", box.hasRefused(), true)
		box.settle(&box.first(1)[0])
		Equal(t, "refused after it is taken", box.hasRefused(), false)
		seq, _ = box.oldest()
		Equal(t, "the oldest sequence of none", seq, math.MaxUint64)
	})
}
