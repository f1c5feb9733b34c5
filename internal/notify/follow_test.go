package notify

import (
	"context"
	"errors"
	"math"
	"slices"
	"testing"
	"time"

	"fleetfilter/internal/broker"
	. "fleetfilter/test/testbed"
)

const (
	anEvent = "sensors.event.high.boiler"
	aResult = "sensors.filtered.boiler"
)

// oneByOne takes a message at a time, and notes its sequence. Read the list only once the follower has stopped.
// A follower may repeat itself after a slow answer from NATS, so a sequence is noted only the first time.
func oneByOne(seqs *[]uint64) Receiver {
	return receiverFunc(func(messages []broker.Message) (int, error) {
		if len(messages) == 0 {
			return 0, nil
		}
		if !slices.Contains(*seqs, messages[0].Seq) {
			*seqs = append(*seqs, messages[0].Seq)
		}
		return 1, nil
	})
}

func TestAFollowerDeliversItsSubjectsInOrderAndTheNextGoesOnFromThere(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.store(anEvent, aResult, anEvent, anEvent)
	var first, second []uint64
	stop := r.run(r.follower("test", oneByOne(&first)))
	r.awaitSaved("test", 5)
	stop()
	Equal(t, "the first run", first, []uint64{1, 3, 4})

	r.store(aResult, anEvent)
	stop = r.run(r.follower("test", oneByOne(&second)))
	r.awaitSaved("test", 7)
	stop()
	Equal(t, "the second run", second, []uint64{6})
}

func TestAFailureIsTriedAgainAndARefusalIsSetAside(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.store(anEvent, anEvent, anEvent)
	var delivered []uint64
	deliver := oneByOne(&delivered)
	failures := 0
	stop := r.run(r.follower("test", receiverFunc(func(messages []broker.Message) (int, error) {
		if len(messages) > 0 && failures < 2 {
			failures++
			return 1, errors.New("it is down")
		}
		if len(messages) > 0 && messages[0].Seq == 2 {
			return 1, Refusal{errors.New("it is too long")}
		}
		return deliver.Take(t.Context(), messages)
	})))
	r.awaitSaved("test", 4)
	stop()
	Equal(t, "delivered", delivered, []uint64{1, 3})
	faults := r.faults()
	Equal(t, "faults", len(faults), 1)
	Equal(t, "the fault", []string{faults[0].Kind, faults[0].Where, faults[0].Detail},
		[]string{"event-refused", "test", "it is too long"})
}

func TestMessagesThatWereRemovedAreAFaultOnlyForAReceiverThatWasThere(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	_, err := (stintOf(r.follower("old", nil))).locate(t.Context())
	Must(t, err)
	r.store(anEvent, anEvent, anEvent)
	r.removeBefore(3)

	var toOld, toNew []uint64
	stopOld := r.run(r.follower("old", oneByOne(&toOld)))
	stopNew := r.run(r.follower("new", oneByOne(&toNew)))
	r.awaitSaved("old", 4)
	r.awaitSaved("new", 4)
	stopOld()
	stopNew()
	Equal(t, "delivered", [][]uint64{toOld, toNew}, [][]uint64{{3}, {3}})
	faults := r.faults()
	Equal(t, "faults", len(faults), 1)
	Equal(t, "the fault", []string{faults[0].Kind, faults[0].Where}, []string{"delivery-expired", "old"})
}

func TestAGapThatIsToldLateIsNoFaultIfItLiesBeforeANewReceiver(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.store(aResult, aResult)
	s := stintOf(r.follower("new", nil))
	_, err := s.locate(t.Context())
	Must(t, err)
	r.store(aResult, aResult)
	r.removeBefore(3)
	Must(t, s.reportExpired(t.Context(), &broker.Message{Seq: 4, Removed: 2}))
	Equal(t, "faults after its history is removed", len(r.faults()), 0)
	r.removeBefore(4)
	Must(t, s.reportExpired(t.Context(), &broker.Message{Seq: 4, Removed: 3}))
	Equal(t, "faults after one more is removed", len(r.faults()), 1)
}

