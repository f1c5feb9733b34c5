package kalman

import "math"

// belief is a Gaussian over a level x with variance p and, in a model that has one, a slope v.
type belief struct {
	x, p        float64
	v, pxv, pvv float64
	sloped      bool // Two readings at different times have shown a slope.
}

// update conditions b on a reading that is e above c·x and has the variance r.
func (b belief) update(e, c, r float64) (next belief, gain float64) {
	spread := c*c*b.p + r
	if spread == 0 {
		b.x += e / c
		return b, 1 / c
	}
	gain = c * b.p / spread
	b.x += gain * e
	b.p *= r / spread
	b.v += b.pxv / spread * e
	b.pvv = max(0, b.pvv-b.pxv/spread*b.pxv)
	b.pxv *= r / spread
	return b, gain
}

// circle is the period of a circular quantity, such as 360 for degrees. It is 0 for any other quantity.
type circle float64

// difference returns a − b, the short way round.
func (period circle) difference(a, b float64) float64 {
	if period == 0 {
		return a - b
	}
	return math.Remainder(a-b, float64(period))
}

// principal takes the whole turns out of x.
func (period circle) principal(x float64) float64 {
	if period == 0 {
		return x
	}
	x = math.Mod(x, float64(period))
	if x < 0 {
		x += float64(period)
	}
	if x == float64(period) {
		return 0 // A tiny negative x has been rounded up.
	}
	return x
}
