package auto

import "math"

// forecast is what the bank expects at one moment. But for its members, it is in the readings' unit.
type forecast struct {
	members  [numMembers]member
	level    float64
	variance float64 // of the level
	noise    float64 // the variance of a reading
}

const (
	// mostIntervals bounds what one gap counts for, so that no float32 overflows.
	mostIntervals = 1e6
	// leastIntervals lets the level move even if a device suddenly reports far more often than it did.
	leastIntervals = 0.01
)

// forecast fills next for the time at.
func (f *Filter) forecast(next *forecast, at float64) {
	intervals := 1.0
	if f.interval > 0 {
		intervals = max(leastIntervals, min((at-f.bankAt)/f.interval, mostIntervals))
	}
	f.bank.advance(&next.members, intervals, f.cycle.swing(f.bankAt, at))
	mixed := mix(&next.members)
	unit := f.steps.unit
	next.level = f.last + mixed.x*unit
	next.variance = mixed.p * unit * unit
	next.noise = mixed.r * unit * unit
}

// predicted returns the reading that is expected next.
func (f *Filter) predicted(next *forecast) float64 {
	if f.doubt.isOpen() {
		return next.level + (f.doubt.level-next.level)*f.doubt.chanceToStay()
	}
	return next.level + f.echo.correction((f.last-next.level)*f.steps.perUnit())*f.steps.unit
}

// Predict returns what is expected dt after the last reading that was no outlier, and changes nothing.
func (f *Filter) Predict(s *Settings, dt float64) Result {
	at := max(f.appliedAt+dt, f.seenAt)
	var next forecast
	f.forecast(&next, at)
	result := Result{Predicted: f.predicted(&next), Estimate: next.level, Variance: f.variance}
	if f.doubt.isOpen() || f.isExact(s.Kind, &reading{}) {
		result.Estimate = f.estimate
	}
	if f.interval > 0 {
		// The variance must grow through a gap, though some members step per reading and its floor knows no time.
		const leastDrift = 1e-3 // of the last variance, for each interval
		result.Variance *= 1 + leastDrift*min((at-f.seenAt)/f.interval, mostIntervals)
	}
	if f.steps.resolution > 0 {
		result.Variance = max(result.Variance, next.variance)
	}
	return result
}

// reported returns the variance to report. It stays above that of rounding
// to the sensor's resolution, however long one value repeats.
func (f *Filter) reported(given Kind, variance float64, z *reading) float64 {
	// A switch's value is not rounded from anything, so its error bar is next to nothing.
	const switchShare = 1e-4 // of its smallest step
	resolution := f.steps.resolution
	isSwitch := given == State || given == Unknown && f.habits.isSwitch()
	switch {
	case resolution > 0 && isSwitch && !z.hasVariance():
		return switchShare * resolution * switchShare * resolution
	case resolution > 0:
		return max(variance, roundingVariance(resolution))
	case z.hasVariance() && f.variance > 0 && z.own > 0:
		return f.variance / (f.variance + z.own) * z.own // Equal readings of known variance add up.
	case z.hasVariance():
		return z.own
	case math.IsNaN(f.variance):
		return roundingVariance(lastDecimalPlace(f.last))
	}
	return f.variance
}

func roundingVariance(resolution float64) float64 { return resolution * resolution / 12 }
