package watch

import "fleetfilter/internal/record"

// excursion is how a series stands with one alert. A series that is calmly within the limits has none.
//
// Either the estimate or a streak of readings can put it beyond a limit. It then stays as it is until the next
// reading, so the alert may fire or resolve in between.
type excursion struct {
	name     string
	estimate side  // as of the last reading that was applied
	isAbove  bool  // The estimate has passed the upper limit. While it fires, this is the limit that it fired for.
	since    int64 // when the estimate went beyond
	streak   streak

	isFiring   bool
	labels     record.Labels // those that it fired with, since a receiver knows it by them
	isClearing bool          // It is firing, and back within the limits.
	// backSince is when it came back. In a backlog that comes newest first, that is known from the start.
	backSince int64
}

func (e *excursion) isOver() bool { return !e.isFiring && e.estimate != beyond && e.streak.length == 0 }

// take follows a reading, and reports whether the alert fires or resolves with it.
func (e *excursion) take(a *Alert, r *sample) (changes bool) {
	if e.streak.countsBy(r.TS - 1) {
		e.isClearing = false
	}
	if a.isClearlyPassedBy(r) {
		e.streak.extend(r, r.Value > a.Above)
	} else {
		e.streak = streak{}
	}
	if r.isApplied || a.JudgesValues {
		e.followEstimate(a, r)
	}
	if e.isFiring {
		return e.clears(a, r)
	}
	if e.estimate == beyond && e.streak.countsBy(r.TS) && e.streak.isAbove == e.isAbove {
		// The two are one excursion, which goes on as long as either does.
		e.since = min(e.since, e.streak.firstTS)
		e.streak.firstTS = e.since
	}
	due, _ := e.nextChange(a)
	return due <= r.TS
}

func (e *excursion) followEstimate(a *Alert, r *sample) {
	where, isAbove := a.sideOfEstimate(r)
	isNew := e.estimate != beyond || isAbove != e.isAbove || r.TS < e.since
	if where == beyond && isNew && !e.isFiring {
		e.since = r.TS
		e.isAbove = isAbove
	}
	e.estimate = where
}

// clears reports whether a firing alert resolves. Only a reading that is itself within the limits can do that.
func (e *excursion) clears(a *Alert, r *sample) bool {
	if e.estimate != within || e.streak.countsBy(r.TS) {
		e.isClearing = false
		return false
	}
	if a.isPassedBy(r.Value) && !r.isOnlyEstimate {
		return false
	}
	if !e.isClearing || r.TS < e.backSince {
		e.isClearing = true
		e.backSince = r.TS
	}
	return after(e.backSince, a.ClearFor) <= r.TS
}

// nextChange returns when the alert fires or resolves if no reading comes, and the time that its event then has.
func (e *excursion) nextChange(a *Alert) (due, ts int64) {
	if e.isFiring {
		if !e.isClearing || e.streak.length > 0 {
			return never, never
		}
		ts = after(e.backSince, a.ClearFor)
		return ts, ts
	}
	due, ts = never, never
	if e.estimate == beyond {
		ts = after(e.since, a.For)
		due = ts
	}
	if e.streak.length > 0 {
		ranOut := after(e.streak.firstTS, a.For)
		if counts := max(ranOut, e.streak.countsAt); counts < due {
			due, ts = counts, max(ranOut, e.streak.lastTS)
		}
	}
	return due, ts
}

// toggle fires the alert, or resolves it. It returns the detail of that event.
func (e *excursion) toggle(a *Alert) (detail string) {
	e.isFiring = !e.isFiring
	e.isClearing = false
	if !e.isFiring && a.JudgesValues {
		return "the readings are back within their limits"
	}
	if !e.isFiring {
		return "the estimate is back within its limits"
	}
	e.labels = a.Labels
	if e.estimate != beyond {
		e.isAbove = e.streak.isAbove
	}
	return e.describe(a)
}

func (e *excursion) describe(a *Alert) string {
	return a.describe(e.isAbove, e.estimate != beyond && e.streak.length > 0)
}

// judgeAgain keeps only what still holds under other limits. Last says nothing of a backlog, which is not live.
func (e *excursion) judgeAgain(a *Alert, last *sample, isLive bool) {
	where, isAbove := a.sideOfEstimate(last)
	if !isLive || where != e.estimate || where == beyond && isAbove != e.isAbove {
		e.estimate = astride
		e.isClearing = false
	}
	if !isLive || !a.isPassedBy(last.Value) {
		e.streak = streak{}
	}
}

// shift moves its times to another clock.
func (e *excursion) shift(by int64) {
	e.since += by
	e.backSince += by
	e.streak.firstTS += by
	e.streak.lastTS += by
	if e.streak.countsAt != never {
		e.streak.countsAt += by
	}
}
