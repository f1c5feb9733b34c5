// Package worker runs the filter stage and the sink on the leases that it holds.
package worker

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"os"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"fleetfilter/internal/consumer"
	"fleetfilter/internal/health"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/sink"
	"fleetfilter/internal/sink/database"
	"fleetfilter/internal/state"
)

// Worker is one of any number of identical processes.
type Worker struct {
	// HasMQTT is set before Run if any of the jobs needs the MQTT broker.
	HasMQTT bool

	config consumer.Config
	stage  *consumer.Stage
	noSink bool
	rules  atomic.Pointer[rules.Set]
	db     atomic.Pointer[database.DB]

	notices  *notices
	nudged   chan struct{}
	queries  chan struct{} // holds a token for each query under way
	shortcut *sink.Shortcut
	stopSink context.CancelFunc // nil unless the sink is to run
	sinking  atomic.Bool        // it runs, or has yet to end
	sinks    sync.WaitGroup
	rate     rate

	jobs        jobs
	inlets      []func() bool
	hasEvents   atomic.Bool
	firingKinds map[string]bool // all that the metric has had
}

// New returns a worker. With noSink, no database will be given to it.
func New(c consumer.Config, noSink bool) *Worker {
	host, _ := os.Hostname()
	host, _, _ = strings.Cut(host, ".")
	c.Worker = record.Escape(fmt.Sprintf("%s-%d-%s", host, os.Getpid(), strings.ToLower(rand.Text()[:4])))
	w := &Worker{
		noSink: noSink, shortcut: sink.NewShortcut(), notices: newNotices(),
		nudged: make(chan struct{}, 1), queries: make(chan struct{}, mostQueries),
	}
	c.Offer = w.shortcut.Offer
	c.OnNotice = w.notices.add
	w.config = c
	w.stage = consumer.New(c)
	w.rules.Store(c.Rules)
	w.hasEvents.Store(c.Shape.HasEvents())
	w.AddJob(w.tick)
	w.AddJob(w.sweepRules)
	return w
}

// SetRules replaces the rules.
func (w *Worker) SetRules(ctx context.Context, set *rules.Set) {
	if set.Text != "" && w.Store().Broker.Conn.IsConnected() {
		// A partition pauses while it changes, so it should find them stored. After a failure it stores them itself.
		_ = w.Store().KeepRules(ctx, set.Digest(), set.Text)
	}
	w.rules.Store(set)
	w.stage.SetRules(set)
}

// Rules returns the rules that this worker applies.
func (w *Worker) Rules() *rules.Set { return w.rules.Load() }

// SetDatabase lets the worker be the sink, once the tables exist.
func (w *Worker) SetDatabase(db *database.DB) {
	w.db.Store(db)
	w.nudge()
}

// Database returns the database, or nil while there is none.
func (w *Worker) Database() *database.DB { return w.db.Load() }

// Store returns the pipeline's state.
func (w *Worker) Store() state.Store { return w.config.Store }

const (
	// Starting is the activity that keeps a worker from being ready until it holds its share of the work.
	Starting = "starting"
	stopping = "stopping"
	leasing  = "holding leases"
)

// Run works until stop ends, and then drains and gives up its leases.
func (w *Worker) Run(stop context.Context) error {
	store := w.config.Store
	board := w.config.Board
	sub, err := store.Broker.Conn.Subscribe(store.WorkerSubject(w.config.Worker), w.answer)
	if err != nil {
		return err
	}
	defer func() { _ = sub.Unsubscribe() }()
	nudges, err := store.Broker.Conn.Subscribe(store.WorkerSubject(state.Everyone), w.answerEveryone)
	if err != nil {
		return err
	}
	defer func() { _ = nudges.Unsubscribe() }()
	slog.Info("worker started", "id", w.config.Worker, "pipeline", store.Broker.Pipeline, "partitions",
		w.config.Shape.Partitions)

	member := &state.Member{
		Store: store, ID: w.config.Worker, Units: state.Units{Count: w.config.Shape.Partitions}, Running: w.running,
	}
	var stages sync.WaitGroup
	filtering, endFiltering := context.WithCancel(context.WithoutCancel(stop))
	stages.Go(func() {
		defer endFiltering()
		w.stage.Run(stop)
	})
	stages.Go(func() { w.passOnNotices(filtering) })
	stages.Go(func() { w.keepUp(stop) })
	w.lease(stop, member)
	board.Report(stopping, health.Blocked, "the worker is draining")
	late, cancel := health.Grace(stop, 8*time.Second)
	defer cancel()
	stages.Wait()
	w.jobs.ended.Wait()
	w.setSink(false) // The sink stops after the filter stage, so that it stores the last commits.
	w.sinks.Wait()
	if err := member.Leave(late); err != nil {
		slog.Warn("the leases could not be given up, and will expire", "cause", err)
	}
	return nil
}

// lease renews at every beat and nudge, and quickly while units are starting or stopping.
func (w *Worker) lease(stop context.Context, member *state.Member) {
	for wasSteady := false; stop.Err() == nil; {
		mine, err := w.renew(stop, member)
		w.config.Board.Tried(leasing, err)
		isSteady := w.stage.Stats().Ready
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
	if unit == state.SinkUnit {
		return w.sinking.Load()
	}
	return w.stage.Running(unit) || unit == 0 && w.jobs.running.Load()
}

func (w *Worker) renew(ctx context.Context, member *state.Member) (mine []int, err error) {
	stats := w.stage.Stats()
	problems := w.config.Board.Problems()
	metrics.Series.Set(float64(stats.Series))
	metrics.InputLag.Set(float64(stats.Lag))
	metrics.Stopped.Set(float64(stats.Stopped))
	metrics.Problems.Set(float64(len(problems)))
	w.showFiring(stats.Firing)
	forgets, err := member.Store.Forgets(ctx)
	if err != nil {
		return nil, err
	}
	self := w.describe()
	// Others read this only if the write worked, so the lease is then no problem.
	self.Problems = w.config.Board.Problems(Starting, stopping, leasing)
	mine, _, err = member.Renew(ctx, self)
	if err != nil {
		return nil, err // Work goes on meanwhile, since the fences keep it safe.
	}
	metrics.Leases.Set(float64(len(mine)))
	w.setSink(slices.Contains(mine, state.SinkUnit))
	w.jobs.set(ctx, slices.Contains(mine, 0))
	w.stage.Assign(slices.DeleteFunc(slices.Clone(mine), func(unit int) bool {
		return unit == state.SinkUnit
	}), forgets)
	return mine, nil
}

func (w *Worker) setSink(on bool) {
	switch {
	case !on && w.stopSink != nil:
		w.stopSink()
		w.stopSink = nil
	case on && !w.sinking.Swap(true):
		ctx, stop := context.WithCancel(context.Background())
		w.stopSink = stop
		w.sinks.Go(func() {
			defer w.sinking.Store(false)
			store := w.config.Store
			board := w.config.Board
			tables := sink.ClickHouse{DB: w.Database(), Pipeline: store.Broker.Pipeline, Board: board}
			(&sink.Sink{Store: store, DB: tables, Board: board, Shortcut: w.shortcut}).Run(ctx)
		})
	}
}
