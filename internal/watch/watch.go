// Package watch finds events: results and ticks go in, and events come out. It has no I/O and no clock of its own.
//
// An event is a change in what is firing for a series. The flags of the list, the metrics and the records all come
// from that one state, which is part of the checkpoint. Each built-in kind has a file, and a line in kinds.go.
package watch

import (
	"math"

	"fleetfilter/internal/record"
)

// Watcher judges the series of one fleet. One goroutine uses it.
type Watcher struct {
	// Now is the broker's time of the newest message.
	Now int64
	// Hearing is what the ticks have shown.
	Hearing Hearing

	events  []record.Event // that have yet to be taken
	counts  map[string]int // by kind
	endings endings
}

// New returns a watcher for which nothing is firing.
func New() *Watcher {
	return &Watcher{counts: map[string]int{}, endings: endings{events: map[record.Key][]firing{}}}
}

// Reading is a reading, and what became of it.
type Reading struct {
	TS          int64
	Value       float64 // For a derived series, this is the estimate.
	Previous    float64 // the value of the reading before
	Clock       record.Clock
	IsReplayed  bool // It came from a file.
	HasSameTime bool // as the reading before
	IsStill     bool // Its device's clock stands still, so the broker's counts.
	// StatusInRun is, for a late reading, what became of it in its run. The first of a run counts as an outlier.
	StatusInRun record.Status

	// These details are needed only if Series.NeedsDetails says so.
	Noise    float64 // its variance, or NaN
	Interval float64 // the usual seconds between the times of its series' readings
	Before   Standing
}

// Standing is a series as it stands between two readings.
type Standing struct {
	TS              int64
	Value, Estimate float64
}

// See lets a series follow a reading, and finds the events that this begins or ends. R is the reading's result.
func (w *Watcher) See(s *Series, in *Reading, r *record.Result) {
	isCurrent := r.Status != record.Late && r.Status != record.Duplicate
	isJudged := !s.Profile.IsOff && in.Clock != record.DeathClock // A death is no sign of life.
	if isJudged && r.Status != record.Late {
		w.noteSameTime(s, in)
	}
	if isJudged && isCurrent {
		w.followClock(s, in)
		w.noteLag(s, in)
	}
	w.noteVitals(s, in, r.Status)
	if !isJudged {
		return
	}
	w.hear(s, r)
	if r.Status == record.Late {
		w.judgeBacklog(s, in, r)
	}
	if !isCurrent {
		return
	}
	w.interruptBacklog(s)
	for _, k := range builtIn {
		if k.holds != nil {
			w.set(s, k, k.holds(s, s.firing.has(k)), r)
		}
	}
	if len(s.Profile.Alerts) > 0 {
		w.judgeAlerts(s, in, r)
	}
	s.dropRareIfEmpty()
}

// set announces a built-in event if its state changes. R is the result that shows the change.
func (w *Watcher) set(s *Series, k *kind, isFiring bool, r *record.Result) {
	if isFiring == s.firing.has(k) || s.Profile.Muted.has(k) {
		return
	}
	detail := k.resolved
	if isFiring {
		detail = k.describe(s)
	}
	w.setWith(s, k, isFiring, detail, r)
}

// setWith is set for an event with a detail of its own.
func (w *Watcher) setWith(s *Series, k *kind, isFiring bool, detail string, r *record.Result) {
	if isFiring != s.firing.has(k) && !s.Profile.Muted.has(k) {
		s.firing ^= k.bit
		w.announce(s, firing{kind: k.name}, isFiring, detail, r)
	}
}

// firing is what tells one event of a series from its others.
type firing struct {
	kind   string
	labels record.Labels
}

func (w *Watcher) announce(s *Series, what firing, isFiring bool, detail string, r *record.Result) {
	w.announceEndings(s.Key) // What an earlier series of this name left firing must end first.
	if isFiring {
		w.count(what.kind, 1)
	} else {
		w.count(what.kind, -1)
	}
	w.events = append(w.events, newEvent(s.Key, what, isFiring, detail, r))
}

func newEvent(key record.Key, what firing, isFiring bool, detail string, r *record.Result) record.Event {
	e := record.Event{
		Kind: what.kind, Labels: what.labels, IsFiring: isFiring, Detail: detail, TS: r.TS,
		Value: record.FiniteOrNaN(r.Value), Estimate: record.FiniteOrNaN(r.Estimate),
	}
	e.Sensor, e.Field = key.Names()
	return e
}

// noReading stands in for a result in an event that has no series to show.
func (w *Watcher) noReading() *record.Result {
	return &record.Result{TS: w.Now, Value: math.NaN(), Estimate: math.NaN()}
}

// TakeEvents returns the events since its last call, without their origins. They are valid until the next one is found.
func (w *Watcher) TakeEvents() []record.Event {
	events := w.events
	w.events = w.events[:0]
	return events
}

// Firing returns the number of events that are firing, by kind. The caller must not change it.
func (w *Watcher) Firing() map[string]int { return w.counts }

// Resume counts what is firing for a series that has been loaded.
func (w *Watcher) Resume(s *Series) {
	for _, what := range s.allFiring() {
		w.count(what.kind, 1)
	}
}

func (w *Watcher) count(kind string, change int) {
	w.counts[kind] += change
	if w.counts[kind] == 0 {
		delete(w.counts, kind)
	}
}
