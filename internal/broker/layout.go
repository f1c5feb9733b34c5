package broker

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/health"
)

// Generation is the streams that a pipeline has while it has one number of shards.
// The zero value is the released streams of a pipeline whose number has never changed.
type Generation struct {
	Shards int `json:"shards,omitempty"` // 0 stands for 1
	// Since and Until are the broker times at which it took over and gave way. Each is 0 if that has not happened.
	// All that the generation before had received is older than Since.
	Since int64 `json:"since,omitempty,string"`
	Until int64 `json:"until,omitempty,string"`
	// IsExpired says that nobody reads its streams any more, and that they are about to be deleted.
	IsExpired bool `json:"expired,omitempty"`
}

// NewGeneration returns one that has yet to take over.
func NewGeneration(shards int) Generation {
	if shards == 1 {
		return Generation{}
	}
	return Generation{Shards: shards}
}

// IsSharded reports whether it has several shards, and so streams with names of their own.
func (g Generation) IsSharded() bool { return g.Shards > 1 }

// Count returns the number of its shards, without that of the groups.
func (g Generation) Count() int { return max(g.Shards, 1) }

// Is reports whether two values describe one generation, perhaps at different times of its life.
func (g Generation) Is(other Generation) bool {
	return g.Shards == other.Shards && g.Since == other.Since
}

// Step says how far a change of the number of shards has come. The steps follow in this order, and are stored as numbers.
type Step int

// The steps of a change.
const (
	Settled  Step = iota // No change is under way.
	Awaiting             // The new streams are there, and the servers have yet to map the readings to them.
	Draining             // The old inputs take nothing more, and the workers finish and checkpoint them.
	Stopping             // The workers let go of the old partitions.
	Ending               // The old outputs take nothing but their last message.
	Copying              // The old outputs are closed, and the checkpoints are copied.
)

// Layout says which streams a pipeline has. No two of its generations have the same number of shards.
//
// NATS has no compare-and-set for a stream's metadata, so the layout is changed as a key of the state bucket.
// The shape carries a copy, which stands in if that bucket is lost. Of the two, the higher revision is right.
type Layout struct {
	Revision int          `json:"revision,omitempty"`
	Current  Generation   `json:"current,omitzero"`
	Step     Step         `json:"step,omitempty"`
	Next     Generation   `json:"next,omitzero"`     // It has a meaning only while a change is under way.
	Retired  []Generation `json:"retired,omitempty"` // oldest first
}

// IsChanging reports whether a change of the number of shards is under way.
func (l Layout) IsChanging() bool { return l.Step != Settled }

// Wanted returns the generation that the servers should map the readings to.
func (l Layout) Wanted() Generation {
	if l.IsChanging() {
		return l.Next
	}
	return l.Current
}

// Live returns the generations that may take input: the current one, and during a change the next.
func (l Layout) Live() []Generation {
	if l.IsChanging() {
		return []Generation{l.Current, l.Next}
	}
	return []Generation{l.Current}
}

// All returns the retired generations and then the live ones.
func (l Layout) All() []Generation { return slices.Concat(l.Retired, l.Live()) }

// Readable returns the generations whose outputs hold results, oldest first. The current one is the last.
func (l Layout) Readable() []Generation {
	kept := slices.DeleteFunc(slices.Clone(l.Retired), func(g Generation) bool { return g.IsExpired })
	return append(kept, l.Current)
}

// IsRetired reports whether a generation is among the retired ones.
func (l Layout) IsRetired(g Generation) bool { return slices.ContainsFunc(l.Retired, g.Is) }

// takesInput reports whether a generation's inputs are to listen.
func (l Layout) takesInput(g Generation) bool {
	if g.Is(l.Current) {
		return l.Step < Draining
	}
	return !l.IsRetired(g)
}

// outputPhase is what an output stream is to take.
type outputPhase int

const (
	takesAll outputPhase = iota
	takesItsEnd
	takesNothing
)

func (l Layout) outputPhase(g Generation) outputPhase {
	isCurrent := g.Is(l.Current)
	switch {
	case l.IsRetired(g), isCurrent && l.Step > Ending:
		return takesNothing
	case isCurrent && l.Step == Ending:
		return takesItsEnd
	case !isCurrent && !g.IsSharded() && l.Step < Copying:
		return takesNothing // On the released subjects it would store what the old shards republish.
	}
	return takesAll
}

// storedLayout is a layout as its key holds it.
type storedLayout struct {
	Version int `json:"v"`
	Layout
}

const layoutVersion = 1

func (b *Broker) layoutSubject() string { return "$KV." + b.Shared + ".layout" }

// Layout returns the newest layout that this connection has seen. It asks nobody.
func (b *Broker) Layout() Layout {
	if known := b.known.layout.Load(); known != nil {
		return *known
	}
	return Layout{}
}

// noteLayout returns the newest that is known after it.
func (b *Broker) noteLayout(l Layout) Layout {
	for {
		known := b.known.layout.Load()
		if known != nil && known.Revision > l.Revision {
			return *known
		}
		if b.known.layout.CompareAndSwap(known, &l) {
			return l
		}
	}
}

// RefreshLayout looks for a newer layout, and returns the newest. The shape must have been read before.
func (b *Broker) RefreshLayout(ctx context.Context) (Layout, error) {
	stored, _, err := b.readLayout(ctx)
	if err != nil || stored.Revision == 0 {
		return b.Layout(), err
	}
	return b.noteLayout(stored), nil
}

// readLayout gives the zero layout if the key is absent or damaged, since the shape's copy then stands.
func (b *Broker) readLayout(ctx context.Context) (l Layout, seq uint64, err error) {
	m, err := b.Last(ctx, "KV_"+b.Shared, b.layoutSubject())
	if errors.Is(err, jetstream.ErrStreamNotFound) {
		return l, 0, nil
	}
	if err != nil || m == nil {
		return l, 0, err
	}
	var stored storedLayout
	if json.Unmarshal(m.Data, &stored) != nil {
		return l, m.Seq, nil
	}
	if stored.Version > layoutVersion {
		return l, 0, health.Final{Err: errors.New("the layout of the shards was written by a newer release")}
	}
	return stored.Layout, m.Seq, nil
}

// SwapLayout stores the layout that follows the one with its revision. It gives ErrConflict if another has come first.
// The streams follow at the next Ensure.
func (b *Broker) SwapLayout(ctx context.Context, next Layout) error {
	stored, seq, err := b.readLayout(ctx)
	if err != nil {
		return err
	}
	if stored.Revision > next.Revision {
		b.noteLayout(stored)
		return ErrConflict
	}
	next.Revision++
	data, _ := json.Marshal(storedLayout{Version: layoutVersion, Layout: next}) // A Layout always encodes.
	m := &nats.Msg{Subject: b.KeyAddress(b.layoutSubject()), Data: data, Header: nats.Header{}}
	Expect(m.Header, seq)
	if _, err := b.Publish(ctx, "KV_"+b.Shared, m); err != nil {
		return fmt.Errorf("storing the layout of the shards: %w", err)
	}
	b.noteLayout(next)
	return nil
}
