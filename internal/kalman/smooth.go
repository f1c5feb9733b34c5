package kalman

import "math"

// Smooth returns the Rauch–Tung–Striebel estimate and variance at each sample,
// given all of them. The model is not Auto, and its gate is ignored. A sample
// whose Z is NaN gets an estimate but adds nothing.
func Smooth(model Model, samples []Sample) (estimate, variance []float64) {
	m := &model
	m.Gate = 0
	filtered, known := make([]belief, len(samples)), make([]bool, len(samples))
	var f Filter
	var dt float64
	for i, s := range samples {
		if dt += s.DT; !math.IsNaN(s.Z) {
			f.Update(m, dt, s.Z, s.R)
			filtered[i], dt = f.belief, 0
		} else {
			filtered[i], _ = m.predict(f.belief, dt)
		}
		if known[i] = f.Started(); m.Kind == Trend && !f.sloped {
			filtered[i].pvv = math.Inf(1)
		}
	}

	estimate, variance = make([]float64, len(samples)), make([]float64, len(samples))
	var later belief // the smoothed state at the next sample that has one
	haveLater := false
	dt = 0
	for i := len(samples) - 1; i >= 0; i-- {
		b := filtered[i]
		// Per-reading models take no step for a missing reading, so it is no link in the chain.
		link := !math.IsNaN(samples[i].Z) || m.Kind != Linear && m.Kind != EMA
		switch {
		case !known[i]:
			b = belief{x: math.NaN(), p: math.NaN()}
		case haveLater && !link:
			b = later
		case haveLater && m.Kind == Trend:
			b = m.smoothTrend(b, later, dt)
		case haveLater:
			b = m.smoothLevel(b, later, dt)
		}
		estimate[i], variance[i] = m.principal(b.x), b.p
		if link {
			later, haveLater, dt = b, true, 0
		}
		dt += samples[i].DT
	}
	return estimate, variance
}

func (m *Model) smoothLevel(b, later belief, dt float64) belief {
	prior, a := m.predict(b, dt)
	if prior.p == 0 {
		return b
	}
	g := a * b.p / prior.p
	if m.Kind == EMA {
		g = 1 - m.Alpha // the steady state's, which holds from the start
	}
	b.x += g * m.difference(later.x, prior.x)
	b.p = max(0, b.p+g*g*(later.p-prior.p))
	return b
}

// smoothTrend is the same step with the 2×2 gain G = P Fᵀ (P⁻)⁻¹.
func (m *Model) smoothTrend(b, later belief, dt float64) belief {
	if dt == 0 {
		return later
	}
	if math.IsInf(b.pvv, 1) {
		if math.IsInf(later.pvv, 1) {
			return b
		}
		b.v, b.pxv, b.pvv = later.v, 0, 1e7*(later.pvv+later.p/(dt*dt)) // as good as diffuse
	}
	prior, _ := m.predict(b, dt)
	det := prior.p*prior.pvv - prior.pxv*prior.pxv
	if !(det > 0) {
		return b
	}
	row := func(withLevel, withSlope float64) (float64, float64) {
		return (withLevel*prior.pvv - withSlope*prior.pxv) / det, (withSlope*prior.p - withLevel*prior.pxv) / det
	}
	g00, g01 := row(b.p+dt*b.pxv, b.pxv)
	g10, g11 := row(b.pxv+dt*b.pvv, b.pvv)
	dx, dv := m.difference(later.x, prior.x), later.v-prior.v
	dp, dpxv, dpvv := later.p-prior.p, later.pxv-prior.pxv, later.pvv-prior.pvv
	return belief{
		x:   b.x + g00*dx + g01*dv,
		v:   b.v + g10*dx + g11*dv,
		p:   max(0, b.p+g00*g00*dp+2*g00*g01*dpxv+g01*g01*dpvv),
		pxv: b.pxv + g00*g10*dp + (g00*g11+g01*g10)*dpxv + g01*g11*dpvv,
		pvv: max(0, b.pvv+g10*g10*dp+2*g10*g11*dpxv+g11*g11*dpvv),
	}
}
