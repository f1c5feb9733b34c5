package shards

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// SetNumber begins a change to a number of shards, which the workers carry out once the servers have the mappings.
// With the number that the pipeline has, it calls off a change that has taken no reading yet.
// The next Ensure makes the new streams.
func SetNumber(ctx context.Context, store state.Store, count int) error {
	if err := tidy(ctx, store); err != nil {
		return err
	}
	shape, err := store.Broker.Shape(ctx)
	if err != nil {
		return err
	}
	layout := shape.Layout
	switch {
	case layout.Wanted().Count() == count:
		return nil
	case !layout.IsChanging():
		return begin(ctx, store, shape, broker.NewGeneration(count))
	case layout.Current.Count() == count && layout.Step == broker.Awaiting:
		return callOff(ctx, store.Broker, shape)
	}
	return refusal("the change from %d shards to %d must end first; `processor status` says what it waits for",
		layout.Current.Count(), layout.Next.Count())
}

// refusal returns an error that no retry cures.
func refusal(format string, args ...any) error { return health.Final{Err: fmt.Errorf(format, args...)} }

func begin(ctx context.Context, store state.Store, shape broker.Shape, next broker.Generation) error {
	b := store.Broker
	if shape.Version < broker.ShapeVersion {
		return refusal("SHARDS can change only once the upgrade has ended, " +
			"half a minute after the workers of this release are the only ones that run")
	}
	isInTheWay := func(g broker.Generation) bool { return g.Shards == next.Shards }
	if slices.ContainsFunc(shape.Layout.Retired, isInTheWay) {
		return earlierStreamsError(b, next)
	}
	shape.Layout.Next = next
	shape.Layout.Step = broker.Awaiting
	if err := b.CheckShape(shape); err != nil {
		return health.Final{Err: err}
	}
	// A change that was cut short as it began, or as it was called off, has left empty streams.
	if err := deleteIfEmpty(ctx, b, next); err != nil {
		return err
	}
	if !next.IsSharded() {
		if err := store.In(broker.Shard{}).PurgeShard(ctx); err != nil {
			return err
		}
	}
	b.CreateSpread(ctx, next, shape)
	return b.SwapLayout(ctx, shape.Layout)
}

func earlierStreamsError(b *broker.Broker, g broker.Generation) error {
	first := b.In(broker.Shard{Generation: g})
	return refusal("the pipeline has had SHARDS=%d before, and those streams are still there, such as %s and %s; "+
		"choose another number, wait for RETENTION, or delete them all once their readers are done",
		g.Count(), first.Input, first.Output)
}

func callOff(ctx context.Context, b *broker.Broker, shape broker.Shape) error {
	layout := shape.Layout
	next := layout.Next
	p := prober{broker: b}
	defer p.close()
	for _, f := range p.probe(ctx, shape) {
		if f.err == nil && !f.fits(b, shape, layout.Current) {
			return refusal("the change cannot be called off while the mapping is changed on %s", servers([]string{f.server}))
		}
	}
	isEmpty, err := areEmpty(ctx, b, next)
	if err != nil {
		return err
	}
	if !isEmpty {
		return refusal("the change to SHARDS=%d cannot be called off, since its streams hold readings; let it end first",
			next.Count())
	}
	layout.Step = broker.Settled
	layout.Next = broker.Generation{}
	if err := b.SwapLayout(ctx, layout); err != nil {
		return err
	}
	return deleteIfEmpty(ctx, b, next)
}

// areEmpty reports whether a generation's inputs and outputs are absent, or have never stored a message.
func areEmpty(ctx context.Context, b *broker.Broker, g broker.Generation) (bool, error) {
	for _, shard := range b.Shards(g) {
		for _, stream := range []string{shard.Input, shard.Output} {
			info, err := b.Info(ctx, stream)
			if errors.Is(err, jetstream.ErrStreamNotFound) {
				continue
			}
			if err != nil || info.State.LastSeq > 0 {
				return false, err
			}
		}
	}
	return true, nil
}

func deleteIfEmpty(ctx context.Context, b *broker.Broker, g broker.Generation) error {
	isEmpty, err := areEmpty(ctx, b, g)
	if err != nil {
		return err
	}
	if !isEmpty {
		return earlierStreamsError(b, g)
	}
	return deleteStreams(ctx, b, g)
}
