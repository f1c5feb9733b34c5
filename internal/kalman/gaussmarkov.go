package kalman

import "math"

// gaussMarkov is a random walk that is drawn back to its mean, with the time constant tau.
type gaussMarkov struct {
	textbook
	tau, mean, q float64
	circle       circle
}

var gaussMarkovParameters = []Parameter{
	{Key: "tau", Domain: Positive}, {Key: "mean", Domain: AnyNumber}, processNoise, sensorNoise,
}

func newGaussMarkov(spec Spec) dynamics {
	given := spec.Parameters
	return gaussMarkov{tau: given["tau"], mean: given["mean"], q: given["q"], circle: circle(spec.Wrap)}
}

// predict uses Expm1, which stays exact where tau is so long that the model is almost a random walk.
func (m gaussMarkov) predict(b belief, dt float64) (belief, float64) {
	carried := math.Exp(-dt / m.tau)
	b.x += math.Expm1(-dt/m.tau) * m.circle.difference(b.x, m.mean)
	b.p = carried*carried*b.p - m.q*(m.tau*math.Expm1(-2*dt/m.tau))/2
	return b, carried
}
