// Package notify passes what the output stream holds on to receivers outside, each at its own pace.
package notify

import (
	"context"
	"log/slog"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// Receiver is somewhere to pass messages on to.
type Receiver interface {
	// Take passes on the first of some messages, or more, and returns how many. With none, it does its upkeep.
	// After an error it gets the same messages again.
	Take(ctx context.Context, messages []broker.Message) (taken int, err error)
}

// Buffer is a receiver that takes messages at once, and passes them on in its own time.
type Buffer interface {
	Receiver
	// Hold is true while the follower reads what the stream held when it started. Later messages may outdate those.
	Hold(isBehind bool)
	// HasPassedOn reports whether nothing waits that came from before a sequence.
	HasPassedOn(before uint64) bool
}

// Follower gives a receiver some subjects of the output stream, in order and at least once.
type Follower struct {
	Store    state.Store
	Board    *health.Board
	Name     string // of its progress in KV
	Subjects []string
	Receiver Receiver
	// StartsAtEnd is for a receiver that needs no history, and is new to the pipeline.
	StartsAtEnd bool
	// Overlap is how many messages before the end such a receiver starts.
	Overlap uint64
}

const (
	// savePeriod bounds what is delivered again after a crash.
	savePeriod  = time.Second
	longestWait = 10 * time.Second
)

// Run follows the stream until ctx ends.
func (f *Follower) Run(ctx context.Context) {
	defer f.Board.Advise(f.activity(), "")
	var backoff health.Backoff
	for health.Sleep(ctx, backoff.Next()) {
		began := time.Now()
		err := (&term{Follower: f}).run(ctx)
		slog.Debug(f.activity()+" starts again", "cause", err)
		if time.Since(began) > longestWait {
			backoff = health.Backoff{}
		} else if ctx.Err() == nil {
			f.Board.Advise(f.activity(), err.Error())
		}
	}
}

func (f *Follower) activity() string { return "delivering to " + f.Name }

// term is one stretch of following, which any error of NATS ends.
type term struct {
	*Follower
	done, saved broker.Position
	next        broker.Position // It is saved once a buffer has passed on all before it.
	startingEnd uint64          // the stream's next sequence when the term began
	revision    uint64
	savedAt     time.Time
}

func (t *term) run(ctx context.Context) error {
	if err := t.locate(ctx); err != nil {
		return err
	}
	reader, err := t.Store.Read(ctx, t.Store.Output, t.done, t.Subjects)
	if err != nil {
		return err
	}
	defer reader.Close()
	late, cancel := health.Grace(ctx, savePeriod)
	defer cancel()
	defer func() { _ = t.save(late) }() // If this fails, the next term delivers a little again.
	var messages []broker.Message
	for err == nil {
		messages, err = reader.Take(messages)
		if err := t.deliver(ctx, messages); err != nil {
			return err
		}
		select {
		case <-reader.Ready():
		case <-time.After(savePeriod):
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return err
}

// locate takes over the progress. Writing it at once ends the term of any former owner at its next write.
func (t *term) locate(ctx context.Context) error {
	progress, revision, err := t.Store.Delivery(ctx, t.Name)
	if err != nil {
		return err
	}
	t.revision = revision.Seq
	output, err := t.Store.Info(ctx, t.Store.Output)
	if err != nil {
		return err
	}
	t.startingEnd = broker.End(output).Seq
	if progress.Done.Seq == 0 && t.StartsAtEnd {
		progress.Done = broker.End(output)
		progress.Done.Seq -= min(t.Overlap, output.State.LastSeq)
	}
	t.done, _, err = t.Store.Locate(ctx, t.Store.Output, progress.Done)
	if err != nil {
		return err
	}
	t.next = t.done
	t.holdIfBehind()
	return t.saveAt(ctx, t.done)
}

func (t *term) holdIfBehind() {
	if buffer, ok := t.Receiver.(Buffer); ok {
		buffer.Hold(t.done.Seq < t.startingEnd)
	}
}

// save records how far the receiver has passed the stream on.
func (t *term) save(ctx context.Context) error {
	t.savedAt = time.Now()
	if buffer, ok := t.Receiver.(Buffer); ok && !buffer.HasPassedOn(t.done.Seq) {
		if !buffer.HasPassedOn(t.next.Seq) {
			return nil
		}
		safe := t.next
		t.next = t.done
		return t.saveAt(ctx, safe)
	}
	t.next = t.done
	return t.saveAt(ctx, t.done)
}

func (t *term) saveAt(ctx context.Context, position broker.Position) (err error) {
	if position == t.saved {
		return nil
	}
	t.revision, err = t.Store.SwapDelivery(ctx, t.Name, state.Delivery{Done: position}, t.revision)
	t.saved = position
	return err
}

// deliver returns when the receiver has all the messages.
func (t *term) deliver(ctx context.Context, messages []broker.Message) error {
	for {
		// A message with no subject only moves the position.
		for len(messages) > 0 && messages[0].Subject == "" {
			t.pass(&messages[0])
			messages = messages[1:]
		}
		run := 0
		for run < min(len(messages), mostAtOnce) && messages[run].Subject != "" {
			run++
		}
		taken, err := t.offer(ctx, messages[:run])
		if err != nil {
			return err
		}
		for i := range taken {
			t.pass(&messages[i])
		}
		messages = messages[taken:]
		t.holdIfBehind()
		if time.Since(t.savedAt) >= savePeriod {
			if err := t.save(ctx); err != nil {
				return err
			}
		}
		if len(messages) == 0 {
			return nil
		}
	}
}

// mostAtOnce bounds what a receiver is offered in one call.
const mostAtOnce = 500

func (t *term) pass(m *broker.Message) {
	if m.Removed > 0 && t.done.At != 0 {
		slog.Warn(t.activity()+" has fallen behind RETENTION, and may have missed some", "up_to", m.Removed)
	}
	t.done.Seq = max(t.done.Seq, m.Seq+1)
	t.done.At = max(t.done.At, m.At)
}

// offer tries until the receiver takes something. One that is down is a problem, but leaves the worker ready.
func (t *term) offer(ctx context.Context, messages []broker.Message) (taken int, err error) {
	const firstWait = 100 * time.Millisecond
	for wait := firstWait; ; wait = min(2*wait, longestWait) {
		taken, err = t.Receiver.Take(ctx, messages)
		if err == nil {
			t.Board.Advise(t.activity(), "")
			return taken, nil
		}
		if wait == firstWait && ctx.Err() == nil {
			slog.Warn(t.activity()+" is held up", "cause", err)
		}
		t.Board.Advise(t.activity(), err.Error())
		if !health.Sleep(ctx, wait) {
			return 0, ctx.Err()
		}
	}
}
