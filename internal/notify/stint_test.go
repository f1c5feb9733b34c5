package notify

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
	. "fleetfilter/test/testbed"
)

func seqsOf(messages []broker.Message) (seqs []uint64) {
	for _, m := range messages {
		seqs = append(seqs, m.Seq)
	}
	return seqs
}

func TestAlertsOvertakeBuiltInEventsAndARestartKeepsBothPlaces(t *testing.T) {
	s := stintOf(&Follower{PutsAlertsFirst: true})
	s.lanes = s.lanesFrom(state.Delivery{Done: broker.Position{Seq: 1}})
	alerts, builtIn := s.lanes[0], s.lanes[1]
	alerts.waiting = []broker.Message{
		eventAt(1, "silent", "firing"), eventAt(2, "stuck", "firing"), eventAt(3, "high", "firing"),
		eventAt(4, "silent", "resolved"),
	}
	builtIn.waiting = alerts.waiting
	Equal(t, "alerts", seqsOf(alerts.appendOffer(nil)), []uint64{3})
	Equal(t, "built-in events", seqsOf(builtIn.appendOffer(nil)), []uint64{1, 2, 4})

	alerts.passDelivered(1)
	builtIn.passDelivered(1)
	Equal(t, "reached", s.reached(), state.Delivery{Done: broker.Position{Seq: 2}, Alerts: broker.Position{Seq: 4}})
	again := s.lanesFrom(s.reached())
	Equal(t, "the lanes after a restart", []uint64{again[0].done.Seq, again[1].done.Seq}, []uint64{4, 2})

	builtIn.passDelivered(2)
	Equal(t, "reached", s.reached(), state.Delivery{Done: broker.Position{Seq: 4}})
}

func TestAnOfferEndsAtAGapOrAtItsLimit(t *testing.T) {
	l := &lane{isMine: func(string) bool { return true }}
	for seq := range uint64(600) {
		l.waiting = append(l.waiting, eventAt(seq+1, "high", "firing"))
	}
	Equal(t, "messages in a long offer", len(l.appendOffer(nil)), 500)
	l.waiting[1].Subject = ""
	l.waiting[3].Removed = 1
	Equal(t, "the offer", seqsOf(l.appendOffer(nil)), []uint64{1, 3})
}

func TestTheWaitAfterAFailureDoublesAndKeepsAPauseThatIsAskedFor(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var failure error
		receiver := receiverFunc(func([]broker.Message) (int, error) { return 1, failure })
		s := stintOf(&Follower{Name: "test", Board: &health.Board{}, Receiver: receiver})
		waitAfter := func(outcome error) time.Duration {
			failure = outcome
			began := time.Now()
			_, err := s.call(t.Context(), nil)
			Must(t, err)
			return time.Since(began)
		}
		down := errors.New("it is down")
		for _, milliseconds := range []time.Duration{100, 200, 400, 800, 1600, 3200, 6400, 10_000, 10_000} {
			Equal(t, "the wait", waitAfter(down), milliseconds*time.Millisecond)
		}
		Equal(t, "problems", s.Board.Problems(), []string{"delivering to test: it is down"})
		Equal(t, "ready", s.Board.Ready(), true)
		Equal(t, "the wait that is asked for", waitAfter(answer{status: 429, retryAfter: time.Minute}), time.Minute)
		Equal(t, "the wait after a success", waitAfter(nil), 0)
		Equal(t, "problems after a success", s.Board.Problems(), nil)
		Equal(t, "the wait after a new failure", waitAfter(down), 100*time.Millisecond)
	})
}

func TestALagIsAProblemAfterHalfAMinute(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := &Follower{Name: "test", Board: &health.Board{}, LagRemedy: "hurry"}
		// The broker's clock is an hour ahead, which must not hide the lag.
		stored := time.Now().Add(time.Hour).UnixNano()
		s := stintOf(f)
		s.clockAhead = time.Hour
		s.lanes = []*lane{{}, {waiting: []broker.Message{{At: stored}}}}
		s.noteOldest()
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go f.showLag(ctx)
		problemsAfter := func(wait time.Duration) []string {
			time.Sleep(wait)
			synctest.Wait()
			return f.Board.Problems()
		}
		Equal(t, "after 30 s", problemsAfter(30*time.Second), nil)
		Equal(t, "after 31 s", problemsAfter(time.Second),
			[]string{"delivering to test in time: it is 31s behind; hurry"})
		s.lanes[1].pass()
		s.noteOldest()
		Equal(t, "after the delivery", problemsAfter(time.Second), nil)
	})
}

func TestWhatWaitsInABufferCountsAsLag(t *testing.T) {
	f := &Follower{Receiver: &slowBuffer{waited: time.Minute}}
	Equal(t, "the lag", f.lag(), time.Minute)
}
