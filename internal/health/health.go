// Package health keeps what is wrong with a worker right now, logs it quietly, and retries.
package health

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"sync"
	"time"
)

// Board holds one problem per activity. The zero value is ready.
type Board struct {
	mu       sync.Mutex
	problems map[string]*problem
	warnings []string
	risks    map[string]string // by activity
	links    map[string]string
	lags     map[string]float64 // in seconds, by receiver
}

type problem struct {
	text          string
	since, logged time.Time
	loggedText    string
	tries, logs   int
	advice        bool
}

// Set records how an activity last went. A problem is logged when it begins or changes, once a minute, and when it
// ends.
func (b *Board) Set(activity string, err error) {
	if errors.Is(err, context.Canceled) {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	p := b.problems[activity]
	if err == nil {
		if p != nil && p.tries > 0 {
			slog.Info(activity+" works again", "after", time.Since(p.since).Round(time.Millisecond))
		}
		delete(b.problems, activity)
		return
	}
	if p == nil {
		p = b.add(activity)
	}
	p.text = err.Error()
	p.tries++
	if p.isWorthLogging() {
		p.logged = time.Now()
		p.loggedText = p.text
		p.logs++
		slog.Warn(activity+" is held up", "cause", p.text, "tries", p.tries)
	}
}

// isWorthLogging lets the first few causes through at once, since the first error is often only a symptom.
func (p *problem) isWorthLogging() bool {
	const earlyLogs = 4
	return time.Since(p.logged) > time.Minute || p.logs < earlyLogs && p.text != p.loggedText
}

// Note records a problem that its finder logs, or that needs no log. Empty text removes it.
func (b *Board) Note(activity, text string) { b.note(activity, text, false) }

// Advise is Note for a problem that does not keep the worker from its work.
func (b *Board) Advise(activity, text string) { b.note(activity, text, true) }

func (b *Board) note(activity, text string, advice bool) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.problems, activity)
	if text != "" {
		p := b.add(activity)
		p.text = text
		p.advice = advice
	}
}

func (b *Board) add(activity string) *problem {
	if b.problems == nil {
		b.problems = map[string]*problem{}
	}
	b.problems[activity] = &problem{since: time.Now()}
	return b.problems[activity]
}

// Reset forgets all problems, and notes one.
func (b *Board) Reset(activity, text string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.problems = nil
	b.add(activity).text = text
}

// Watch makes it a problem if done is not called within a time, for work that may hang with no error.
func (b *Board) Watch(activity string, limit time.Duration) (done func()) {
	raised := make(chan struct{})
	timer := time.AfterFunc(limit, func() {
		b.Set(activity, fmt.Errorf("there has been no answer for %v", limit))
		close(raised)
	})
	return func() {
		if !timer.Stop() {
			<-raised
			b.Set(activity, nil)
		}
	}
}

// Warn logs and keeps a risk that is no problem yet.
func (b *Board) Warn(text string) {
	slog.Warn(text)
	b.mu.Lock()
	defer b.mu.Unlock()
	b.warnings = append(b.warnings, text)
}

// Caution is Warn for a risk that may pass. It replaces the activity's last one, and empty text removes that.
func (b *Board) Caution(activity, text string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if text == "" {
		delete(b.risks, activity)
		return
	}
	if b.risks == nil {
		b.risks = map[string]string{}
	}
	if b.risks[activity] != text {
		slog.Warn(text)
	}
	b.risks[activity] = text
}

// Warnings lists what Warn and Caution were told.
func (b *Board) Warnings() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Concat(b.warnings, slices.Sorted(maps.Values(b.risks)))
}

// Tell records how an activity is connected to the outside, while all is well. Empty text removes that.
func (b *Board) Tell(activity, text string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.links == nil {
		b.links = map[string]string{}
	}
	b.links[activity] = text
}

// Links lists what Tell has been told, sorted.
func (b *Board) Links() (list []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for activity, text := range b.links {
		if text != "" {
			list = append(list, activity+": "+text)
		}
	}
	slices.Sort(list)
	return list
}

// SetLag records how far a receiver outside is behind.
func (b *Board) SetLag(receiver string, lag time.Duration) {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.lags == nil {
		b.lags = map[string]float64{}
	}
	b.lags[receiver] = lag.Seconds()
}

// EndLag is for when this worker no longer feeds a receiver.
func (b *Board) EndLag(receiver string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.lags, receiver)
}

// Lags returns the seconds by which each receiver is behind.
func (b *Board) Lags() map[string]float64 {
	b.mu.Lock()
	defer b.mu.Unlock()
	return maps.Clone(b.lags)
}

// Problems lists what is wrong, sorted.
func (b *Board) Problems() (list []string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	for activity, p := range b.problems {
		list = append(list, activity+": "+p.text)
	}
	slices.Sort(list)
	return list
}

// Ready reports whether nothing keeps the worker from its work.
func (b *Board) Ready() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, p := range b.problems {
		if !p.advice {
			return false
		}
	}
	return true
}

// Final marks an error that no retry can cure.
type Final struct{ Err error }

func (f Final) Error() string { return f.Err.Error() }
func (f Final) Unwrap() error { return f.Err }

// Retry calls try until it succeeds, returns a Final error, or ctx ends.
func (b *Board) Retry(ctx context.Context, activity string, try func() error) error {
	var backoff Backoff
	for {
		err := try()
		if errors.As(err, &Final{}) {
			b.Note(activity, "")
			return err
		}
		b.Set(activity, err)
		if err == nil {
			return nil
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
