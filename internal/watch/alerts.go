package watch

import (
	"math"
	"slices"
	"time"

	"fleetfilter/internal/record"
)

// This file runs a series' results past all its alerts.

// docket is the excursions of a series' live readings, or those of its backlog.
type docket struct {
	excursions []excursion
	suffix     string // of the kinds of their events
}

func (s *Series) excursions() []excursion {
	if s.rare == nil {
		return nil
	}
	return s.rare.live.excursions
}

// NeedsDetails reports whether the watcher needs the details of a reading that has this value.
func (s *Series) NeedsDetails(value float64) bool {
	passes := func(a *Alert) bool { return a.isPassedBy(value) }
	return s.rare != nil || slices.ContainsFunc(s.Profile.Alerts, passes)
}

// judgeAlerts takes a result that is neither late nor a duplicate.
func (w *Watcher) judgeAlerts(s *Series, in *Reading, result *record.Result) {
	r := s.sampleOf(in, result, result.Status.Applied())
	if in.IsStill {
		r.TS = w.Now
	}
	if r.isOnlyEstimate && !r.isApplied {
		return
	}
	if s.rare != nil && !r.isOnlyEstimate {
		// The state before this reading has lasted until just now.
		w.elapse(s, &s.rare.live, r.TS-1, &in.Before)
	}
	if result.Status == record.Missing {
		for i := range s.excursions() {
			s.rare.live.excursions[i].streak.awaitSilence(r.TS, r.usualWait)
		}
		return
	}
	for _, a := range s.Profile.Alerts {
		if s.rare != nil || a.isStirredBy(&r) {
			w.judgeAlert(s, &s.needRare().live, a, &r)
		}
	}
}

func (s *Series) sampleOf(in *Reading, result *record.Result, isApplied bool) sample {
	r := sample{Result: *result, isApplied: isApplied, noise: in.Noise, isOnlyEstimate: s.Profile.IsUpgrading}
	if s.Profile.IsDerived || s.Profile.IsUpgrading {
		r.noise = math.NaN()
	}
	usual := s.Profile.Interval.Seconds()
	if usual == 0 {
		usual = max(float64(s.pace), in.Interval)
	}
	const longest = 10 * 365 * 24 * time.Hour // Three times this still fits a time.
	r.usualWait = int64(min(usual*1e9, float64(longest)))
	return r
}

// isStirredBy reports whether a reading begins an excursion.
func (a *Alert) isStirredBy(r *sample) bool {
	if a.isClearlyPassedBy(r) {
		return true
	}
	where, _ := a.sideOfEstimate(r)
	return where == beyond && (r.isApplied || a.JudgesValues)
}

func (w *Watcher) judgeAlert(s *Series, d *docket, a *Alert, r *sample) {
	i := slices.IndexFunc(d.excursions, func(e excursion) bool { return e.name == a.Name })
	if i < 0 {
		if !a.isStirredBy(r) {
			return
		}
		i = len(d.excursions)
		d.excursions = append(d.excursions, excursion{name: a.Name, estimate: astride})
	}
	e := &d.excursions[i]
	if e.take(a, r) {
		w.toggle(s, d, e, a, &r.Result)
	}
	if e.isOver() {
		d.excursions = slices.Delete(d.excursions, i, i+1)
	}
}

func (w *Watcher) toggle(s *Series, d *docket, e *excursion, a *Alert, r *record.Result) {
	detail := e.toggle(a)
	w.announce(s, firing{e.name + d.suffix, e.labels}, e.isFiring, detail, r)
}

// elapse fires and resolves the alerts whose time has come by ts, with no reading since the last.
func (w *Watcher) elapse(s *Series, d *docket, ts int64, last *Standing) {
	for i := range d.excursions {
		e := &d.excursions[i]
		a := s.Profile.alertNamed(e.name)
		if due, eventTS := e.nextChange(a); due <= ts {
			w.toggle(s, d, e, a, &record.Result{TS: eventTS, Value: last.Value, Estimate: last.Estimate})
		}
	}
	d.excursions = slices.DeleteFunc(d.excursions, func(e excursion) bool { return e.isOver() })
}

// followClock moves the excursions to the broker's clock when the device's is found to stand still, and back.
func (w *Watcher) followClock(s *Series, in *Reading) {
	if in.IsStill == s.isOnBrokerTime {
		return
	}
	s.isOnBrokerTime = in.IsStill
	by := in.TS - w.Now
	if in.IsStill {
		firstCame := w.Now - int64(float64(s.sameTimeFor)*1e9)
		by = firstCame - in.TS
	}
	for i := range s.excursions() {
		s.rare.live.excursions[i].shift(by)
	}
}

// noteSameTime follows for how long readings have come under one time. It must come before SeenAt moves.
func (w *Watcher) noteSameTime(s *Series, in *Reading) {
	if in.HasSameTime {
		s.sameTimeFor += float32(w.Now-s.SeenAt) / 1e9
	} else {
		s.sameTimeFor = 0
	}
}

// longestLiveLag is how long after their times a series' readings may arrive, and still count as live.
// Of any other series, readings may be on their way that would end an excursion.
const longestLiveLag = 30

// noteLag follows the longest recent time from a reading to its arrival. It must come before SeenAt moves.
func (w *Watcher) noteLag(s *Series, in *Reading) {
	lag := float32((float64(w.Now) - float64(in.TS)) / 1e9)
	const halfLife = 60 // seconds; a burst of many messages must not wear it down
	switch {
	case in.IsStill:
		s.lag = 0
	case !s.hasLag || lag >= s.lag:
		s.lag = lag
	default:
		s.lag = lag + (s.lag-lag)/(1+float32(w.Now-s.SeenAt)/1e9/halfLife)
	}
	s.hasLag = true
}

func (s *Series) isLive() bool {
	const furthestAhead = 300 // A clock that is further ahead says nothing of when its readings were taken.
	isNear := -furthestAhead <= s.lag && s.lag <= longestLiveLag
	return s.hasLag && isNear && !s.isReplayed
}

// alertsDueAt returns the second at which a live series will have shown that an alert's time has come.
func (s *Series) alertsDueAt() Second {
	if len(s.excursions()) == 0 || !s.isLive() {
		return Never
	}
	first := int64(never)
	for i := range s.excursions() {
		e := &s.rare.live.excursions[i]
		due, _ := e.nextChange(s.Profile.alertNamed(e.name))
		first = min(first, due)
	}
	return s.secondAfter((float64(first)-float64(s.SeenAt))/1e9 + float64(s.lag))
}

// wakeAlerts lets as much time pass for a live series as the pipeline has listened since its last reading.
func (w *Watcher) wakeAlerts(s *Series, now Second, last *Standing) {
	listened := int64(now-Second(s.heard)-1) * 1e9
	arrivedBy := min(s.SeenAt+listened, w.Now)
	w.elapse(s, &s.rare.live, arrivedBy-int64(float64(s.lag)*1e9), last)
}

// JudgeAgain takes back what an excursion owes to limits that new rules have changed. Before is the old profile, and
// last the series' latest result. Nothing fires or resolves here: that takes a reading, or the time of a new state.
func (s *Series) JudgeAgain(before *Profile, last *record.Result) {
	for d := range s.dockets {
		for i := range d.excursions {
			e := &d.excursions[i]
			now, was := s.Profile.alertNamed(e.name), before.alertNamed(e.name)
			if !now.hasLimitsOf(was) {
				e.judgeAgain(now, &sample{Result: *last}, d.suffix == "")
			}
		}
		d.excursions = slices.DeleteFunc(d.excursions, func(e excursion) bool { return e.isOver() })
	}
}
