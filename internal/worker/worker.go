// Package worker runs the filter stages and the sinks on the leases that it holds.
package worker

import (
	"context"
	"crypto/rand"
	"fmt"
	"log/slog"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/consumer"
	"fleetfilter/internal/current"
	"fleetfilter/internal/health"
	"fleetfilter/internal/labels"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/shards"
	"fleetfilter/internal/sink/database"
	"fleetfilter/internal/state"
)

// Worker is one of any number of identical processes.
type Worker struct {
	// HasMQTT is set before Run if any of the jobs needs the MQTT broker.
	HasMQTT bool
	// Labels is those of the sensors.
	Labels *labels.Cache

	config consumer.Config
	crew   atomic.Pointer[crew]
	crewMu sync.Mutex // It keeps a change of the rules from passing a new crew by.
	noSink bool
	rules  atomic.Pointer[rules.Set]
	db     atomic.Pointer[database.DB]
	// These are as the worker has last seen them.
	roster        atomic.Pointer[state.Roster]
	inputSubjects atomic.Pointer[[]string]

	notices   *notices
	nudged    chan struct{}
	queries   chan struct{} // holds a token for each query under way
	questions chan struct{} // and for each question about current values
	sinks     sinks
	rate      rate

	jobs        []Job
	jobsTask    task
	steward     *shards.Steward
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
		noSink: noSink, sinks: sinks{byOutput: map[string]*sinkTask{}}, notices: newNotices(),
		nudged: make(chan struct{}, 1), queries: make(chan struct{}, mostQueries),
		questions: make(chan struct{}, current.MostAtOnce),
	}
	c.OnNotice = w.notices.add
	w.config = c
	w.Labels = &labels.Cache{Store: c.Store, Board: c.Board}
	w.crew.Store(newCrew(c))
	w.rules.Store(c.Rules)
	w.roster.Store(new(state.Roster))
	w.inputSubjects.Store(&c.Shape.InputSubjects)
	w.hasEvents.Store(c.Shape.HasEvents())
	w.AddJob(w.tick)
	w.AddJob(w.sweepRules)
	w.AddJob(w.mirrorLabels)
	w.steward = &shards.Steward{Store: c.Store, Board: c.Board, Rules: w.Rules}
	w.AddJob(w.steward.Run)
	w.AddInlet(w.steward.IsCutOff)
	return w
}

// SetRules replaces the rules.
func (w *Worker) SetRules(ctx context.Context, set *rules.Set) {
	if set.Text != "" && w.Store().Broker.Conn.IsConnected() {
		// A partition pauses while it changes, so it should find them stored. After a failure it stores them itself.
		_ = w.Store().KeepRules(ctx, set.Digest(), set.Text)
	}
	w.crewMu.Lock()
	defer w.crewMu.Unlock()
	w.rules.Store(set)
	w.crew.Load().each(func(stage *consumer.Stage) { stage.SetRules(set) })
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
	for subject, handler := range map[string]nats.MsgHandler{
		store.WorkerSubject(w.config.Worker): w.answer,
		store.WorkerSubject(state.Everyone):  w.answerEveryone,
		w.questionSubject(w.config.Worker):   w.takeQuestion,
	} {
		subscription, err := store.Broker.Conn.Subscribe(subject, handler)
		if err != nil {
			return err
		}
		defer func() { _ = subscription.Unsubscribe() }()
	}
	slog.Info("worker started", "id", w.config.Worker, "pipeline", store.Broker.Pipeline, "partitions",
		w.config.Shape.Partitions)

	member := &state.Member{Store: store, ID: w.config.Worker, Running: w.running}
	var helpers sync.WaitGroup
	filtering, endFiltering := context.WithCancel(context.WithoutCancel(stop))
	helpers.Go(func() { w.passOnNotices(filtering) })
	helpers.Go(func() { w.keepUp(stop) })
	helpers.Go(func() { w.serveCurrent(stop) })
	w.startCrew(stop)
	w.lease(stop, member)
	board.Report(stopping, health.Blocked, "the worker is draining")
	late, cancel := health.Grace(stop, 8*time.Second)
	defer cancel()
	w.crew.Load().end()
	endFiltering()
	helpers.Wait()
	w.jobsTask.ended.Wait()
	w.sinks.end() // The sinks stop after the filter stages, so that they store the last commits.
	w.crew.Load().routes.peers.Close()
	if err := member.Leave(late); err != nil {
		slog.Warn("the leases could not be given up, and will expire", "cause", err)
	}
	return nil
}
