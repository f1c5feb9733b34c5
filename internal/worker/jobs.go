package worker

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// Job is work that one worker at a time does: the one that holds the lease of partition 0. It runs until its context
// ends. A worker that was frozen may go on for a moment beside the next, which a job must bear.
type Job func(context.Context)

// AddJob must be called before Run.
func (w *Worker) AddJob(job Job) { w.jobs.list = append(w.jobs.list, job) }

// AddInlet makes a way in known to the ticks, so that its outage is no silence. It must be called before Run.
func (w *Worker) AddInlet(isCutOff func() bool) { w.inlets = append(w.inlets, isCutOff) }

type jobs struct {
	list    []Job
	stop    context.CancelFunc // nil unless they are to run
	running atomic.Bool        // They run, or have yet to end.
	ended   sync.WaitGroup
}

func (j *jobs) set(ctx context.Context, on bool) {
	switch {
	case !on && j.stop != nil:
		j.stop()
		j.stop = nil
	case on && !j.running.Swap(true):
		ctx, j.stop = context.WithCancel(ctx)
		j.ended.Go(func() {
			defer j.running.Store(false)
			var each sync.WaitGroup
			for _, job := range j.list {
				each.Go(func() { job(ctx) })
			}
			each.Wait()
		})
	}
}

// tick stores the ticks by which partitions find silent series.
func (w *Worker) tick(ctx context.Context) {
	for health.Sleep(ctx, record.TickPeriod) {
		// While the connection is down a tick would wait in the client, and come late.
		if w.hasEvents.Load() && w.Store().Broker.Conn.IsConnected() {
			_ = w.storeTick(ctx) // A tick that is lost is a gap, which is just what an outage must leave.
		}
	}
}

func (w *Worker) storeTick(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, record.TickPeriod)
	defer cancel()
	store := w.Store()
	input, err := store.Broker.Info(ctx, store.Broker.Input)
	if err != nil || input.State.LastSeq == 0 {
		return err // Before the first message there is no series that could be silent.
	}
	isCutOff := broker.IsNearlyFull(input) || broker.IsSourceCutOff(input)
	for _, isInletCutOff := range w.inlets {
		isCutOff = isCutOff || isInletCutOff()
	}
	tick := &nats.Msg{Subject: store.Broker.Pipeline.TickSubject(), Data: []byte(record.TickListening)}
	if isCutOff {
		tick.Data = []byte(record.TickCutOff)
	}
	_, err = store.Broker.Publish(ctx, store.Broker.Input, tick)
	return err
}

// sweepRules removes the stored rules that no partition has any more.
func (w *Worker) sweepRules(ctx context.Context) {
	heads := w.config.Shape.Partitions
	for health.Sleep(ctx, time.Minute) {
		if err := w.Store().SweepRules(ctx, heads, state.SweepWait); err != nil {
			slog.Debug("unused rules stay until the next sweep", "cause", err)
		}
	}
}
