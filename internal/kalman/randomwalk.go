package kalman

import "math"

// randomWalk is a level that gains the variance q each second.
type randomWalk struct {
	textbook
	q float64
}

var randomWalkParameters = []Parameter{processNoise, sensorNoise}

func newRandomWalk(spec Spec) dynamics { return randomWalk{q: spec.Parameters["q"]} }

func (m randomWalk) predict(b belief, dt float64) (belief, float64) {
	b.p += m.q * dt
	return b, 1
}

// SteadyState returns the variance and gain at which a random walk settles when
// it gains the variance step between readings of variance r:
// P = (−Q + √(Q² + 4Qr))/2 and K = (P+Q)/(P+Q+r).
func SteadyState(step, r float64) (p, gain float64) {
	if step == 0 {
		return 0, 0
	}
	gain = 2 / (1 + math.Sqrt(1+4*r/step)) // This form subtracts nothing, so it loses no digits.
	return gain * r, gain
}
