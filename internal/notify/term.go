package notify

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// term is one stretch of following, which any error of NATS ends.
type term struct {
	*Follower
	lanes       []*lane // the most urgent first
	offer       []broker.Message
	startingEnd uint64        // the stream's next sequence when the term began
	clockAhead  time.Duration // of the broker, against this worker's
	retryWait   time.Duration // 0 unless the receiver's last call has failed
	progress    progress
}

func (t *term) run(ctx context.Context) error {
	start, err := t.locate(ctx)
	if err != nil {
		return err
	}
	t.lanes = t.lanesFrom(start)
	t.holdIfBehind()
	for _, l := range t.lanes {
		l.reader, err = t.Store.Read(ctx, t.Store.Output, l.done, t.Subjects)
		if err != nil {
			return err
		}
		defer l.reader.Close()
	}
	late, cancel := health.Grace(ctx, savePeriod)
	defer cancel()
	defer func() { _ = t.save(late) }() // If this fails, the next term delivers a little again.
	for ctx.Err() == nil {
		if err := t.step(ctx); err != nil {
			return err
		}
	}
	return ctx.Err()
}

func (t *term) lanesFrom(start state.Delivery) []*lane {
	if !t.PutsAlertsFirst {
		return []*lane{{isMine: func(string) bool { return true }, done: start.Done}}
	}
	isBuiltIn := t.Store.Pipeline.IsBuiltInEvent
	return []*lane{
		{isMine: func(subject string) bool { return !isBuiltIn(subject) }, done: broker.Later(start.Done, start.Alerts)},
		{isMine: isBuiltIn, done: start.Done},
	}
}

// step calls the receiver once. So an alert waits for at most one call that is not about alerts.
func (t *term) step(ctx context.Context) error {
	for _, l := range t.lanes {
		if err := l.advance(ctx, func(m *broker.Message) error { return t.reportExpired(ctx, m) }); err != nil {
			return err
		}
	}
	t.noteOldest()
	t.holdIfBehind()
	if time.Since(t.progress.savedAt) >= savePeriod {
		if err := t.save(ctx); err != nil {
			return err
		}
	}
	busy := slices.IndexFunc(t.lanes, func(l *lane) bool { return len(l.waiting) > 0 })
	if busy >= 0 {
		t.offer = t.lanes[busy].appendOffer(t.offer[:0])
		taken, err := t.call(ctx, t.offer)
		t.lanes[busy].passDelivered(taken)
		return err
	}
	if _, err := t.call(ctx, nil); err != nil || t.retryWait > 0 {
		return err
	}
	select {
	case <-t.lanes[0].reader.Ready():
	case <-t.lanes[len(t.lanes)-1].reader.Ready():
	case <-time.After(savePeriod):
	case <-ctx.Done():
	}
	return nil
}

// call returns how many messages are done with. After a failure of the receiver it waits, and returns 0.
// One that is down is a problem, but leaves the worker ready.
func (t *term) call(ctx context.Context, messages []broker.Message) (done int, err error) {
	const firstWait = 100 * time.Millisecond
	taken, failure := t.Receiver.Take(ctx, messages)
	if refusal, ok := errors.AsType[Refusal](failure); ok {
		fault := state.Fault{Kind: state.EventRefused, Where: t.Name, Detail: refusal.Error()}
		if err := t.Store.Report(ctx, fault); err != nil {
			return 0, err
		}
		failure = nil
	}
	if failure == nil {
		t.retryWait = 0
		t.Board.Report(t.activity(), health.Problem, "")
		return taken, nil
	}
	if t.retryWait == 0 && ctx.Err() == nil {
		slog.Warn(t.activity()+" is held up", "cause", failure)
	}
	t.Board.Report(t.activity(), health.Problem, failure.Error())
	t.retryWait = min(max(2*t.retryWait, firstWait), longestWait)
	asked, _ := errors.AsType[answer](failure)
	health.Sleep(ctx, max(t.retryWait, asked.retryAfter))
	return 0, nil
}

func (t *term) reportExpired(ctx context.Context, gap *broker.Message) error {
	if gap.Seq < t.history {
		return nil // These were stored before there was a receiver.
	}
	return t.Store.Report(ctx, state.Fault{Kind: state.DeliveryExpired, Where: t.Name, Detail: fmt.Sprintf(
		"up to %d messages of the output stream, at or before sequence %d, were removed before they were delivered; "+
			"the receiver has missed any events among them. Check RETENTION", gap.Removed, gap.Seq)})
}

func (t *term) noteOldest() {
	var oldest int64
	for _, l := range t.lanes {
		if len(l.waiting) == 0 {
			continue
		}
		if stored := l.waiting[0].At - int64(t.clockAhead); oldest == 0 || stored < oldest {
			oldest = stored
		}
	}
	t.waitingSince.Store(oldest)
}

func (t *term) holdIfBehind() {
	if buffer, ok := t.Receiver.(Buffer); ok {
		buffer.Hold(t.reached().Done.Seq < t.startingEnd)
	}
}
