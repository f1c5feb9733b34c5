package shards

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/state"
)

// tidy moves the retired generations one step towards their end. One whose retention has passed is first marked,
// so that the sinks and followers stop reading it. The next call deletes its streams.
func tidy(ctx context.Context, store state.Store) error {
	shape, err := store.Broker.Shape(ctx)
	if err != nil {
		return err
	}
	layout := shape.Layout
	layout.Retired = nil
	for _, g := range shape.Layout.Retired {
		isGone, err := areEmpty(ctx, store.Broker, g) // Its operator has deleted it.
		if err != nil {
			return err
		}
		if isGone || g.IsExpired {
			if err := remove(ctx, store, g); err != nil {
				return err
			}
			continue
		}
		g.IsExpired, err = hasExpired(ctx, store, shape, g)
		if err != nil {
			return err
		}
		layout.Retired = append(layout.Retired, g)
	}
	if slices.Equal(layout.Retired, shape.Layout.Retired) {
		return nil
	}
	if err := store.Broker.SwapLayout(ctx, layout); err != nil {
		return err
	}
	store.Nudge()
	_, err = store.Broker.Ensure(ctx, func(*broker.Shape, bool) {})
	return err
}

// hasExpired waits for a sink that is behind, even with nothing left to read, since that must report what it has missed.
func hasExpired(ctx context.Context, store state.Store, shape broker.Shape, g broker.Generation) (bool, error) {
	roster, err := store.Roster(ctx)
	if err != nil {
		return false, err
	}
	hasSink := slices.ContainsFunc(slices.Collect(maps.Values(roster.Workers)), func(w state.Worker) bool {
		return !w.NoSink
	})
	for _, b := range store.Broker.Shards(g) {
		output, err := b.Info(ctx, b.Output)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			continue
		}
		if err != nil || output.TimeStamp.UnixNano() < g.Until+int64(shape.Retention) {
			return false, err
		}
		progress, _, err := state.Store{Broker: b}.Progress(ctx)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			continue
		}
		if err != nil || hasSink && progress.Done.Seq <= output.State.LastSeq {
			return false, err
		}
	}
	return true, nil
}

func remove(ctx context.Context, store state.Store, g broker.Generation) error {
	// A worker that was frozen must not delete the streams of a later generation with the same number.
	layout, err := store.Broker.RefreshLayout(ctx)
	if err != nil || !layout.IsRetired(g) {
		return err
	}
	if !g.IsSharded() {
		if err := store.In(broker.Shard{Generation: g}).PurgeShard(ctx); err != nil {
			return err
		}
	}
	slog.Info("deleting retired streams", "shards", g.Count())
	return deleteStreams(ctx, store.Broker, g)
}

func deleteStreams(ctx context.Context, b *broker.Broker, g broker.Generation) error {
	for _, shard := range b.Shards(g) {
		for _, stream := range shard.Streams() {
			if err := b.JS.DeleteStream(ctx, stream); err != nil && !errors.Is(err, jetstream.ErrStreamNotFound) {
				return fmt.Errorf("deleting stream %s: %w", stream, err)
			}
		}
	}
	return nil
}
