// Package series is the policy of one series: it sorts out readings that are missing, late or repeated, and gives the
// others to the series' filter. It knows nothing of a fleet, and has no clock.
package series

import (
	"math"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// Series is a filter under its rule, and what it remembers of its readings' times.
type Series struct {
	Rule *rules.Rule
	Track
	rare *rare // nil for most series
}

// rare is what only a series whose readings have not simply come in order has to remember.
type rare struct {
	late  *lateRun
	still stillness
	// While the last reading is one whose clock was unset, deviceTS is the time of the last one whose clock was not.
	deviceTS   int64
	isRedated  bool
	needsReset bool // The filter has been dropped, and the next reading must say so.
	isRescaled bool // The conversion has changed since the last reading that was in order.
}

// New returns a series that has had no reading.
func New(rule *rules.Rule) Series { return Series{Rule: rule, Track: newTrack(rule)} }

func (s *Series) needRare() *rare {
	if s.rare == nil {
		s.rare = &rare{}
	}
	return s.rare
}

// Outcome is what became of a reading.
type Outcome struct {
	kalman.Output
	Status record.Status
	// StatusInRun is what became of a late reading in its run's filter. The first of a run counts as an outlier,
	// since that filter has to believe it.
	StatusInRun record.Status
	IsStill     bool // The device's clock stands still, so the filter has gone by the broker's.
	IsRescaled  bool // The reading is the first of a conversion, so it cannot be compared with the one before.
}

// Take applies the clock policy to a reading, and then the filter.
func (s *Series) Take(in *record.Reading, how Arrival, scalar *kalman.Scalar) (out Outcome) {
	isLate := s.IsLate(in.TS, how.Source)
	if !isLate && (in.TS == s.LastTS || s.rare != nil) {
		out.IsStill = s.followStillness(in, how)
	}
	switch {
	case s.isRepeatedBy(in) && !out.IsStill:
		return Outcome{Output: scalar.Current(s.Filter), Status: record.Duplicate}
	case isLate:
		return s.takeLate(in, how, scalar)
	}
	if s.LastTS != Never && s.Rule.Differs(in.TS, s.LastTS) {
		s.rescale()
	}
	if in.Clock.StandsIn() && !s.needRare().isRedated {
		s.rare.deviceTS = s.LastTS
	}
	at := in.TS
	if out.IsStill {
		at = how.Received
	}
	out.Output, out.Status = s.apply(in, at, s.Rule, scalar)
	if s.rare != nil {
		out.IsRescaled = s.rare.isRescaled
		out.Status = s.rare.noteCurrent(in.Clock, out.Status)
	}
	return out
}

// noteCurrent takes note of a reading that was in order, and returns its final status.
func (r *rare) noteCurrent(clock record.Clock, status record.Status) record.Status {
	r.isRedated = clock.StandsIn()
	r.isRescaled = false
	if r.late != nil && r.late.NoteCurrent() {
		r.late = nil
	}
	if r.needsReset && status.Applied() {
		r.needsReset = false
		return record.Reset
	}
	return status
}

// NewestTS returns the time before which a reading is late. A reading whose clock was unset has
// the broker's time, which is ahead of the device's by the lag of the link, so it does not count.
func (s *Series) NewestTS() int64 {
	if s.rare != nil && s.rare.isRedated {
		return s.rare.deviceTS
	}
	return s.LastTS
}

// Hold gives a derived series the output that its group has for a time.
func (s *Series) Hold(ts int64, value, estimate, variance float64) {
	kalman.Hold(s.Filter, SecondsBetween(s.LastTS, ts), estimate, variance)
	s.LastTS = ts
	s.LastValue = value
}

// StartAfresh drops the filter with all that it has learned. The next reading that is applied is a reset.
func (s *Series) StartAfresh() {
	s.Track = newTrack(s.Rule)
	rare := s.needRare()
	rare.late = nil
	rare.still = stillness{}
	rare.isRedated = false
	rare.needsReset = true
}

// KeepsStateUnder reports whether Follow would leave the series' state as it is.
func (s *Series) KeepsStateUnder(rule *rules.Rule) bool {
	return s.hasModelOf(rule) && s.hasConversionOf(rule)
}

func (s *Series) hasModelOf(rule *rules.Rule) bool {
	return rule.Model.Spec().Equal(s.Rule.Model.Spec())
}

func (s *Series) hasConversionOf(rule *rules.Rule) bool {
	return s.LastTS == Never || rule.ConversionAt(s.LastTS).Equal(s.Rule.ConversionAt(s.LastTS))
}

// Follow puts the series under another rule. It keeps its estimate under another model, but not another conversion.
func (s *Series) Follow(rule *rules.Rule) {
	hasModel := s.hasModelOf(rule)
	hasConversion := s.hasConversionOf(rule)
	s.Rule = rule
	switch {
	case !hasConversion:
		s.rescale()
	case !hasModel:
		s.Filter = rule.Model.Adopt(s.Filter)
		if s.rare != nil {
			s.rare.late = nil
		}
	}
}

// SecondsBetween returns 0 unless there is an earlier time, and the later one is after it.
func SecondsBetween(earlier, later int64) float64 {
	if earlier == Never || later <= earlier {
		return 0
	}
	return secondsSince(earlier, later)
}

func secondsSince(earlier, later int64) float64 {
	return float64(uint64(later-earlier)) / 1e9 // Centuries would overflow a signed difference.
}

// Never stands for a time that has not been.
const Never = math.MinInt64
