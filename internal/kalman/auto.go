package kalman

import "math"

// autoModel needs no parameters. Each of its filters runs a bank of filters, and learns the noise from their errors.
type autoModel struct{ common }

func newAutoModel(c common) Model { return &autoModel{c} }

func (m *autoModel) New() Filter { return &autoFilter{model: m} }

func (m *autoModel) Adopt(previous Filter) Filter {
	e := previous.Estimate()
	if e.Count == 0 {
		return m.New()
	}
	f := &autoFilter{model: m, scalarState: m.adopt(e)}
	if old, isAuto := previous.(*autoFilter); isAuto {
		f.bank = old.bank
		f.bank.shift(f.x - old.x) // The state of a circular series counts its turns, which an Estimate leaves out.
	} else {
		f.bank.start(f.x)
	}
	return f
}

// autoFilter's own belief is the mixture of its bank.
type autoFilter struct {
	model *autoModel
	scalarState
	bank bank
}

func (f *autoFilter) Estimate() Estimate { return f.estimate(&f.model.common) }

func (f *autoFilter) Current(out *Step) { out.set(Applied, f.current(&f.model.common)) }

func (f *autoFilter) Predict(dt float64, out *Step) {
	if !f.started() {
		f.Current(out)
		return
	}
	var next forecast
	prior := f.forecast(&next, dt)
	out.set(Applied, f.model.output(prior.x, prior, 0))
}

func (f *autoFilter) Update(dt float64, z *Observation, out *Step) {
	switch value, own, usable := z.only(); {
	case !usable:
		f.Predict(dt, out)
		out.Verdict = Outlier
	case !f.started():
		if spec := &f.model.spec; spec.HasPrior && math.IsNaN(own) {
			own = spec.P0 // No noise is known yet, so the prior counts as much as one reading.
		}
		out.set(Applied, f.start(&f.model.common, value, own))
		f.bank.start(f.x)
	default:
		out.set(f.update(dt, value, own))
	}
}

func (f *autoFilter) Restart(z *Observation, out *Step) {
	value, own, usable := z.only()
	if !usable || !f.started() {
		f.Update(0, z, out)
		return
	}
	f.gate.endRun()
	out.set(Reset, f.jumpTo(f.x, value, own))
}

// jumpTo puts the level at the reading z, and keeps what is known of the noise.
func (f *autoFilter) jumpTo(predicted, z, own float64) Output {
	f.bank.moveTo(z)
	if math.IsNaN(own) {
		own = f.bank.noise()
	}
	return f.startFrom(&f.model.common, predicted, z, own)
}

// forecast is the bank's prediction for one moment.
type forecast struct {
	mixture
	states [numMembers]belief
	noise  float64 // the mixture's estimate of r
}

// forecast fills next, and returns its mixture.
func (f *autoFilter) forecast(next *forecast, dt float64) belief {
	const maxSteps = 1e9 // More intervals in one gap would overflow a float32.
	steps := 0.0
	if f.Interval > 0 && f.bank.n > 2 {
		steps = min(dt/f.Interval, maxSteps)
	} else if dt > 0 {
		steps = 1
	}
	for i := range members {
		f.bank.get(i, &next.states[i])
		members[i].predict(&next.states[i], steps)
	}
	f.bank.weigh(&next.mixture)
	prior, noise := next.mean(&next.states)
	next.noise = noise
	prior.p = f.bank.floored(prior.p, f.p)
	// The variance must grow through a gap, though members that step per reading and the floor know nothing of it.
	prior.p += max(steps-1, 0) * members[0].q * f.bank.floored(noise, f.p)
	return prior
}

func (f *autoFilter) update(dt, z, own float64) (Verdict, Output) {
	m, b := f.model, &f.bank
	var next forecast
	prior := f.forecast(&next, dt)
	if m.circle != 0 {
		z = prior.x + m.circle.difference(z, prior.x)
	}
	e, spread := z-prior.x, prior.p+next.noise
	if !math.IsNaN(own) {
		spread = prior.p + own
	}
	spread = max(spread, b.quantum*b.quantum/4) // A step of two quanta always passes the default gate.
	switch f.gate.judge(b.isBeyond(m.spec.Gate, z, e, spread), e, dt, f.Interval) {
	case Outlier:
		return Outlier, m.output(prior.x, prior, 0)
	case Reset:
		b.expectJumps(e, spread, m.spec.Gate)
		return Reset, f.jumpTo(prior.x, z, own)
	}
	b.learnBurst(e, spread)
	f.countReading(dt)

	change := math.Abs(z - b.last)
	if change < 1e-9*float64(m.circle) {
		change = 0 // This is only rounding, from counting the turns.
	}
	if b.startWasNonsense(change) {
		b.start(z)
		b.quantum = change
		f.belief = belief{x: z, p: change * change}
		return Reset, m.output(prior.x, f.belief, 1)
	}
	b.learnQuantum(z, change)
	gain := b.update(&next, z, own)
	f.mix(&next, z, own, gain)
	return Applied, m.output(prior.x, f.belief, gain)
}

// mix makes the filter's belief the mixture of the members, which have just applied the reading z.
func (f *autoFilter) mix(updated *forecast, z, own, gain float64) {
	posterior, _ := updated.mean(&updated.states)
	withNoSpread := f.p // This variance stands while all readings are equal.
	if !math.IsNaN(own) {
		withNoSpread = own * gain
		posterior.p = min(posterior.p, own)
	} else if math.IsNaN(withNoSpread) && f.bank.quantum == 0 {
		withNoSpread = rounding(z)
	}
	f.belief = belief{x: posterior.x, p: f.bank.floored(posterior.p, withNoSpread)}
}
