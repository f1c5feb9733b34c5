package worker

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/labels"
	"fleetfilter/internal/state"
)

// Job is work that one worker at a time does: the one that holds the lease of partition 0. It runs until its context
// ends. A worker that was frozen may go on for a moment beside the next, which a job must bear.
type Job func(context.Context)

// AddJob must be called before Run.
func (w *Worker) AddJob(job Job) { w.jobs = append(w.jobs, job) }

func (w *Worker) runJobs(ctx context.Context) {
	var each sync.WaitGroup
	for _, job := range w.jobs {
		each.Go(func() { job(ctx) })
	}
	each.Wait()
}

// sweepRules removes the stored rules that no partition has any more.
func (w *Worker) sweepRules(ctx context.Context) {
	for health.Sleep(ctx, time.Minute) {
		if err := w.Store().SweepRules(ctx, w.config.Shape.Partitions, state.SweepWait); err != nil {
			slog.Debug("unused rules stay until the next sweep", "cause", err)
		}
	}
}

// mirrorLabels mends ClickHouse's copy of the labels, if `processor labels` could not make it, or it was lost.
func (w *Worker) mirrorLabels(ctx context.Context) {
	const activity = "copying the labels"
	defer w.config.Board.Report(activity, health.Risk, "")
	for pause := time.Second; health.Sleep(ctx, pause); {
		db := w.Database()
		if db == nil {
			continue
		}
		pause = 15 * time.Second
		risk := ""
		if err := labels.Mirror(ctx, w.Store(), db); err != nil && ctx.Err() == nil {
			risk = "the view sensors may be out of date: " + err.Error()
		}
		w.config.Board.Report(activity, health.Risk, risk)
	}
}
