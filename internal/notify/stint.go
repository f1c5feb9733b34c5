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
	"fleetfilter/internal/watch"
)

// stint is one stretch of following, which any error of NATS ends.
type stint struct {
	*course
	lanes       []*lane // the most urgent first
	offer       []broker.Message
	startingEnd uint64        // the stream's next sequence when the stint began
	finalEnd    uint64        // and once it is retired; 0 until that is known
	clockAhead  time.Duration // of the broker, against this worker's
	retryWait   time.Duration // 0 unless the receiver's last call has failed
	progress    progress
}

// run returns nil once all of a retired stream is passed on, and that is saved.
func (s *stint) run(ctx context.Context) error {
	start, err := s.locate(ctx)
	if err != nil {
		return err
	}
	s.lanes = s.lanesFrom(start)
	s.holdIfBehind()
	for _, l := range s.lanes {
		l.reader, err = s.store.Broker.Read(ctx, s.store.Broker.Output, l.done, s.filters)
		if err != nil {
			return err
		}
		defer l.reader.Close()
	}
	late, cancel := health.Grace(ctx, savePeriod)
	defer cancel()
	defer func() {
		if ctx.Err() != nil {
			s.passLastMessages(late)
		}
		_ = s.save(late) // If this fails, the next stint delivers a little again.
	}()
	for ctx.Err() == nil {
		if err := s.step(ctx); err != nil {
			return err
		}
		if isOver, err := s.checkEnd(ctx); isOver || err != nil {
			return err
		}
	}
	return ctx.Err()
}

// checkEnd lets the follower go on to the next generation once a retired stream is read.
func (s *stint) checkEnd(ctx context.Context) (isOver bool, err error) {
	b := s.store.Broker
	if !b.Layout().IsRetired(b.Shard.Generation) {
		return false, nil
	}
	if s.finalEnd == 0 {
		output, err := b.Info(ctx, b.Output)
		if err != nil {
			return false, err
		}
		s.finalEnd = broker.End(output).Seq
	}
	if s.reached().Done.Seq >= s.finalEnd {
		s.markRead()
	}
	return s.progress.saved.Done.Seq >= s.finalEnd, nil
}

func (s *stint) lanesFrom(start state.Delivery) []*lane {
	if !s.PutsAlertsFirst {
		return []*lane{{isMine: func(string) bool { return true }, done: start.Done}}
	}
	isBuiltIn := func(subject string) bool { return watch.IsBuiltIn(s.store.Broker.Results.EventKind(subject)) }
	isAlert := func(subject string) bool { return !isBuiltIn(subject) }
	return []*lane{
		{isMine: isAlert, done: broker.Later(start.Done, start.Alerts)},
		{isMine: isBuiltIn, done: start.Done},
	}
}

// step calls the receiver once. So an alert waits for at most one call that is not about alerts.
func (s *stint) step(ctx context.Context) error {
	for _, l := range s.lanes {
		if err := l.advance(ctx, func(m *broker.Message) error { return s.reportExpired(ctx, m) }); err != nil {
			return err
		}
	}
	s.noteOldest()
	s.holdIfBehind()
	if time.Since(s.progress.savedAt) >= savePeriod {
		if err := s.save(ctx); err != nil {
			return err
		}
	}
	busy := slices.IndexFunc(s.lanes, func(l *lane) bool { return len(l.waiting) > 0 })
	if busy >= 0 {
		s.offer = s.lanes[busy].appendOffer(s.offer[:0])
		taken, err := s.call(ctx, s.offer)
		s.lanes[busy].passDelivered(taken)
		return err
	}
	if _, err := s.call(ctx, nil); err != nil || s.retryWait > 0 {
		return err
	}
	select {
	case <-s.lanes[0].reader.Ready():
	case <-s.lanes[len(s.lanes)-1].reader.Ready():
	case <-time.After(savePeriod):
	case <-ctx.Done():
	}
	return nil
}

// call returns how many messages are done with. After a failure of the receiver it waits, and returns 0.
// One that is down is a problem, but leaves the worker ready.
func (s *stint) call(ctx context.Context, messages []broker.Message) (done int, err error) {
	const firstWait = 100 * time.Millisecond
	select {
	case s.turn <- struct{}{}:
		defer func() { <-s.turn }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	s.present(messages)
	taken, failure := s.Receiver.Take(ctx, messages)
	if refusal, ok := errors.AsType[Refusal](failure); ok {
		fault := state.Fault{Kind: state.EventRefused, Where: s.Name, Detail: refusal.Error()}
		if err := s.store.Report(ctx, fault); err != nil {
			return 0, err
		}
		failure = nil
	}
	if failure == nil {
		s.retryWait = 0
		s.board.Report(s.activity(), health.Problem, s.lastingProblem())
		return taken, nil
	}
	if s.retryWait == 0 && ctx.Err() == nil {
		slog.Warn(s.activity()+" is held up", "cause", failure)
	}
	s.board.Report(s.activity(), health.Problem, failure.Error())
	s.retryWait = min(max(2*s.retryWait, firstWait), longestWait)
	asked, _ := errors.AsType[answer](failure)
	health.Sleep(ctx, max(s.retryWait, asked.retryAfter))
	return 0, nil
}

func (s *stint) lastingProblem() string {
	if receiver, ok := s.Receiver.(troubled); ok {
		return receiver.problem()
	}
	return ""
}

func (s *stint) reportExpired(ctx context.Context, gap *broker.Message) error {
	isHistory, err := s.isHistory(ctx, gap)
	if err != nil || isHistory {
		return err
	}
	isErased, err := s.isErased(ctx, gap)
	if err != nil || isErased {
		return err
	}
	return s.store.Report(ctx, state.Fault{Kind: state.DeliveryExpired, Where: s.Name, Detail: fmt.Sprintf(
		"up to %d messages of the %s, at or before sequence %d, were removed before they were delivered; "+
			"the receiver has missed any events among them. Check RETENTION",
		gap.Removed, s.store.Broker.Shard.Qualify("output stream"), gap.Seq)})
}

// isErased reports whether an erasure accounts for a gap.
func (s *stint) isErased(ctx context.Context, gap *broker.Message) (bool, error) {
	b := s.store.Broker
	output, err := b.Info(ctx, b.Output)
	if err != nil {
		return false, err
	}
	erasures, err := s.store.Erasures(ctx)
	return erasures.Explains(b.Output, broker.Identity(output), gap.Removed, gap.Seq), err
}

// isHistory reports whether the messages of a gap were all stored before there was a receiver.
// A reader with filters may tell of a gap long after it, so only the stream's start shows where that ends.
func (s *stint) isHistory(ctx context.Context, gap *broker.Message) (bool, error) {
	if gap.Seq < s.history {
		return true, nil
	}
	output, err := s.store.Broker.Info(ctx, s.store.Broker.Output)
	if err != nil {
		return false, err
	}
	return output.State.FirstSeq <= s.history, nil
}

func (s *stint) noteOldest() {
	var oldest int64
	for _, l := range s.lanes {
		if len(l.waiting) == 0 {
			continue
		}
		stored := l.waiting[0].At - int64(s.clockAhead)
		if oldest == 0 || stored < oldest {
			oldest = stored
		}
	}
	s.waitingSince.Store(oldest)
}

func (s *stint) holdIfBehind() { s.setBehind(s.reached().Done.Seq < s.startingEnd) }