func TestWhatExpiresAfterACleanStopIsAFaultOnlyIfItHeldAnEvent(t *testing.T) {
	t.Parallel()
	for last, faults := range map[string]int{aResult: 0, anEvent: 1} {
		t.Run(last, func(t *testing.T) {
			t.Parallel()
			r := newRig(t)
			r.store(anEvent)
			ctx, stop := context.WithCancel(t.Context())
			defer stop()
			// The last messages come while the follower is busy, and it stops before it has seen them.
			r.follower("test", receiverFunc(func(messages []broker.Message) (int, error) {
				if len(messages) > 0 {
					r.store(aResult, last)
					stop()
				}
				return len(messages), nil
			})).Run(ctx)
			r.removeBefore(4)

			r.store(anEvent)
			r.run(r.follower("test", oneByOne(new([]uint64))))
			r.awaitSaved("test", 5)
			Equal(t, "faults", len(r.faults()), faults)
		})
	}
}

func TestWhereANewReceiverStarts(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	r.store(anEvent, anEvent, anEvent, anEvent, anEvent)
	for _, c := range []struct {
		name, like string
		isAtEnd    bool
		overlap    uint64
		want       uint64
	}{
		{name: "start", want: 1},
		{name: "end", isAtEnd: true, want: 6},
		{name: "overlap", isAtEnd: true, overlap: 2, want: 4},
		{name: "long-overlap", isAtEnd: true, overlap: 100, want: 1},
		{name: "sibling", like: "overlap", isAtEnd: true, want: 4},
		{name: "orphan", like: "nobody", isAtEnd: true, want: 6},
		{name: "start", like: "overlap", isAtEnd: true, want: 1}, // It has a progress by now.
	} {
		f := r.follower(c.name, nil)
		f.StartsLike = c.like
		f.StartsAtEnd = c.isAtEnd
		f.Overlap = c.overlap
		start, err := (stintOf(f)).locate(t.Context())
		Must(t, err)
		Equal(t, c.name, start.Done.Seq, c.want)
	}
}

// slowBuffer is a Buffer whose state a test sets.
type slowBuffer struct {
	Receiver
	oldest uint64
	waited time.Duration
}

func (*slowBuffer) Hold(bool)                         {}
func (b *slowBuffer) Oldest() (uint64, time.Duration) { return b.oldest, b.waited }

func TestTheProgressNeverPassesWhatABufferStillHolds(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	buffer := &slowBuffer{}
	s := stintOf(r.follower("test", buffer))
	start, err := s.locate(t.Context())
	Must(t, err)
	s.lanes = s.lanesFrom(start)
	for _, step := range []struct{ given, oldest, want uint64 }{
		{given: 10, oldest: 4, want: 1},
		{given: 20, oldest: 9, want: 1},
		{given: 30, oldest: 25, want: 10}, // A buffer that is never empty still lets the progress move.
		{given: 40, oldest: math.MaxUint64, want: 40},
	} {
		s.lanes[0].done.Seq = step.given
		s.offered.Store(step.given - 1)
		buffer.oldest = step.oldest
		Must(t, s.save(t.Context()))
		saved, _, err := r.Delivery(t.Context(), "test")
		Must(t, err)
		Equal(t, "the saved progress", saved.Done.Seq, step.want)
	}
}

func TestAFormerOwnerCannotSave(t *testing.T) {
	t.Parallel()
	r := newRig(t)
	former := stintOf(r.follower("test", nil))
	start, err := former.locate(t.Context())
	Must(t, err)
	_, err = (stintOf(r.follower("test", nil))).locate(t.Context())
	Must(t, err)
	start.Done.Seq++
	err = former.write(t.Context(), start)
	Must(t, Unless(errors.Is(err, broker.ErrConflict), "got %v", err))
}
