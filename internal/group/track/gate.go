package track

import (
	"math"

	"fleetfilter/internal/binio"
)

const (
	gateWidth = 6  // standard deviations
	gateFloor = 40 // Even a good receiver moves so many metres when it gains or loses a satellite.
)

// reach returns the metres that a vehicle which was at rest can have gone in so many seconds.
func reach(seconds float64) float64 {
	const (
		acceleration        = 2 // m/s²
		roadSpeed, airSpeed = 60, 300
		shortestFlight      = 1200 // seconds
	)
	if seconds > shortestFlight {
		return airSpeed * seconds
	}
	return min(acceleration*seconds/2, roadSpeed) * seconds
}

// isJump reports whether a fix is far both from the prediction and from the last fix, which is the origin.
// The second test lets a vehicle stop or turn more sharply than the filters had expected.
// Variance is that of the fix about the prediction, and age the seconds that the vehicle has had to get there.
func isJump(fix, predicted point, variance, accuracy, age float64) bool {
	limit := gateFloor + reach(age) + gateWidth*math.Sqrt(variance)
	if accuracy > 0 {
		limit += accuracy
	}
	return fix.plus(predicted, -1).length() > limit && fix.length() > limit
}

// doubt is the run of fixes that the gate has set aside.
type doubt struct {
	last     vector
	age      float64 // seconds since the last fix, whether or not that was set aside
	agreeing uint8   // fixes in a row that one vehicle could have given
	all      uint8

	// refuted is the last place that was set aside before the track went on without it, or zero.
	// Trackers fall back on such a place again and again: where they started, or where a radio mast is.
	refuted vector
}

func (d *doubt) transfer(c *binio.Codec) {
	d.last.transfer(c)
	c.Float64(&d.age)
	c.Uint8(&d.agreeing, &d.all)
	d.refuted.transfer(c.Since(3))
}

// dismiss ends the run, because a fix has been applied.
func (d *doubt) dismiss() {
	refuted := d.refuted
	if d.all > 0 {
		refuted = d.last
	}
	*d = doubt{refuted: refuted}
}

func (d *doubt) isRefuted(place vector) bool { return d.refuted.metresTo(place) <= gateFloor }

// hasRefused reports whether the gate has set a fix at this place aside before.
func (d *doubt) hasRefused(place vector) bool {
	return d.isRefuted(place) || d.all > 0 && d.last.metresTo(place) <= gateFloor
}

// speedTo returns the m/s that it takes to get to a place from the last one that was set aside.
func (d *doubt) speedTo(place vector) float64 {
	return max(d.last.metresTo(place)-gateFloor, 0) / max(d.age, math.SmallestNonzeroFloat64)
}

// isSettledBy counts a fix, and reports whether the track must start again there, so that it never locks up.
func (d *doubt) isSettledBy(place vector) bool {
	const (
		enoughAgreeing = 3
		enoughOfAny    = 10
		fastest        = 100 // m/s
	)
	if d.all == 0 || d.speedTo(place) > fastest {
		d.agreeing = 0
	}
	// A receiver that has a fix gives a new place each time. One that repeats itself bears nothing out.
	isRepeat := d.all > 0 && place == d.last
	if !isRepeat && !d.isRefuted(place) {
		d.agreeing++
	}
	d.all++
	d.last = place
	d.age = 0
	return d.agreeing >= enoughAgreeing || d.all >= enoughOfAny
}
