package worker

import (
	"context"
	"maps"
	"slices"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/sink"
	"fleetfilter/internal/state"
)

// sinks is those that a worker runs, or that have yet to end. Only the goroutine that holds the leases uses it.
type sinks struct {
	byOutput    map[string]*sinkTask // by the name of the stream that each copies
	hasSinkUnit bool
}

type sinkTask struct {
	task
	unit int // whose lease it runs under
}

// isRunning reports whether any sink runs under a lease, or has yet to end.
func (s *sinks) isRunning(unit int) bool {
	for _, t := range s.byOutput {
		if t.unit == unit && t.running.Load() {
			return true
		}
	}
	return unit == state.SinkUnit && s.hasSinkUnit
}

// end returns when all have stored what they have read.
func (s *sinks) end() {
	for _, t := range s.byOutput {
		t.cancel()
	}
	for _, t := range s.byOutput {
		t.ended.Wait()
	}
}

// setSinks runs the sinks that go with some units, and stops the others.
func (w *Worker) setSinks(mine []int, roster state.Roster, layout broker.Layout) {
	s := &w.sinks
	s.hasSinkUnit = slices.Contains(mine, state.SinkUnit)
	maps.DeleteFunc(s.byOutput, func(_ string, t *sinkTask) bool { return !t.running.Load() })
	isWanted := map[string]bool{}
	for _, g := range layout.Readable() {
		for _, b := range w.Store().Broker.Shards(g) {
			unit := roster.SinkUnitOf(b.Shard, layout)
			if !slices.Contains(mine, unit) || w.Database() == nil {
				continue
			}
			isWanted[b.Output] = true
			if s.byOutput[b.Output] == nil {
				s.byOutput[b.Output] = w.startSink(b)
			}
			s.byOutput[b.Output].unit = unit
		}
	}
	for output, t := range s.byOutput {
		if !isWanted[output] {
			t.cancel()
		}
	}
}

func (w *Worker) startSink(b *broker.Broker) *sinkTask {
	shortcut := sink.NewShortcut() // Nothing comes through that of a retired shard.
	if c := w.crew.Load(); c.generation.Is(b.Shard.Generation) {
		shortcut = c.shortcuts[b.Shard.Number]
		b = c.stores[b.Shard.Number].Broker
	}
	t := &sinkTask{}
	// A sink outlasts the worker's stop, so that it stores the last commits.
	t.set(context.Background(), true, func(ctx context.Context) {
		board := w.config.Board.Within(b.Shard.Name())
		defer board.Clear()
		tables := sink.ClickHouse{DB: w.Database(), Pipeline: b.Pipeline, Shard: b.Shard, Board: board}
		(&sink.Sink{Store: state.Store{Broker: b}, DB: tables, Board: board, Shortcut: shortcut}).Run(ctx)
	})
	return t
}
