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
func isJump(fix point, predicted *motion, noise, accuracy, age float64) bool {
	limit := gateFloor + reach(age) + gateWidth*math.Sqrt(predicted.pp+noise)
	if accuracy > 0 {
		limit += accuracy
	}
	return fix.plus(predicted.place, -1).length() > limit && fix.length() > limit
}

// doubt is the run of fixes that the gate has set aside.
type doubt struct {
	last     vector
	age      float64 // seconds since that one
	agreeing uint8   // fixes in a row that one vehicle could have given
	all      uint8
}

func (d *doubt) transfer(c *binio.Codec) {
	d.last.transfer(c)
	c.Float64(&d.age)
	c.Uint8(&d.agreeing, &d.all)
}

// isSettledBy counts a fix, and reports whether the track must start again there, so that it never locks up.
func (d *doubt) isSettledBy(place vector) bool {
	const (
		enoughAgreeing = 3
		enoughOfAny    = 10
		fastest        = 100 // m/s
	)
	if d.all == 0 || d.last.metresTo(place) > gateFloor+fastest*d.age {
		d.agreeing = 0
	}
	d.agreeing++
	d.all++
	d.last = place
	d.age = 0
	return d.agreeing >= enoughAgreeing || d.all >= enoughOfAny
}
