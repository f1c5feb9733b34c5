package meter

import (
	"math"

	"fleetfilter/internal/binio"
)

// flow is how fast a counter counts. A counter has no noise but its resolution. So one that moves by many
// of its digits in a pause gives its rate at once, and a coarse one is averaged over its last few digits.
type flow struct {
	isKnown        bool
	rate, variance float64 // for each second

	resolution      float64 // the smallest rise, or difference of two, so far; 0 until there is one
	lastRise        float64
	amount, seconds float64 // two fading sums, up to the last rise
	idle            float64 // the seconds since then
}

func (f *flow) transfer(c *binio.Codec) {
	c.Bool(&f.isKnown)
	c.Float64(&f.rate, &f.variance, &f.resolution, &f.lastRise, &f.amount, &f.seconds, &f.idle)
}

// take takes what was counted in some seconds.
func (f *flow) take(rise, seconds float64) {
	switch {
	case seconds == 0:
		f.amount += rise
		return
	case rise == 0:
		f.standStill(seconds)
	default:
		f.rise(rise, seconds)
	}
	f.isKnown = true
}

// standStill bounds the rate by the digit that has not come. Once that is clearly overdue, the flow has stopped.
func (f *flow) standStill(seconds float64) {
	const overdue = 2 // digits
	f.idle += seconds
	most := f.resolution / f.idle
	if f.amount*f.idle >= overdue*f.resolution*f.seconds {
		f.amount = 0
		f.seconds = 0
		f.rate = 0
	}
	if f.rate == 0 || f.rate > most {
		f.rate = min(f.rate, most)
		f.variance = most * most / 3
	}
}

func (f *flow) rise(rise, seconds float64) {
	const digitsAveraged = 4
	f.learnResolution(rise)
	span := f.idle + seconds
	f.idle = 0
	kept := math.Exp(-rise / (digitsAveraged * f.resolution))
	f.amount = kept*f.amount + rise
	f.seconds = kept*f.seconds + span
	// The average stands only if this pause alone allows it.
	const rounding = 1.001
	if math.Abs(f.amount/f.seconds*seconds-rise) > rounding*f.resolution {
		f.amount = rise
		f.seconds = span
		if rise > rounding*f.resolution {
			f.seconds = seconds
		}
	}
	f.rate = f.amount / f.seconds
	f.variance = f.resolution * f.resolution / (6 * f.seconds * f.seconds)
}

func (f *flow) learnResolution(rise float64) {
	const rounding = 1e-6 // A smaller share is no digit, but an error of the arithmetic.
	if f.resolution == 0 || rise < f.resolution {
		f.resolution = rise
	}
	if difference := math.Abs(rise - f.lastRise); difference > rounding*rise {
		f.resolution = min(f.resolution, difference)
	}
	f.lastRise = rise
}
