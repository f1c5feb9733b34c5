package kalman

import "math"

// linear is a state that is multiplied by a at each reading, and that the sensor sees multiplied by c.
type linear struct {
	textbook
	a, c, q float64
}

// The bounds on a and c keep every product of the filter finite.
var linearParameters = []Parameter{
	{Key: "a", Domain: Domain{"a number from -1e20 to 1e20", func(v float64) bool { return math.Abs(v) <= 1e20 }}},
	{Key: "c", Domain: Domain{"a number of size 1e-20 to 1e20", func(v float64) bool {
		return math.Abs(v) >= 1e-20 && math.Abs(v) <= 1e20
	}}},
	processNoise, sensorNoise,
}

func newLinear(spec Spec) dynamics {
	return linear{a: spec.Parameters["a"], c: spec.Parameters["c"], q: spec.Parameters["q"]}
}

func (m linear) scale() float64      { return m.c }
func (linear) stepsPerReading() bool { return true }

func (m linear) predict(b belief, _ float64) (belief, float64) {
	b.x = max(-MaxValue, min(m.a*b.x, MaxValue))
	b.p = m.a*m.a*b.p + m.q
	return b, m.a
}
