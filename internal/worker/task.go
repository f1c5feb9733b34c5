package worker

import (
	"context"
	"sync"
	"sync/atomic"
)

// task is work that runs while a lease says so. One goroutine starts and stops it.
type task struct {
	stop    context.CancelFunc // nil unless it is to run
	running atomic.Bool        // It runs, or has yet to end.
	ended   sync.WaitGroup
}

// set starts or stops the task. One that has yet to end is not started again, so a later call must do that.
func (t *task) set(ctx context.Context, on bool, run func(context.Context)) {
	switch {
	case !on:
		t.cancel()
	case !t.running.Swap(true):
		ctx, t.stop = context.WithCancel(ctx)
		t.ended.Go(func() {
			defer t.running.Store(false)
			run(ctx)
		})
	}
}

func (t *task) cancel() {
	if t.stop != nil {
		t.stop()
		t.stop = nil
	}
}
