// Package health keeps what is wrong with a worker right now, logs it quietly, and retries.
package health

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"time"
)

// Severity says what a report means for the worker.
type Severity int

const (
	// Blocked is a problem that keeps the worker from its work, so that it is not ready.
	Blocked Severity = iota
	// Problem is one that the worker can work with. An activity is either blocked or has such a problem.
	Problem
	// Risk is no problem yet. Its text is logged when it changes, and is shown without its activity.
	Risk
	// Link says how an activity is connected to the outside, while all is well.
	Link
)

// Board holds what each activity last reported. The zero value is ready.
type Board struct {
	// Patience is how long Retry goes on after a first failure. With 0 it never gives up.
	Patience time.Duration

	mu       sync.Mutex
	problems map[string]*problem // by activity, like the next two
	risks    map[string]string
	links    map[string]string
	lags     map[string]float64 // in seconds, by receiver

	// A board that Within has made passes all on to the whole one, and keeps only the activities that it has seen.
	whole      *Board
	suffix     string
	activities map[string]bool
}

type problem struct {
	text       string
	isBlocking bool
	since      time.Time
	tries      int

	loggedAt   time.Time
	loggedText string
	logs       int
}

// Report replaces what an activity last said with this severity. Empty text takes that back.
// A problem is not logged here, since its finder knows whether that is needed.
func (b *Board) Report(activity string, severity Severity, text string) {
	if b.whole != nil {
		b.whole.Report(b.qualify(activity), severity, text)
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	switch severity {
	case Blocked, Problem:
		delete(b.problems, activity)
		if text != "" {
			b.addProblem(activity, severity).text = text
		}
	case Risk:
		if text != "" && b.risks[activity] != text {
			slog.Warn(text)
		}
		b.risks = withText(b.risks, activity, text)
	case Link:
		b.links = withText(b.links, activity, text)
	}
}

func withText(texts map[string]string, activity, text string) map[string]string {
	if text == "" {
		delete(texts, activity)
		return texts
	}
	if texts == nil {
		texts = map[string]string{}
	}
	texts[activity] = text
	return texts
}

func (b *Board) addProblem(activity string, severity Severity) *problem {
	if b.problems == nil {
		b.problems = map[string]*problem{}
	}
	b.problems[activity] = &problem{since: time.Now(), isBlocking: severity == Blocked}
	return b.problems[activity]
}

// Tried records how the latest try of an activity went. A failure blocks the worker. It is logged when it begins or
// changes, once a minute, and when it ends.
func (b *Board) Tried(activity string, err error) {
	if errors.Is(err, context.Canceled) {
		return
	}
	if b.whole != nil {
		b.whole.Tried(b.qualify(activity), err)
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
		p = b.addProblem(activity, Blocked)
	}
	p.text = err.Error()
	p.tries++
	if p.isWorthLogging() {
		p.loggedAt = time.Now()
		p.loggedText = p.text
		p.logs++
		slog.Warn(activity+" is held up", "cause", p.text, "tries", p.tries)
	}
}

// isWorthLogging lets the first few causes through at once, since the first error is often only a symptom.
func (p *problem) isWorthLogging() bool {
	const earlyLogs = 4
	isEarlyNews := p.logs < earlyLogs && p.text != p.loggedText
	return isEarlyNews || time.Since(p.loggedAt) > time.Minute
}

// Reset forgets all problems, and reports one activity as blocked.
func (b *Board) Reset(activity, text string) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.problems = nil
	b.addProblem(activity, Blocked).text = text
}

// Watch makes it a problem if done is not called within a time, for work that may hang with no error.
func (b *Board) Watch(activity string, limit time.Duration) (done func()) {
	raised := make(chan struct{})
	timer := time.AfterFunc(limit, func() {
		b.Tried(activity, fmt.Errorf("there has been no answer for %v", limit))
		close(raised)
	})
	return func() {
		if !timer.Stop() {
			<-raised
			b.Tried(activity, nil)
		}
	}
}

// Problems lists what is wrong, sorted, with any activity but the given ones.
func (b *Board) Problems(except ...string) []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	var list []string
	for activity, p := range b.problems {
		if !slices.Contains(except, activity) {
			list = append(list, activity+": "+p.text)
		}
	}
	slices.Sort(list)
	return list
}

// Risks lists the risks, sorted.
func (b *Board) Risks() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	return slices.Sorted(maps.Values(b.risks))
}

// Links lists the links, sorted.
func (b *Board) Links() []string {
	b.mu.Lock()
	defer b.mu.Unlock()
	var list []string
	for activity, text := range b.links {
		list = append(list, activity+": "+text)
	}
	slices.Sort(list)
	return list
}

// Ready reports whether nothing keeps the worker from its work.
func (b *Board) Ready() bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	for _, p := range b.problems {
		if p.isBlocking {
			return false
		}
	}
	return true
}
