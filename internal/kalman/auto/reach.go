package auto

import (
	"math"
	"slices"
)

// reach is a series' ordinary range: from the lowest to the highest level at which it has really stayed.
// No value within it is a fault code, however it comes.
type reach struct {
	low, high float64
	isKnown   bool
	settled   uint8 // readings in a row that were no surprise, up to leastSettled
}

const leastSettled = 3

// holds reports whether a value is within the range, give or take a margin.
func (r *reach) holds(value, margin float64) bool {
	return r.isKnown && r.low-margin <= value && value <= r.high+margin
}

// isOrdinary leaves out a counter, whose past totals say nothing of what it may read now.
func (f *Filter) isOrdinary(kind Kind, value float64) bool {
	const margin = 3 // typical changes, since the range is one of estimates
	return kind != Counter && f.reach.holds(value, margin*float64(f.steps.typical)*f.steps.unit)
}

// isWild reports whether a value is further outside the range than that is wide.
func (f *Filter) isWild(value float64) bool {
	r := &f.reach
	return r.isKnown && !r.holds(value, r.high-r.low) && f.steps.isFar(f.steps.inUnits(value-f.last))
}

// noteLevel takes the estimate after a reading that was no surprise.
func (f *Filter) noteLevel(kind Kind, level float64) {
	r := &f.reach
	r.settled = min(r.settled+1, leastSettled)
	const leastCount = 40 // Before so many readings, the noise that was learned may let nonsense through.
	isEarly := kind == Noisy && f.count < leastCount
	if isEarly || r.settled < leastSettled || f.history.mayBeFaultRun(kind) || r.holds(level, 0) {
		return
	}
	if !r.isKnown {
		*r = reach{low: level, high: level, isKnown: true, settled: r.settled}
	}
	r.low = min(r.low, level)
	r.high = max(r.high, level)
	if f.history == nil {
		return
	}
	for _, code := range slices.Backward(f.history.codes[:f.history.numCodes]) {
		if f.isOrdinary(kind, code) {
			f.history.forgetCode(code)
		}
	}
}

// doubtAfterSilence returns the least deviation of the estimate after a reading. Much can happen in a long gap, so
// the reading is believed. But a device that wakes up often sends nonsense first, so a wild one keeps the old level
// within its band.
func (f *Filter) doubtAfterSilence(z *reading) float64 {
	const longGap = 8 // intervals
	if f.intervalsIn(z.gap) < longGap || z.change == 0 || f.habits.kind() == Counter || !f.isWild(z.value) {
		return 0
	}
	return math.Abs(z.value-f.estimate) / 1.9
}
