package health

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"
)

// Final marks an error that no retry can cure.
type Final struct{ Err error }

func (f Final) Error() string { return f.Err.Error() }
func (f Final) Unwrap() error { return f.Err }

// Retry calls try until it succeeds, returns a Final error, or ctx or the board's patience ends.
func (b *Board) Retry(ctx context.Context, activity string, try func() error) error {
	var backoff Backoff
	var firstFailure time.Time
	for {
		err := try()
		if errors.As(err, &Final{}) {
			b.Report(activity, Blocked, "")
			return err
		}
		b.Tried(activity, err)
		if err == nil {
			return nil
		}
		if firstFailure.IsZero() {
			firstFailure = time.Now()
		}
		if b.Patience > 0 && time.Since(firstFailure) >= b.Patience {
			return fmt.Errorf("%s has failed for %v: %w", activity, b.Patience, err)
		}
		if !Sleep(ctx, backoff.Next()) {
			return errors.Join(ctx.Err(), err)
		}
	}
}

// Backoff gives waits that double from 25 ms to 2 s, with jitter. The zero value starts over.
type Backoff struct{ last time.Duration }

// Next returns the next wait.
func (b *Backoff) Next() time.Duration {
	b.last = min(max(2*b.last, 25*time.Millisecond), 2*time.Second)
	return b.last - Jitter(b.last/4)
}

// Jitter returns a duration below limit that differs from worker to worker.
// It comes from the clock, so that a simulation with a virtual one repeats exactly.
func Jitter(limit time.Duration) time.Duration {
	scrambled := rand.NewPCG(uint64(time.Now().UnixNano()), 0).Uint64()
	return time.Duration(scrambled % uint64(limit))
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
		return false
	case <-time.After(d):
		return ctx.Err() == nil
	}
}

// Grace returns a context that ends d after ctx does, for finishing what was begun.
func Grace(ctx context.Context, d time.Duration) (context.Context, context.CancelFunc) {
	late, cancel := context.WithCancel(context.WithoutCancel(ctx))
	stop := context.AfterFunc(ctx, func() {
		Sleep(late, d)
		cancel()
	})
	return late, func() { stop(); cancel() }
}
