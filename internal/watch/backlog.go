package watch

import "fleetfilter/internal/record"

// LateSuffix follows an alert's name in the kind of an event that a backlog gives.
const LateSuffix = ":late"

// backlog is a run of late readings, which is judged apart from the live ones, in its own times.
type backlog struct {
	docket
	last Standing
	// A device may send live readings between those of its backlog. So the run is taken to have ended only once
	// more have come in a row than it has so far gone on after.
	pause, patience uint8
}

// longestPause is the number of live readings in a row after which a later backlog is another.
const longestPause = 32

func (s *Series) backlog() *backlog {
	if s.rare == nil {
		return nil
	}
	return s.rare.backlog
}

func newBacklog() *backlog { return &backlog{docket: docket{suffix: LateSuffix}} }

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
	if result.TS < b.last.TS {
		w.endBacklog(s)
	}
	b.patience = max(b.patience, 2*b.pause)
	b.pause = 0
	w.elapse(s, &b.docket, result.TS-1, &b.last)
	r := s.sampleOf(in, result, in.StatusInRun.Applied())
	for _, a := range s.Profile.Alerts {
		w.judgeAlert(s, &b.docket, a, &r)
	}
	b.last = Standing{TS: result.TS, Value: result.Value, Estimate: result.Estimate}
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
	b := s.rare.backlog
	last := &record.Result{TS: b.last.TS, Value: b.last.Value, Estimate: b.last.Estimate}
	for _, e := range b.excursions {
		if e.isFiring {
			w.announce(s, firing{e.name + LateSuffix, e.labels}, false, "the backlog has ended", last)
		}
	}
	b.excursions = nil
}

// backlogEndsAt returns the second at which a backlog has ended, since nothing at all has come.
func (s *Series) backlogEndsAt() Second {
	if b := s.backlog(); b == nil || len(b.excursions) == 0 {
		return Never
	}
	return s.secondAfter(max(missedPauses*float64(s.pace), shortestSilence.Seconds()))
}
