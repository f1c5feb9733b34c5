package simulation

import (
	"context"
	"fmt"
	"slices"
	"testing/synctest"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/health"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/sink"
	"fleetfilter/internal/state"
)

// worker is a process with its stages.
type worker struct {
	*process
	store  state.Store
	board  *health.Board
	rules  *rules.Set
	layout broker.Layout // as it has last seen it
	crew   crew
	sinks  map[string]*sinkTask // by the name of the stream that each copies

	units       []int // partitions, or with several shards those
	hasSinkUnit bool

	life context.Context
	stop context.CancelFunc
}

// crew is a worker's filter stages for one generation, by shard.
type crew struct {
	stages    []*consumer.Stage
	shortcuts []*sink.Shortcut
	stop      context.CancelFunc
}

func (c *crew) isIdle() bool {
	return !slices.ContainsFunc(c.stages, func(stage *consumer.Stage) bool { return !stage.IsIdle() })
}

type sinkTask struct {
	stop  context.CancelFunc // nil once it is told to stop
	ended chan struct{}
}

func (d *director) startWorker() *worker {
	d.started++
	w := &worker{
		process: d.newProcess(fmt.Sprint("w", d.started)), board: &health.Board{},
		rules: d.config.Rules, layout: d.layout(), sinks: map[string]*sinkTask{},
	}
	w.life, w.stop = context.WithCancel(context.Background())
	w.store = d.connect(w.process)
	d.startCrew(w)
	if d.HasShards {
		d.running.Go(func() { d.steward(w) })
	}
	return w
}

func (d *director) connect(p *process) state.Store {
	line := d.line
	line.process = p
	return state.Store{Broker: broker.New(line, pipeline)}
}

func (d *director) startCrew(w *worker) {
	w.crew = crew{}
	var life context.Context
	life, w.crew.stop = context.WithCancel(w.life)
	for _, b := range w.store.Broker.Shards(w.layout.Current) {
		shortcut := sink.NewShortcut()
		config := d.config
		config.Shape.Layout = w.layout
		config.Rules = w.rules
		config.Store = d.connect(w.part(b.Input)).In(b.Shard)
		config.Board = w.board.Within(b.Shard.Name())
		config.Worker = w.name
		config.Offer = shortcut.Offer
		stage := consumer.New(config)
		if d.dice.IntN(4) > 0 {
			stage.StartEvents() // The others have yet to learn that an upgrade has ended.
		}
		if w.layout.Step == broker.Draining {
			stage.Finish()
		}
		w.crew.stages = append(w.crew.stages, stage)
		w.crew.shortcuts = append(w.crew.shortcuts, shortcut)
		d.running.Go(func() { stage.Run(life) })
	}
}

func (d *director) assign(w *worker, units []int, hasSinkUnit bool) {
	synctest.Wait() // The worker must have finished with this instant, or the order of the two would be left to chance.
	w.units = units
	w.hasSinkUnit = hasSinkUnit
	for number, stage := range w.crew.stages {
		stage.Assign(w.partitionsIn(number, d.config.Shape.Partitions), d.forgets)
	}
	for _, g := range w.layout.Readable() {
		for _, b := range w.store.Broker.Shards(g) {
			d.setSink(w, b)
		}
	}
}

// partitionsIn returns those that the worker is to run in a shard of the current generation.
func (w *worker) partitionsIn(number, partitions int) []int {
	shard := broker.Shard{Generation: w.layout.Current, Number: number}
	switch {
	case w.layout.Step >= broker.Stopping:
		return nil
	case !shard.IsSharded():
		return w.units
	case w.holds(shard):
		return shard.Partitions(partitions)
	}
	return nil
}

// holds reports whether the worker has one of several shards. That of the groups goes with the first.
func (w *worker) holds(shard broker.Shard) bool {
	return slices.Contains(w.units, shard.Number%shard.Shards)
}

// setSink starts or stops the sink of a shard.
func (d *director) setSink(w *worker, b *broker.Broker) {
	isCurrent := b.Shard.Is(w.layout.Current)
	isWanted := w.hasSinkUnit
	if isCurrent && b.Shard.IsSharded() {
		isWanted = w.holds(b.Shard)
	}
	previous := w.sinks[b.Output]
	isRunning := previous != nil && previous.stop != nil
	if isRunning && !isWanted {
		previous.stop()
		previous.stop = nil
	}
	if isRunning || !isWanted {
		return
	}
	part := w.part(b.Output)
	s := &sink.Sink{
		Store: d.connect(part).In(b.Shard), DB: tablesClient{part, b.Shard}, Board: w.board.Within(b.Output),
		Shortcut: sink.NewShortcut(),
	}
	if isCurrent {
		s.Shortcut = w.crew.shortcuts[b.Shard.Number]
	}
	life, stop := context.WithCancel(w.life)
	task := &sinkTask{stop: stop, ended: make(chan struct{})}
	w.sinks[b.Output] = task
	d.running.Go(func() {
		defer close(task.ended)
		if previous != nil {
			<-previous.ended
		}
		s.Run(life)
	})
}
