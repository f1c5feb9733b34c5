package auto

import (
	"math"
	"slices"
)

// Current returns the last estimate, and changes nothing.
func (f *Filter) Current() Result {
	return Result{Predicted: f.estimate, Estimate: f.estimate, Variance: f.variance}
}

// Interval returns the usual seconds between readings, or 0 while that is not known.
func (f *Filter) Interval() float64 { return f.interval }

// Applied returns the number of readings that were no outliers, up to 65,535. It is 0 until the filter is started.
func (f *Filter) Applied() uint16 { return f.applied }

// Restart drops the level and goes on from a reading. What was learned of the series stays.
func (f *Filter) Restart(s *Settings, value, own float64) Result {
	z := reading{value: value, own: own, share: 1, at: f.seenAt}
	var next forecast
	f.forecast(&next, f.bankAt)
	result := Result{Predicted: f.estimate, Estimate: value, Gain: 1, Verdict: Reset}
	f.moveTo(value, z.at, knownLevel{})
	f.appliedAt = z.at
	result.Variance = f.reported(s.Kind, next.noiseOf(&z), &z)
	f.estimate = value
	f.variance = result.Variance
	return result
}

// Clone returns a filter that shares no memory with this one.
func (f *Filter) Clone() Filter {
	clone := *f
	if f.history != nil {
		clone.history = new(*f.history)
	}
	if f.cycle != nil {
		clone.cycle = new(*f.cycle)
	}
	return clone
}

// Shift moves the level. It forgets the surprises, whose levels would no longer fit.
func (f *Filter) Shift(by float64) {
	if by == 0 {
		return
	}
	f.estimate += by
	f.last += by
	f.reach.low += by
	f.reach.high += by
	f.doubt = doubt{}
	f.history = nil
	if f.cycle != nil {
		f.cycle.mean += by
	}
}

// Summary is the little that another filter can know of a series. Whatever it does not know is 0.
type Summary struct {
	Level, Variance float64
	Interval        float64
	Applied         uint16  // at least 1
	Noise           float64 // the variance of a reading
	Resolution      float64 // the smallest change seen
	Readings        float64 // from which the noise was learned
}

// Summary returns what another filter can take over.
func (f *Filter) Summary() Summary {
	var now forecast
	f.forecast(&now, f.bankAt)
	return Summary{
		Level: f.estimate, Variance: f.variance, Interval: f.interval, Applied: f.applied,
		Noise: now.noise, Resolution: f.steps.resolution, Readings: float64(f.count),
	}
}

// Resume begins a series with what another filter has learned of it.
func (f *Filter) Resume(s Summary) {
	const (
		quartileChange = 0.45 // The lower quartile of plain noise's changes is so many standard deviations.
		exactGain      = 0.8  // A filter that followed its readings so closely had found little noise in them.
		noisyCredit    = -2
	)
	f.Start(s.Level, s.Variance)
	f.interval = s.Interval
	f.applied = s.Applied
	f.count = uint16(min(s.Readings, math.MaxUint16))
	if s.Resolution < smallestChange {
		return // The readings were all equal.
	}
	if s.Readings <= warmUp || math.IsNaN(s.Variance) {
		f.count = 0 // So few may have held nonsense.
		return
	}
	deviation := math.Sqrt(max(s.Noise, roundingVariance(s.Resolution)))
	f.steps = steps{unit: deviation, resolution: s.Resolution, count: startUp}
	f.steps.typical = f.steps.inUnits(max(quartileChange*deviation, s.Resolution))
	f.steps.largest = f.steps.typical
	f.habits.readings = uint8(min(s.Readings, habitMemory))
	gain := min(s.Variance/(deviation*deviation), 1)
	f.bank.resume(gain)
	if gain < exactGain {
		f.habits.credit = noisyCredit
	}
}

// Noise returns the variance of a reading, or NaN while that is not known. For an exact series it is that of rounding.
func (f *Filter) Noise(s *Settings) float64 {
	switch {
	case f.applied < 2:
		return math.NaN()
	case f.isExact(s.Kind, &reading{}):
		return f.reported(s.Kind, 0, &reading{own: math.NaN()})
	}
	return max(f.Summary().Noise, roundingVariance(f.steps.resolution))
}

// Learned is what a filter has found out about its series.
type Learned struct {
	Kind     Kind
	Noise    float64 // the standard deviation of a reading; 0 for an exact series, and NaN while it is unknown
	Interval float64
	Codes    []float64 // its fault codes, in rising order
}

// Learned returns what the filter has found out.
func (f *Filter) Learned(s *Settings) Learned {
	const leastReadings = 10 // A series counts as exact at first, which is not yet a finding.
	learned := Learned{Kind: s.Kind, Interval: f.interval, Codes: []float64{}}
	if learned.Kind == Unknown && f.habits.readings >= leastReadings {
		learned.Kind = f.habits.kind()
	}
	switch learned.Kind {
	case Unknown:
		learned.Noise = math.NaN()
	case Noisy:
		learned.Noise = math.Sqrt(max(f.Summary().Noise, roundingVariance(f.steps.resolution)))
	}
	if f.history != nil {
		learned.Codes = append(learned.Codes, f.history.codes[:f.history.numCodes]...)
		slices.Sort(learned.Codes)
	}
	return learned
}
