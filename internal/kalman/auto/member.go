package auto

import "math"

// model is what one member of the bank assumes about the series. Its variances are
// multiples of the member's noise, and its time counts in the series' usual intervals.
type model struct {
	drift float64 // the variance that the level gains in an interval

	// The first numPaired members have a second state, which is a slope or a swell.
	secondDrift float64
	damping     float64 // how fast the second state dies away
	isSwell     bool    // It is a passing part of the level, as a motor's load is, and not the level's slope.

	isDaily      bool  // The level moves with the daily cycle.
	isPerReading bool  // Every gap counts as one interval, which suits a device that reports on change.
	isAgile      bool  // It puts a run of large errors down to the series moving faster.
	isLoud       bool  // It puts them down to a burst of noise.
	extraPlace   uint8 // in bank.extras, if it is one of those two
}

func (k *model) hasExtra() bool { return k.isAgile || k.isLoud }

// member is the Kalman filter of one model, as it is worked on. Its levels are in units, from the last reading.
type member struct {
	x, v        float64 // the level, and the second state
	p, pxv, pvv float64 // their covariance, in multiples of r
	r           float64 // the variance of a reading
	extra       float64 // what an agile member adds to its drift, or a loud one to its noise, in multiples of r
	weight      float64
}

// advance moves a member on by a number of intervals, in which the daily cycle has moved by swing.
func (m *member) advance(k *model, intervals, swing float64) {
	if k.isPerReading {
		intervals = 1
	}
	if k.isDaily {
		m.x += swing
	}
	m.p += k.drift * intervals
	if k.isAgile {
		m.p += m.extra
	}
	switch {
	case k.isSwell:
		m.advanceSwell(k, intervals)
	case k.secondDrift > 0:
		m.advanceSlope(k, intervals)
	}
}

func (m *member) advanceSlope(k *model, intervals float64) {
	kept := 1 / (1 + k.damping*intervals) // A damped slope does not carry the level far through a long gap.
	reach := intervals * kept
	m.x += m.v * reach
	m.v *= kept
	m.p += max(-m.p, reach*(2*m.pxv+reach*m.pvv)) + k.secondDrift*intervals*reach*reach/3
	m.pxv = kept*(m.pxv+reach*m.pvv) + k.secondDrift*reach*reach/2
	m.pvv = kept*kept*m.pvv + k.secondDrift*reach
}

func (m *member) advanceSwell(k *model, intervals float64) {
	const longestRise = 2 // intervals after which a swell dies away as fast as it grows
	kept := 1 / (1 + k.damping*intervals)
	lost := 1 - kept
	added := k.secondDrift * min(intervals, longestRise)
	m.x -= lost * m.v
	m.v *= kept
	m.p += max(-m.p, lost*(lost*m.pvv-2*m.pxv)) + added
	m.pxv = kept*(m.pxv-lost*m.pvv) + added + m.extra
	m.pvv = kept*kept*m.pvv + added + m.extra
}

// scale returns the variance of a reading, of which p, pxv and pvv are multiples.
func (m *member) scale(k *model) float64 {
	if k.isLoud {
		return m.r * (1 + m.extra)
	}
	return m.r
}

// evidence is a reading as the bank takes it. Sizes are in units.
type evidence struct {
	change         float64 // from the last reading
	own            float64 // the reading's variance, or NaN
	share          float64 // of the member's noise that it has otherwise
	count          float64 // of readings, with this one
	floor, ceiling float64 // on a member's noise, and on its squared errors
}

// mostExtra keeps a member's variances within a float32.
const mostExtra = 1e6

// update applies a reading, weighs the member by how well it had foreseen that, and returns its gain.
func (m *member) update(k *model, z *evidence) (gain float64) {
	const (
		freedom      = 11
		firstWeighed = 4      // Before this reading the noise is not known well enough.
		leastWeight  = 1e-200 // This keeps the sum of the weights above 0.
	)
	e := z.change - m.x
	scale := m.scale(k) + z.floor
	noise := z.share
	if !math.IsNaN(z.own) {
		noise = max(1/mostExtra, min(z.own/scale, mostExtra*mostExtra))
	}
	memory := noiseMemory
	loudness := 1.0
	if z.count >= firstWeighed {
		variance := scale * (m.p + noise)
		square := e * e / variance
		// This is the square root of the likelihood under Student's t with 11 degrees of freedom. The
		// tails allow for wild errors, and the root for real errors not being independent.
		u := 1 + square/freedom
		m.weight = m.weight/(math.Sqrt(math.Sqrt(variance))*u*u*u) + leastWeight
		if k.isAgile {
			m.hurry(k, square, m.p+noise)
			memory = agileMemory
		} else if k.isLoud {
			m.listen(square)
			loudness += m.extra
			memory = loudMemory
		}
	}
	per := 1 / (m.p + noise)
	m.r += (e*e*per/loudness - m.r) / min(z.count, memory)
	m.r = min(m.r, z.ceiling*max(per, 1/(m.p+1)))
	gain = m.p * per
	m.x += gain * e
	m.v += m.pxv * per * e
	m.pvv = max(0, m.pvv-m.pxv*m.pxv*per)
	m.pxv *= noise * per
	m.p = gain * noise
	return gain
}

// hurry lets an agile member follow faster after an error that is larger than it had expected.
// Square is that error in standard deviations, squared.
func (m *member) hurry(k *model, square, spread float64) {
	m.extra += agileGain * (min(square, agileCap) - 1) * spread
	m.extra = max(0, min(m.extra*(1-agileFade), mostExtra))
	// A part of it counts for this very reading.
	atOnce := min(max(0, square-1)*agileBoost*spread, mostExtra)
	m.p += atOnce
	if k.isSwell {
		m.pxv += atOnce
		m.pvv += atOnce
	}
}

// listen lets a loud member's noise follow its errors within a few readings.
func (m *member) listen(square float64) {
	m.extra += loudGain * (square - loudLevel) * (1 + m.extra)
	m.extra = max(0, min(m.extra, mostExtra))
}
