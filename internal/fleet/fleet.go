// Package fleet is the table of series: a message goes in and records come
// out. It has no I/O and no clock of its own, so a replay gives the same bits.
package fleet

import (
	"math"
	"strings"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// Limits bound a fleet. Zero is no limit.
type Limits struct {
	MaxSeries   int           `json:"max_series"`
	ForgetAfter time.Duration `json:"forget_after"`
}

// Settings is everything besides the input that shapes a fleet's records.
type Settings struct {
	Rules         *rules.Set
	Limits        Limits
	InputSubjects []string
}

// Clock is a fleet's sense of time, in broker times.
type Clock struct {
	Now    int64 `json:"now"`    // of the newest message
	Cutoff int64 `json:"cutoff"` // series last seen before this have been dropped
}

// Fleet holds one partition's series, or a file's. One goroutine uses it.
type Fleet struct {
	// Decoder is made when it is first needed. Fleets that one goroutine uses can share one, and so its memory.
	Decoder *decode.Decoder

	settings Settings
	clock    Clock
	series   map[string]*series
	changed  []*series // since the last snapshot began
	snapshot *Snapshot
	key      []byte
	scalar   kalman.Scalar
	record   record.Record // the one that Process lends
}

// separator joins a sensor and a field in a key. UTF-8 text never holds it.
const separator = "\xff"

// setBackRun is how many late readings in a row, in rising order, mean that the clock was set back.
const setBackRun = 5

type series struct {
	key       string
	rule      *rules.Rule
	filter    kalman.Filter
	appliedTS int64 // the filter's own time
	lastTS    int64 // of the last reading that came in order
	lastValue float64
	lateTS    int64 // of the last in a run of late readings
	seen      int64 // the fleet's clock at the last reading
	vitals
	lateRun uint8
	changed bool // it is in Fleet.changed
	unsaved bool // the snapshot under way has yet to encode it
}

// New returns an empty fleet.
func New(settings Settings) *Fleet {
	return &Fleet{settings: settings, series: map[string]*series{}}
}

// Len returns the number of series.
func (f *Fleet) Len() int { return len(f.series) }

// IsFull reports whether the fleet takes no new series.
func (f *Fleet) IsFull() bool {
	limit := f.settings.Limits.MaxSeries
	return limit > 0 && len(f.series) >= limit
}

// Advance moves the clock to a message's broker time, and drops silent series
// each time it passes a sixteenth of ForgetAfter.
func (f *Fleet) Advance(received int64) {
	before := f.clock.Now
	f.clock.Now = max(before, received)
	if step := int64(f.settings.Limits.ForgetAfter / 16); step > 0 && before/step != f.clock.Now/step {
		f.clock.Cutoff = max(f.clock.Cutoff, f.clock.Now-int64(f.settings.Limits.ForgetAfter))
		f.dropSilent()
	}
}

func (f *Fleet) dropSilent() { f.drop(func(s *series) bool { return s.seen < f.clock.Cutoff }) }

func (f *Fleet) drop(unwanted func(*series) bool) (dropped int) {
	for key, s := range f.series {
		if unwanted(s) {
			delete(f.series, key)
			s.changed = false
			dropped++
		}
	}
	return dropped
}

// Forget drops the series whose names match, and returns how many. The next snapshot must be full.
func (f *Fleet) Forget(pattern string) int {
	return f.drop(func(s *series) bool { return record.Match(pattern, record.SeriesName(s.names())) })
}

// Configure changes the settings. Every series keeps its estimate.
func (f *Fleet) Configure(settings Settings) {
	f.settings = settings
	for _, s := range f.series {
		rule := settings.Rules.Rule(s.names())
		if !rule.Model.Spec().Equal(s.rule.Model.Spec()) {
			f.willChange(s)
			s.filter = rule.Model.Adopt(s.filter)
		}
		s.rule = rule
	}
}

// Apply filters a reading into out, all but its origin. It reports false, and
// does nothing, if the reading's series is new and the fleet is full.
func (f *Fleet) Apply(in *record.Reading, out *record.Result) bool {
	s := f.find(in)
	if s == nil {
		return false
	}
	step, status := s.take(in, &f.scalar)
	s.observe(in, status, s.seen, f.clock.Now)
	s.seen = f.clock.Now
	*out = record.Result{
		Sensor: in.Sensor, Field: in.Field, TS: in.TS, Value: in.Value, Wrap: s.rule.Model.Wrap(), Status: status,
		Predicted: step.Predicted, Estimate: step.Estimate, Variance: step.Variance, Gain: step.Gain,
	}
	return true
}

func (f *Fleet) find(in *record.Reading) *series {
	f.key = append(append(append(f.key[:0], in.Sensor...), separator...), in.Field...)
	s := f.series[string(f.key)]
	forgetAfter := int64(f.settings.Limits.ForgetAfter)
	fresh := s == nil || forgetAfter > 0 && f.clock.Now-s.seen > forgetAfter
	if s == nil {
		if f.IsFull() {
			return nil
		}
		s = &series{key: string(f.key), rule: f.settings.Rules.Rule(in.Sensor, in.Field)}
		f.series[s.key] = s
	}
	f.willChange(s)
	if fresh {
		*s = series{
			key: s.key, rule: s.rule, filter: s.rule.Model.New(), lastTS: math.MinInt64, seen: f.clock.Now,
			changed: true,
		}
	}
	return s
}

func (s *series) names() (sensor, field string) {
	sensor, field, _ = strings.Cut(s.key, separator)
	return sensor, field
}

// take applies the clock policy, and then the filter.
func (s *series) take(in *record.Reading, scalar *kalman.Scalar) (kalman.Output, record.Status) {
	variance := math.NaN()
	missing := s.rule.IsMissing(in.Value)
	if in.HasVariance {
		variance = in.Variance
	}
	setBack := in.TS < s.lastTS
	if setBack && (missing || !s.keepsRunning(in.TS)) {
		return scalar.Current(s.filter), record.Late
	}
	sameValue := in.Value == s.lastValue || math.IsNaN(in.Value) && math.IsNaN(s.lastValue)
	if in.TS == s.lastTS && sameValue && in.Clock == record.DeviceClock {
		return scalar.Current(s.filter), record.Duplicate
	}
	s.lastTS = in.TS
	s.lastValue = in.Value
	s.lateRun = 0

	var step kalman.Output
	var verdict kalman.Verdict
	dt := float64(uint64(in.TS-s.appliedTS)) / 1e9 // unsigned: centuries overflow an int64
	switch {
	case missing:
		return scalar.Predict(s.filter, dt), record.Missing
	case setBack:
		step, verdict = scalar.Restart(s.filter, in.Value, variance)
		s.appliedTS = in.TS
	default:
		step, verdict = scalar.Update(s.filter, dt, in.Value, variance)
	}
	if verdict == kalman.Outlier {
		return step, record.Outlier
	}
	s.appliedTS = in.TS
	if verdict == kalman.Reset {
		return step, record.Reset
	}
	return step, record.OK
}

// keepsRunning counts a late reading, and reports whether it completes a run.
func (s *series) keepsRunning(ts int64) bool {
	if s.lateRun == 0 || ts < s.lateTS {
		s.lateRun = 1
	} else if ts > s.lateTS {
		s.lateRun++
	}
	s.lateTS = ts
	return s.lateRun >= setBackRun
}
