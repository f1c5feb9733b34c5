package kalman

import "math"

// Filter is the state of one series. The zero value has seen no reading.
type Filter struct {
	belief
	bank     *bank   // Auto only; belief is then the bank's mixture
	interval float64 // the usual seconds between readings; 0 until known
	count    uint16  // readings applied, saturating
	sloped   bool    // Trend has had two readings at different times
	gate     gate
}

// Verdict says what became of a reading.
type Verdict uint8

// The verdicts.
const (
	Applied Verdict = iota
	Outlier
	Reset
)

// Step is a filter's answer to one reading.
type Step struct {
	Predicted, Estimate, Variance, Gain float64
	Verdict                             Verdict
}

// Started reports whether a reading has been applied.
func (f *Filter) Started() bool { return f.count > 0 }

// Interval returns the usual seconds between readings, or 0 if that is not known.
func (f *Filter) Interval() float64 { return f.interval }

// Current returns the estimate as of the last applied reading.
func (f *Filter) Current(m *Model) Step {
	b := f.belief
	if !f.Started() {
		b = belief{x: math.NaN(), p: math.NaN()}
		if m.HasPrior {
			b = belief{x: m.X0, p: m.P0}
		}
	}
	return m.step(b.x, b, 0)
}

// Predict returns what is expected dt after the last applied reading, and changes nothing.
func (f *Filter) Predict(m *Model, dt float64) Step {
	if !f.Started() {
		return f.Current(m)
	}
	var b belief
	if m.Kind == Auto {
		var next forecast
		b = f.forecast(&next, dt)
	} else {
		b, _ = m.predict(f.belief, dt)
	}
	return m.step(b.x, b, 0)
}

// Update takes the reading z, dt after the last applied one. Its variance is r,
// or the model's if r is NaN. An outlier leaves the estimate and its time alone.
func (f *Filter) Update(m *Model, dt, z, r float64) Step {
	r = min(r, maxVariance)
	switch {
	case !(math.Abs(z) <= MaxValue):
		s := f.Predict(m, dt)
		s.Verdict = Outlier
		return s
	case !f.Started():
		return f.first(m, z, r)
	case m.Kind == Auto:
		return f.updateAuto(m, dt, z, r)
	}
	return f.updateFixed(m, dt, z, r)
}

// Restart drops the estimate and starts again from z, as after a jump. What
// auto has learned about the noise stays.
func (f *Filter) Restart(m *Model, z, r float64) Step {
	if !f.Started() || !(math.Abs(z) <= MaxValue) {
		return f.Update(m, 0, z, r)
	}
	f.gate.run = 0
	return f.restart(m, f.x, z, min(r, maxVariance))
}

func (f *Filter) restart(m *Model, predicted, z, r float64) Step {
	c := m.c()
	if m.Kind == Auto {
		f.bank.moveTo(z)
		if math.IsNaN(r) {
			r = f.bank.noise()
		}
	}
	f.belief, f.sloped = belief{x: z / c, p: min(m.variance(r)/(c*c), maxVariance)}, false
	s := m.step(predicted, f.belief, 1/c)
	s.Verdict = Reset
	return s
}

func (f *Filter) first(m *Model, z, r float64) Step {
	c := m.c()
	r, f.count = m.variance(r), 1
	predicted, gain := math.NaN(), 1/c
	f.belief = belief{x: z / c, p: min(r/(c*c), maxVariance)}
	if m.HasPrior {
		if math.IsNaN(r) {
			r = m.P0 // auto knows no noise yet, so the prior counts as one reading
		}
		predicted = m.X0
		f.belief, gain = belief{x: m.X0, p: m.P0}.update(m.difference(z, c*m.X0), c, r)
	}
	if m.Kind == Auto {
		f.bank = newBank(f.x)
	}
	return m.step(predicted, f.belief, gain)
}

func (f *Filter) updateFixed(m *Model, dt, z, own float64) Step {
	c, r := m.c(), m.variance(own)
	prior, _ := m.predict(f.belief, dt)
	e := m.difference(z, c*prior.x)
	diffuse := m.Kind == Trend && !f.sloped && dt > 0
	beyond := m.Gate > 0 && !diffuse && e*e > m.Gate*m.Gate*(c*c*prior.p+r)
	if verdict := f.judge(beyond, e, dt); verdict != Applied {
		return f.setAside(m, verdict, prior, z, own)
	}
	var gain float64
	switch {
	case diffuse:
		// Nothing is known of the slope, so the line goes through both points.
		f.belief = belief{x: prior.x + e, p: r, v: e / dt, pxv: r / dt, pvv: (prior.p + r) / (dt * dt)}
		f.pvv, f.sloped, gain = min(f.pvv, maxVariance), true, 1
	case m.Kind == EMA && math.IsNaN(own):
		f.belief, gain = belief{x: prior.x + m.Alpha*e, p: m.Alpha * r}, m.Alpha
	default:
		f.belief, gain = prior.update(e, c, r)
	}
	f.applied(dt)
	return m.step(prior.x, f.belief, gain)
}

// setAside answers a reading beyond the gate.
func (f *Filter) setAside(m *Model, verdict Verdict, prior belief, z, r float64) Step {
	if verdict == Reset {
		return f.restart(m, prior.x, z, r)
	}
	s := m.step(prior.x, prior, 0)
	s.Verdict = Outlier
	return s
}

// applied counts a reading and learns the usual interval, which one outage cannot drag far.
func (f *Filter) applied(dt float64) {
	if dt > 0 {
		if f.count > 8 && f.interval > 0 {
			dt = min(dt, 20*f.interval)
		}
		if f.interval == 0 {
			f.interval = dt
		}
		f.interval += (dt - f.interval) / float64(min(f.count, 100))
	}
	if f.count < math.MaxUint16 {
		f.count++
	}
}

// Adopt carries the estimate over to another model, which then expects the same reading as the last one did.
func (f *Filter) Adopt(from, to *Model) {
	if !f.Started() {
		return
	}
	if to.Gate == 0 {
		f.gate = gate{}
	}
	if from.Wrap != to.Wrap {
		f.shift(from.principal(f.x) - f.x) // The state of a circular series counts its turns, which no result shows.
	}
	if scale := from.c() / to.c(); scale != 1 {
		f.x = max(-MaxValue, min(scale*f.x, MaxValue))
		f.p = min(scale*scale*f.p, maxVariance)
	}
	if from.Kind == to.Kind {
		return
	}
	f.belief, f.sloped, f.bank = belief{x: f.x, p: f.p}, false, nil
	if to.Kind == Auto {
		f.bank = newBank(f.x)
	} else if math.IsNaN(f.p) {
		f.p = min(to.R/(to.c()*to.c()), maxVariance)
	}
}

// shift moves the estimate, and changes nothing else that is known.
func (f *Filter) shift(by float64) {
	f.x += by
	if f.bank == nil {
		return
	}
	f.bank.last += by
	for i := range f.bank.x {
		f.bank.x[i] += by
	}
}

// variance returns a reading's variance: its own, else the model's. Auto has none.
func (m *Model) variance(own float64) float64 {
	if math.IsNaN(own) && m.Kind != Auto {
		return m.R
	}
	return own
}

func (m *Model) step(predicted float64, b belief, gain float64) Step {
	if b.p >= maxVariance {
		b.p = math.NaN()
	}
	return Step{Predicted: m.principal(m.c() * predicted), Estimate: m.principal(b.x), Variance: b.p, Gain: gain}
}
