package worker

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/health"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/state"
)

// lease renews at every beat and nudge, and quickly while units are starting or stopping.
func (w *Worker) lease(stop context.Context, member *state.Member) {
	for wasSteady := false; stop.Err() == nil; {
		mine, err := w.renew(stop, member)
		w.config.Board.Tried(leasing, err)
		isSteady := w.crew.Load().stats().Ready
		for unit := state.SinkUnit; unit < member.Units.Count; unit++ {
			isSteady = isSteady && w.running(unit) == slices.Contains(mine, unit)
		}
		wait := state.Beat
		switch {
		case err == nil && isSteady && wasSteady:
			w.config.Board.Report(Starting, health.Blocked, "")
		case err == nil:
			// Units are starting or stopping. One more quick round after the last has stopped frees its lease.
			wait /= 10
		}
		wasSteady = isSteady
		select {
		case <-time.After(wait):
		case <-w.nudged:
		case <-stop.Done():
		}
	}
}

func (w *Worker) nudge() {
	select {
	case w.nudged <- struct{}{}:
	default:
	}
}

func (w *Worker) running(unit int) bool {
	if w.sinks.isRunning(unit) {
		return true
	}
	return unit != state.SinkUnit && w.crew.Load().isRunning(unit) || unit == 0 && w.jobsTask.running.Load()
}

func (w *Worker) renew(ctx context.Context, member *state.Member) (mine []int, err error) {
	w.showMetrics()
	forgets, err := member.Store.Forgets(ctx)
	if err != nil {
		return nil, err
	}
	layout, err := w.followLayout(ctx)
	if err != nil {
		return nil, err
	}
	c := w.crew.Load()
	member.Units = c.units()
	self := w.describe()
	// Others read this only if the write worked, so the lease is then no problem.
	self.Problems = w.config.Board.Problems(Starting, stopping, leasing)
	mustLetGo := layout.Step >= broker.Stopping
	if mustLetGo && c.isIdle() {
		self.LetGoAt = layout.Revision
	}
	mine, roster, err := member.Renew(ctx, self)
	if err != nil {
		return nil, err // Work goes on meanwhile, since the fences keep it safe.
	}
	w.roster.Store(&roster)
	metrics.Leases.Set(float64(len(mine)))
	w.setSinks(mine, roster, layout)
	w.jobsTask.set(ctx, slices.Contains(mine, 0), w.runJobs)
	if mustLetGo {
		c.assign(nil, forgets)
	} else {
		c.assign(mine, forgets)
	}
	return mine, nil
}

// followLayout returns the newest layout, once the worker has a crew for its current generation.
func (w *Worker) followLayout(ctx context.Context) (broker.Layout, error) {
	layout, err := w.Store().Broker.RefreshLayout(ctx)
	if err != nil {
		return layout, err
	}
	if c := w.crew.Load(); c.generation.Is(layout.Current) {
		if layout.Step == broker.Draining {
			c.each((*consumer.Stage).Finish)
		}
		return layout, nil
	}
	shape, err := w.Store().Broker.Shape(ctx)
	if err != nil {
		return layout, err
	}
	w.replaceCrew(shape)
	w.startCrew(ctx)
	slog.Info("going on in new streams", "shards", shape.Layout.Current.Count())
	return shape.Layout, nil
}

func (w *Worker) replaceCrew(shape broker.Shape) {
	old := w.crew.Load()
	old.end()
	old.routes.peers.Close() // Its sinks go on through the worker's own connection.
	w.crewMu.Lock()
	defer w.crewMu.Unlock()
	config := w.config
	config.Shape = shape
	config.Rules = w.Rules()
	next := newCrew(config)
	next.earlierResults = old.stats().Results
	w.crew.Store(next)
}

func (w *Worker) startCrew(ctx context.Context) {
	c := w.crew.Load()
	// A member is copied from where its shard has got to, so this comes before the shard goes on.
	w.steward.AddMembers(ctx, c.generation)
	c.start(ctx)
}
