// Package notify passes what the output stream holds on to receivers outside, each at its own pace.
package notify

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go/jetstream"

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
// They may come from several streams, so their sequences are replaced by numbers that rise.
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

// Follower gives a receiver some subjects of the output streams, at least once, and each subject in order.
type Follower struct {
	Store    state.Store
	Board    *health.Board
	Name     string   // of its progress in KV
	Subjects []string // as subscribers know them
	Receiver Receiver
	// PutsAlertsFirst lets alerts overtake built-in events. Without it, all messages keep the stream's order.
	PutsAlertsFirst bool
	// LagRemedy says what to do about a receiver that is far behind.
	LagRemedy string

	// These say where a receiver starts that is new to the pipeline. By default that is the stream's start.
	StartsLike  string // the name of another, whose progress it takes if that has any
	StartsAtEnd bool
	Overlap     uint64 // so many messages before the end

	// turn is held by the course that is calling the receiver, or is waiting because that has failed.
	turn chan struct{}
	// offered counts the messages that a Buffer was given.
	offered atomic.Uint64

	mu      sync.Mutex
	courses map[*course]bool // true while one reads what its stream held when its stint began
}

const (
	// savePeriod bounds what is delivered again after a crash.
	savePeriod  = time.Second
	longestWait = 10 * time.Second
)

// Run follows the output streams until ctx ends. It begins on a generation once it has been through the one before,
// so a series stays in order through a change of the number of shards.
func (f *Follower) Run(ctx context.Context) {
	f.turn = make(chan struct{}, 1)
	var running sync.WaitGroup
	defer running.Wait()
	running.Go(func() { f.showLag(ctx) })
	g, isFound := f.awaitFirstGeneration(ctx)
	for isFirst := true; isFound; isFirst = false {
		var reading sync.WaitGroup
		for _, b := range f.Store.Broker.Shards(g) {
			reading.Add(1)
			c := f.newCourse(b, isFirst, sync.OnceFunc(reading.Done))
			running.Go(func() { c.run(ctx) })
		}
		reading.Wait()
		g, isFound = f.generationAfter(g), ctx.Err() == nil
	}
}

func (f *Follower) generationAfter(g broker.Generation) broker.Generation {
	readable := f.Store.Broker.Layout().Readable()
	for _, next := range readable {
		if next.Since > g.Since {
			return next
		}
	}
	return readable[len(readable)-1]
}

func (f *Follower) awaitFirstGeneration(ctx context.Context) (g broker.Generation, isFound bool) {
	defer f.Board.Report(f.activity(), health.Problem, "")
	var backoff health.Backoff
	for ctx.Err() == nil {
		g, err := f.firstGeneration(ctx)
		if err == nil {
			return g, true
		}
		f.Board.Report(f.activity(), health.Problem, err.Error())
		health.Sleep(ctx, backoff.Next())
	}
	return g, false
}

// firstGeneration returns the oldest in which the receiver has any progress, or else where a new receiver starts.
func (f *Follower) firstGeneration(ctx context.Context) (broker.Generation, error) {
	readable := f.Store.Broker.Layout().Readable()
	if len(readable) == 1 {
		return readable[0], nil
	}
	for _, g := range readable {
		for _, b := range f.Store.Broker.Shards(g) {
			start, _, err := f.storedProgress(ctx, state.Store{Broker: b})
			if errors.Is(err, jetstream.ErrStreamNotFound) && f.Store.Broker.Layout().IsRetired(g) {
				continue
			}
			if err != nil || start.Done.Seq != 0 {
				return g, err
			}
		}
	}
	if f.StartsAtEnd {
		return readable[len(readable)-1], nil
	}
	return readable[0], nil
}

// storedProgress returns the receiver's progress in a shard, and the revision of its own key.
func (f *Follower) storedProgress(ctx context.Context, store state.Store) (state.Delivery, state.Revision, error) {
	start, revision, err := store.Delivery(ctx, f.Name)
	if err == nil && start.Done.Seq == 0 && f.StartsLike != "" {
		start, _, err = store.Delivery(ctx, f.StartsLike)
	}
	return start, revision, err
}

func (f *Follower) activity() string { return "delivering to " + f.Name }
