package watch

import (
	"fmt"
	"time"

	"fleetfilter/internal/record"
)

// Silent is the kind of event that says that nothing comes from a series.
const Silent = "silent"

var silent = &kind{
	name:    Silent,
	gravity: 80,
	describe: func(s *Series) string {
		return fmt.Sprintf("nothing has come since %s", record.AppendTime(nil, s.SeenAt-s.SeenAt%1e9))
	},
	resolved: "a reading has come",
}

const (
	// shortestSilence is also the time that devices get to connect again after an outage.
	shortestSilence = 10 * time.Second
	// missedPauses is how many of its usual pauses make a series silent. Fewer could be lost messages.
	missedPauses = 3
	// leastPauses is how many pauses show a series' pace.
	leastPauses = 2
)

// hear takes note that a series has had a reading, whatever became of that.
func (w *Watcher) hear(s *Series, r *record.Result) {
	s.heard = uint32(w.Hearing.listenedBy(w.Now) / 1e9)
	if s.firing.has(silent) {
		// Both ends of a silence are in the broker's time, since a device's clock says nothing about it.
		w.set(s, silent, false, &record.Result{TS: w.Now, Value: r.Value, Estimate: r.Estimate})
	}
}

// silentAt returns the second of listening at which a series will be silent.
// Interval is the usual seconds between the times of its readings.
func (s *Series) silentAt(interval float64) Second {
	usual := s.Profile.Interval.Seconds()
	isFromBeforeEvents := s.habits == habits{}
	if usual == 0 && s.pace > 0 && (s.pauses >= leastPauses || isFromBeforeEvents) && !s.isReplayed {
		usual = max(float64(s.pace), interval, float64(s.expectedSleep(s.pace)))
	}
	if usual == 0 || s.firing.has(silent) || s.Profile.Muted.has(silent) {
		return Never
	}
	return s.secondAfter(max(missedPauses*usual, shortestSilence.Seconds()))
}

// notePause learns the pace. A series that reports evenly learns little from one long pause, which was an outage, so
// that the next is found as quickly. One that reports on change has such pauses often, and remembers them for long.
func (v *vitals) notePause(pause float32, wasOutage bool) {
	const (
		evenShare            = 0.6 // Pauses that come at random are like the one before a third of the time.
		evenKept, unevenKept = 0.95, 0.995
	)
	if v.isSleep(pause, v.pace, v.lastPause, wasOutage) {
		return // It says nothing of the pace at which the series reports while it is awake.
	}
	isAlike := pause < 2*v.lastPause && v.lastPause < 2*pause
	v.evenness -= v.evenness / 8
	switch {
	case v.pauses == 0:
		v.evenness = 1
	case isAlike:
		v.evenness += 1.0 / 8
	}
	v.lastPause = pause
	v.pauses = min(v.pauses+1, leastPauses)
	switch {
	case v.evenness < evenShare:
		v.pace = max(unevenKept*v.pace, pause)
	case isAlike || v.pace == 0 || !v.firing.has(silent) && pause < missedPauses*max(v.pace, 1):
		v.pace = max(evenKept*v.pace, pause)
	default:
		v.pace = min(2*v.pace, pause)
	}
}
