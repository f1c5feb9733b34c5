package consumer

import (
	"time"

	"fleetfilter/internal/health"
)

// signal wakes the loop. It says nothing of why, since each step looks at everything.
type signal chan struct{}

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// job is work that runs beside the loop, and has an outcome. A nil job is none.
type job[T any] chan T

func startJob[T any](wake signal, work func() T) job[T] {
	outcome := make(job[T], 1)
	go func() {
		outcome <- work()
		wake.raise()
	}()
	return outcome
}

// poll returns the outcome, if the job has ended.
func (j job[T]) poll() (outcome T, hasEnded bool) {
	select {
	case outcome = <-j:
		return outcome, true
	default:
		return outcome, false
	}
}

// retry spaces out the tries at something. The zero value is due.
type retry struct {
	notBefore time.Time
	backoff   health.Backoff
}

func (r *retry) failed()     { r.notBefore = time.Now().Add(r.backoff.Next()) }
func (r *retry) isDue() bool { return !time.Now().Before(r.notBefore) }
