package kalman

// ema is an exponential moving average: each reading moves the estimate by the share alpha.
type ema struct {
	textbook
	alpha, r float64
}

var emaParameters = []Parameter{
	{Key: "alpha", Domain: Domain{"a number above 0 and at most 1", func(v float64) bool { return v > 0 && v <= 1 }}},
	{Key: "r", Domain: NotNegative, Optional: true, Default: 1},
}

func newEMA(spec Spec) dynamics { return ema{alpha: spec.Parameters["alpha"], r: spec.Parameters["r"]} }

func (ema) stepsPerReading() bool { return true }

// predict gives the variance at which a Kalman filter's gain is alpha.
func (m ema) predict(b belief, _ float64) (belief, float64) {
	b.p = maxVariance
	if m.alpha < 1 {
		b.p = m.alpha * m.r / (1 - m.alpha)
	}
	return b, 1
}

// correct uses alpha itself, so that the gain is exact and holds even where r is 0.
func (m ema) correct(prior belief, reading surprise) (belief, float64) {
	if reading.isOwn {
		return m.textbook.correct(prior, reading)
	}
	return belief{x: prior.x + m.alpha*reading.error, p: m.alpha * reading.variance}, m.alpha
}

// smooth uses the gain of the steady state, in which this filter is from the start.
func (m ema) smooth(step backStep) belief {
	prior, _ := step.model.predict(step.filtered, step.dt)
	return step.pullLevel(prior, 1-m.alpha)
}
