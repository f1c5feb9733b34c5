package watch

import (
	"math"
	"slices"

	"fleetfilter/internal/record"
)

// LateSuffix follows an alert's name in the kind of an event that a backlog gives.
const LateSuffix = ":late"

// backlog is a run of late readings, which is judged apart from the live ones, in its own times.
type backlog struct {
	docket
	last Standing
	// A device may send live readings between those of its backlog. So the run is taken to have ended only once
	// more have come in a row than it has so far gone on after.
	pause, patience uint8
	isFalling       bool // It comes newest first. The times of its excursions then have the opposite sign.
}

// longestPause is the number of live readings in a row after which a later backlog is another.
const longestPause = 32

func (s *Series) backlog() *backlog {
	if s.rare == nil {
		return nil
	}
	return s.rare.backlog
}

func newBacklog() *backlog {
	return &backlog{docket: docket{suffix: LateSuffix}, last: Standing{TS: math.MinInt64}}
}

// judgeBacklog takes a late result.
func (w *Watcher) judgeBacklog(s *Series, in *Reading, result *record.Result) {
	if len(s.Profile.Alerts) == 0 || s.Profile.IsUpgrading {
		return
	}
	if s.backlog() == nil {
		s.needRare().backlog = newBacklog()
	}
	b := s.rare.backlog
	if in.StatusInRun == record.Duplicate || in.StatusInRun == record.Missing {
		return
	}
	isFalling := result.TS < b.last.TS
	if isFalling != b.isFalling && result.TS != b.last.TS {
		w.endBacklog(s)
		b.isFalling = isFalling
	}
	b.patience = max(b.patience, 2*b.pause)
	b.pause = 0
	r := s.sampleOf(in, result, in.StatusInRun.Applied())
	if b.isFalling {
		w.judgeFalling(s, &r)
	} else {
		w.elapse(s, &b.docket, result.TS-1, &b.last)
		for _, a := range s.Profile.Alerts {
			w.judgeAlert(s, &b.docket, a, &r)
		}
	}
	b.last = Standing{TS: result.TS, Value: result.Value, Estimate: result.Estimate}
}

// judgeFalling takes a reading of a backlog that comes newest first. No filter runs backwards, so only the readings
// themselves count. An excursion fires once it is long enough, and resolves with the time of its newest reading.
func (w *Watcher) judgeFalling(s *Series, r *sample) {
	b := s.rare.backlog
	mirrored := *r
	mirrored.TS = -r.TS
	mirrored.usualWait = 0
	for _, a := range s.Profile.Alerts {
		i := slices.IndexFunc(b.excursions, func(e excursion) bool { return e.name == a.Name })
		if i >= 0 && !a.isPassedBy(r.Value) {
			w.resolveLate(s, &b.excursions[i])
			b.excursions = slices.Delete(b.excursions, i, i+1)
			continue
		}
		if i < 0 && !a.isStirredBy(&mirrored) {
			continue
		}
		if i < 0 {
			i = len(b.excursions)
			b.excursions = append(b.excursions, excursion{name: a.Name, estimate: astride, backSince: r.TS})
		}
		e := &b.excursions[i]
		if !e.isFiring && e.take(a, &mirrored) {
			w.toggle(s, &b.docket, e, a, &r.Result)
		}
	}
}

// interruptBacklog takes note of a live reading.
func (w *Watcher) interruptBacklog(s *Series) {
	b := s.backlog()
	if b == nil {
		return
	}
	b.pause++
	if b.pause > b.patience || b.pause >= longestPause {
		w.endBacklog(s)
	}
	if b.pause >= longestPause {
		s.rare.backlog = nil
	}
}

// endBacklog resolves what the run has left firing.
func (w *Watcher) endBacklog(s *Series) {
	for i := range s.rare.backlog.excursions {
		w.resolveLate(s, &s.rare.backlog.excursions[i])
	}
	s.rare.backlog.excursions = nil
}

func (w *Watcher) resolveLate(s *Series, e *excursion) {
	b := s.rare.backlog
	last := &record.Result{TS: b.last.TS, Value: b.last.Value, Estimate: b.last.Estimate}
	if b.isFalling {
		last = &record.Result{TS: e.backSince, Value: math.NaN(), Estimate: math.NaN()}
	}
	if e.isFiring {
		w.announce(s, firing{e.name + LateSuffix, e.labels}, false, "the backlog's excursion has ended", last)
	}
}

// backlogEndsAt returns the second at which a backlog has ended, since nothing at all has come.
func (s *Series) backlogEndsAt() Second {
	if b := s.backlog(); b == nil || len(b.excursions) == 0 {
		return Never
	}
	return s.secondAfter(max(missedPauses*float64(s.pace), shortestSilence.Seconds()))
}
