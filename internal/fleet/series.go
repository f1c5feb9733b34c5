package fleet

import (
	"math"
	"strings"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// track is a filter, and how far it has got.
type track struct {
	filter    kalman.Filter
	appliedTS int64 // the filter's own time
	lastTS    int64 // of the last reading that it was given
	lastValue float64
}

func newTrack(rule *rules.Rule) track {
	return track{filter: rule.Model.New(), appliedTS: math.MinInt64, lastTS: math.MinInt64}
}

type series struct {
	key  string
	rule *rules.Rule
	track
	extras *extras // nil for most series
	seen   int64   // the fleet's clock at the last reading
	vitals
	slot    uint32 // its place in Fleet.all
	profile uint32 // its number in Fleet.profiles
	changed bool   // it is in Fleet.changed
	unsaved bool   // the snapshot under way has yet to encode it
}

// extras is what only some series have to remember.
type extras struct {
	devices   decode.Devices
	lastVisit lastVisit
	late      *lateRun
	// While the last reading is one whose clock was unset, deviceTS is the time of the last one whose clock was not.
	deviceTS   int64
	isRedated  bool
	needsReset bool // The filter has been dropped, and the next reading must say so.

	alerts []alertState
	group  *groupState // The first series that a group gives holds the group's state.
}

func (s *series) more() *extras {
	if s.extras == nil {
		s.extras = &extras{}
	}
	return s.extras
}

func (s *series) names() (sensor, field string) {
	sensor, field, _ = strings.Cut(s.key, separator)
	return sensor, field
}

// startAfresh drops a filter that has blended several devices, with all that it has learned from them.
func (s *series) startAfresh() {
	s.track = newTrack(s.rule)
	s.extras.late = nil
	s.extras.isRedated = false
	s.extras.needsReset = true
}

// newestTS returns the time before which a reading is late. A reading whose clock was unset has
// the broker's time, which is ahead of the device's by the lag of the link, so it does not count.
func (s *series) newestTS() int64 {
	if s.extras != nil && s.extras.isRedated {
		return s.extras.deviceTS
	}
	return s.lastTS
}

func (t *track) isRepeatedBy(in *record.Reading) bool {
	isSameValue := in.Value == t.lastValue || math.IsNaN(in.Value) && math.IsNaN(t.lastValue)
	return in.TS == t.lastTS && isSameValue && in.Clock == record.DeviceClock
}

// take applies the clock policy, and then the filter.
func (s *series) take(in *record.Reading, how *arrival, scalar *kalman.Scalar) (kalman.Output, record.Status) {
	switch {
	case s.isRepeatedBy(in):
		return scalar.Current(s.filter), record.Duplicate
	case how.source == fromHistory || in.TS < s.newestTS() || in.TS == s.newestTS() && s.isInLateRun():
		return s.takeLate(in, how, scalar)
	}
	if in.Clock.StandsIn() && !s.more().isRedated {
		s.extras.deviceTS = s.lastTS
	}
	step, status := s.apply(in, s.rule, scalar)
	if e := s.extras; e != nil {
		e.isRedated = in.Clock.StandsIn()
		if e.late != nil && e.late.noteCurrent() {
			e.late = nil
		}
		if e.needsReset && status.Applied() {
			e.needsReset = false
			status = record.Reset
		}
	}
	return step, status
}

// apply gives a reading to the filter.
func (t *track) apply(in *record.Reading, rule *rules.Rule, scalar *kalman.Scalar) (kalman.Output, record.Status) {
	t.lastTS = in.TS
	t.lastValue = in.Value
	var dt float64
	if in.TS > t.appliedTS {
		dt = float64(uint64(in.TS-t.appliedTS)) / 1e9 // Centuries would overflow a signed difference.
	}
	if rule.IsMissing(in.Value) {
		return scalar.Predict(t.filter, dt), record.Missing
	}
	step, verdict := scalar.Update(t.filter, dt, in.Value, varianceOf(in))
	if verdict == kalman.Outlier {
		return step, record.Outlier
	}
	t.appliedTS = in.TS
	if verdict == kalman.Reset {
		return step, record.Reset
	}
	return step, record.OK
}

func varianceOf(in *record.Reading) float64 {
	if in.HasVariance {
		return in.Variance
	}
	return math.NaN()
}
