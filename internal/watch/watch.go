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
	firing  map[string]int // by kind
	endings endings
}

// New returns a watcher for which nothing is firing.
func New() *Watcher {
	return &Watcher{firing: map[string]int{}, endings: endings{kinds: map[record.Key][]string{}}}
}

// Judge finds the events that a result begins or ends. Note must have seen its reading.
func (w *Watcher) Judge(s *Series, r *record.Result) {
	if s.Profile.IsOff {
		return
	}
	w.hear(s, r)
	if r.Status == record.Late || r.Status == record.Duplicate {
		return
	}
	for _, k := range builtIn {
		if k.holds != nil {
			w.set(s, k, k.holds(s, s.firing.has(k)), r)
		}
	}
	if r.Status.Applied() {
		for _, alert := range s.Profile.Alerts {
			w.judgeAlert(s, alert, r)
		}
	}
}

// set announces a built-in event if its state changes. R is the result that shows the change.
func (w *Watcher) set(s *Series, k *kind, isFiring bool, r *record.Result) {
	if isFiring == s.firing.has(k) || s.Profile.Muted.has(k) {
		return
	}
	s.firing ^= k.bit
	detail := k.resolved
	if isFiring {
		detail = k.describe(s)
	}
	w.announce(s, k.name, isFiring, detail, r)
}

func (w *Watcher) announce(s *Series, kind string, isFiring bool, detail string, r *record.Result) {
	w.announceEndings(s.Key) // What an earlier series of this name left firing must end first.
	if isFiring {
		w.count(kind, 1)
	} else {
		w.count(kind, -1)
	}
	w.events = append(w.events, newEvent(s.Key, kind, isFiring, detail, r))
}

func newEvent(key record.Key, kind string, isFiring bool, detail string, r *record.Result) record.Event {
	e := record.Event{
		Kind: kind, IsFiring: isFiring, Detail: detail, TS: r.TS,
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
func (w *Watcher) Firing() map[string]int { return w.firing }

// Resume counts what is firing for a series that has been loaded.
func (w *Watcher) Resume(s *Series) {
	for _, kind := range s.firingKinds() {
		w.count(kind, 1)
	}
}

func (w *Watcher) count(kind string, change int) {
	w.firing[kind] += change
	if w.firing[kind] == 0 {
		delete(w.firing, kind)
	}
}
