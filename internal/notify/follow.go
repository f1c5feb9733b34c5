// Package notify passes what the output stream holds on to receivers outside, each at its own pace.
package notify

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// Receiver is somewhere to pass messages on to.
type Receiver interface {
	// Take passes on the first of some messages, or more, and returns how many. With none, it does its upkeep.
	// With a Refusal, that many are set aside. After any other error, it gets the same messages again.
	Take(ctx context.Context, messages []broker.Message) (taken int, err error)
}

// Buffer is a receiver that takes messages at once, and passes them on in its own time.
type Buffer interface {
	Receiver
	// Hold is true while the follower reads what the stream held when it started. Later messages may outdate those.
	Hold(isBehind bool)
	// Oldest returns the lowest sequence that waits, or else the highest number, and the longest wait so far.
	Oldest() (seq uint64, waited time.Duration)
}

// troubled is a receiver that can have a problem while it goes on taking messages.
type troubled interface {
	// problem is empty if there is none.
	problem() string
}

// Follower gives a receiver some subjects of the output stream, at least once, and each subject in order.
type Follower struct {
	Store    state.Store
	Board    *health.Board
	Name     string // of its progress in KV
	Subjects []string
	Receiver Receiver
	// PutsAlertsFirst lets alerts overtake built-in events. Without it, all messages keep the stream's order.
	PutsAlertsFirst bool
	// LagRemedy says what to do about a receiver that is far behind.
	LagRemedy string

	// These say where a receiver starts that is new to the pipeline. By default that is the stream's start.
	StartsLike  string // the name of another, whose progress it takes if that has any
	StartsAtEnd bool
	Overlap     uint64 // so many messages before the end

	waitingSince atomic.Int64 // when the oldest message that waits was stored, by this worker's clock; 0 if none waits
	history      uint64       // the stream's next sequence when the receiver was new, if that was in this run
}

const (
	// savePeriod bounds what is delivered again after a crash.
	savePeriod  = time.Second
	longestWait = 10 * time.Second
)

// Run follows the stream until ctx ends.
func (f *Follower) Run(ctx context.Context) {
	var showing sync.WaitGroup
	defer showing.Wait()
	showing.Go(func() { f.showLag(ctx) })
	defer f.Board.Report(f.activity(), health.Problem, "")
	var backoff health.Backoff
	for health.Sleep(ctx, backoff.Next()) {
		began := time.Now()
		err := (&stint{Follower: f}).run(ctx)
		slog.Debug(f.activity()+" starts again", "cause", err)
		if time.Since(began) > longestWait {
			backoff = health.Backoff{}
		} else if ctx.Err() == nil {
			f.Board.Report(f.activity(), health.Problem, err.Error())
		}
	}
}

func (f *Follower) activity() string { return "delivering to " + f.Name }
