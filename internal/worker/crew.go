package worker

import (
	"context"
	"slices"
	"sync"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/health"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/sink"
	"fleetfilter/internal/state"
)

// crew is a worker's filter stages for one generation: one for each shard, whether it holds that or not.
type crew struct {
	generation broker.Generation
	partitions int // of the pipeline
	stages     []*consumer.Stage
	shortcuts  []*sink.Shortcut
	stores     []state.Store
	routes     routes
	boards     []*health.Board
	// earlierResults counts what the worker's crews before this one have committed.
	earlierResults uint64

	stop  context.CancelFunc // nil until it is started
	ended sync.WaitGroup
}

// newCrew returns stages for the current generation, which hold nothing yet.
func newCrew(config consumer.Config) *crew {
	c := &crew{generation: config.Shape.Layout.Current, partitions: config.Shape.Partitions}
	for _, b := range config.Store.Broker.Shards(c.generation) {
		shortcut := sink.NewShortcut()
		own := config
		own.Store = state.Store{Broker: c.routes.add(b)}
		c.stores = append(c.stores, own.Store)
		own.Board = config.Board.Within(b.Shard.Name())
		own.Offer = shortcut.Offer
		c.stages = append(c.stages, consumer.New(own))
		c.shortcuts = append(c.shortcuts, shortcut)
		c.boards = append(c.boards, own.Board)
	}
	return c
}

// start runs the stages until ctx ends, or until end is called.
func (c *crew) start(ctx context.Context) {
	ctx, c.stop = context.WithCancel(ctx)
	c.routes.follow(ctx)
	c.ended.Go(func() { c.routes.keepFollowing(ctx) })
	for number, stage := range c.stages {
		c.ended.Go(func() {
			defer c.boards[number].Clear()
			stage.Run(ctx)
		})
	}
}

// each gives every stage an order.
func (c *crew) each(order func(*consumer.Stage)) {
	for _, stage := range c.stages {
		order(stage)
	}
}

// list answers a query about the series held.
func (c *crew) list(ctx context.Context, q *listing.Query) (page listing.Page, err error) {
	for _, stage := range c.stages {
		part, err := stage.List(ctx, q)
		if err != nil {
			return listing.Page{}, err
		}
		page.Merge(part, q)
	}
	return page, nil
}

func (c *crew) units() state.Units { return state.UnitsOf(c.generation, c.partitions) }

// assign gives the stages the partitions of some units.
func (c *crew) assign(units []int, forgets []state.Forget) {
	if !c.generation.IsSharded() {
		isSink := func(unit int) bool { return unit == state.SinkUnit }
		c.stages[0].Assign(slices.DeleteFunc(slices.Clone(units), isSink), forgets)
		return
	}
	for number, stage := range c.stages {
		var partitions []int
		if slices.Contains(units, number%c.generation.Shards) { // The groups' shard goes with the first.
			partitions = broker.Shard{Generation: c.generation, Number: number}.Partitions(c.partitions)
		}
		stage.Assign(partitions, forgets)
	}
}

// isRunning reports whether a unit is assigned, or has yet to be let go.
func (c *crew) isRunning(unit int) bool {
	if !c.generation.IsSharded() {
		return c.stages[0].Running(unit)
	}
	return !c.stages[unit].IsIdle() || unit == 0 && !c.stages[c.generation.Shards].IsIdle()
}

func (c *crew) isIdle() bool {
	return !slices.ContainsFunc(c.stages, func(stage *consumer.Stage) bool { return !stage.IsIdle() })
}

// stats adds up those of the stages.
func (c *crew) stats() consumer.Stats {
	sum := consumer.Stats{Ready: true, Results: c.earlierResults, Firing: map[string]int{}}
	for _, stage := range c.stages {
		stats := stage.Stats()
		sum.Series += stats.Series
		sum.Stopped += stats.Stopped
		sum.Results += stats.Results
		sum.Lag += stats.Lag
		sum.Ready = sum.Ready && stats.Ready
		for kind, count := range stats.Firing {
			sum.Firing[kind] += count
		}
	}
	return sum
}

// lags returns that of each shard that is held, if there are several.
func (c *crew) lags() map[int]uint64 {
	if !c.generation.IsSharded() {
		return nil
	}
	lags := map[int]uint64{}
	for number, stage := range c.stages {
		if !stage.IsIdle() {
			lags[number] = stage.Stats().Lag
		}
	}
	return lags
}

// showShards sets the metrics of the shards that are held, and removes those of the others.
func (c *crew) showShards() {
	lags := c.lags()
	for number, stage := range c.stages {
		label := metrics.ShardLabel(number, c.generation.Shards)
		if lag, isHeld := lags[number]; isHeld {
			metrics.ShardInputLag.WithLabelValues(label).Set(float64(lag))
			metrics.ShardSeries.WithLabelValues(label).Set(float64(stage.Stats().Series))
		} else {
			metrics.ShardInputLag.DeleteLabelValues(label)
			metrics.ShardSeries.DeleteLabelValues(label)
		}
	}
}

// end returns when the stages have drained.
func (c *crew) end() {
	c.stop()
	c.ended.Wait()
	metrics.ShardInputLag.Reset()
	metrics.ShardSeries.Reset()
}
