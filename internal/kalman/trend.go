package kalman

// trend is a level with a slope. They gain the variances q and qSlope each second.
type trend struct {
	textbook
	q, qSlope float64
}

var trendParameters = []Parameter{processNoise, {Key: "q_slope", Domain: NotNegative}, sensorNoise}

func newTrend(spec Spec) dynamics {
	return trend{q: spec.Parameters["q"], qSlope: spec.Parameters["q_slope"]}
}

func (m trend) predict(b belief, dt float64) (belief, float64) {
	b.x += b.v * dt
	b.p = max(0, b.p+dt*(2*b.pxv+dt*b.pvv)) + m.q*dt + m.qSlope*dt*dt*dt/3
	b.pxv += dt*b.pvv + m.qSlope*dt*dt/2
	b.pvv += m.qSlope * dt
	return b, 1
}

// canPredict is false across time while nothing is known of the slope.
func (trend) canPredict(b belief, dt float64) bool { return b.sloped || dt <= 0 }

func (m trend) correct(prior belief, reading surprise) (belief, float64) {
	if m.canPredict(prior, reading.dt) {
		return m.textbook.correct(prior, reading)
	}
	// The line goes through the first two points.
	e := reading.error
	r := reading.variance
	dt := reading.dt
	return belief{
		x: prior.x + e, p: r,
		v: e / dt, pxv: r / dt, pvv: min((prior.p+r)/(dt*dt), maxVariance), sloped: true,
	}, 1
}

// smooth takes the step with the 2×2 gain G = P Fᵀ (P⁻)⁻¹.
func (trend) smooth(step backStep) belief {
	const asGoodAsUnknown = 1e7 // times a variance that is known
	b := step.filtered
	later := step.later
	dt := step.dt
	switch {
	case dt == 0:
		return later
	case !b.sloped && !later.sloped:
		return b
	case !b.sloped:
		b.v = later.v
		b.pxv = 0
		b.sloped = true
		b.pvv = asGoodAsUnknown * (later.pvv + later.p/(dt*dt))
	}
	prior, _ := step.model.predict(b, dt)
	determinant := prior.p*prior.pvv - prior.pxv*prior.pxv
	if !(determinant > 0) {
		return b
	}
	row := func(withLevel, withSlope float64) (float64, float64) {
		return (withLevel*prior.pvv - withSlope*prior.pxv) / determinant,
			(withSlope*prior.p - withLevel*prior.pxv) / determinant
	}
	g00, g01 := row(b.p+dt*b.pxv, b.pxv)
	g10, g11 := row(b.pxv+dt*b.pvv, b.pvv)
	dx := step.model.circle.difference(later.x, prior.x)
	dv := later.v - prior.v
	dp := later.p - prior.p
	dpxv := later.pxv - prior.pxv
	dpvv := later.pvv - prior.pvv
	return belief{
		x:      b.x + g00*dx + g01*dv,
		v:      b.v + g10*dx + g11*dv,
		p:      max(0, b.p+g00*g00*dp+2*g00*g01*dpxv+g01*g01*dpvv),
		pxv:    b.pxv + g00*g10*dp + (g00*g11+g01*g10)*dpxv + g01*g11*dpvv,
		pvv:    max(0, b.pvv+g10*g10*dp+2*g10*g11*dpxv+g11*g11*dpvv),
		sloped: true,
	}
}
