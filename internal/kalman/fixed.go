package kalman

import "math"

// dynamics is what one family with fixed parameters does differently from the
// others. A family embeds textbook, and writes predict and whatever else is special to it.
type dynamics interface {
	// predict moves b ahead by dt. It also returns how much the new level depends on the old one.
	predict(b belief, dt float64) (next belief, carried float64)
	// scale returns the factor from the state to a reading.
	scale() float64
	// stepsPerReading reports whether the state moves with each reading, and not with time.
	stepsPerReading() bool
	// canPredict reports whether enough is known to call a reading an outlier.
	canPredict(b belief, dt float64) bool
	// correct applies a reading to the prediction.
	correct(prior belief, reading surprise) (next belief, gain float64)
	// smooth takes one step of the Rauch–Tung–Striebel smoother, back in time.
	smooth(step backStep) belief
}

// surprise is a reading, as it compares with the prediction.
type surprise struct {
	error    float64 // how far it lies above the expected reading
	variance float64
	isOwn    bool // The variance came with the reading, and is not the model's.
	scale    float64
	dt       float64
}

// textbook is the plain Kalman filter of one level.
type textbook struct{}

func (textbook) scale() float64                  { return 1 }
func (textbook) stepsPerReading() bool           { return false }
func (textbook) canPredict(belief, float64) bool { return true }

func (textbook) correct(prior belief, reading surprise) (belief, float64) {
	return prior.update(reading.error, reading.scale, reading.variance)
}

func (textbook) smooth(step backStep) belief {
	prior, carried := step.model.predict(step.filtered, step.dt)
	return step.pullLevel(prior, carried*step.filtered.p/prior.p)
}

// fixedFamily makes a family of models whose parameters a rule gives. One of them must be r.
func fixedFamily(name string, tag uint8, parameters []Parameter, newDynamics func(Spec) dynamics) Family {
	build := func(c common) Model {
		m := &fixedModel{common: c, dynamics: newDynamics(c.spec), r: c.spec.Parameters["r"]}
		m.scale = m.dynamics.scale()
		return m
	}
	return Family{Name: name, Tag: tag, Parameters: parameters, build: build}
}

type fixedModel struct {
	common
	dynamics dynamics
	r        float64
}

func (m *fixedModel) New() Filter { return &fixedFilter{model: m} }

func (m *fixedModel) Adopt(previous Filter) Filter {
	e := previous.Estimate()
	if e.Count == 0 {
		return m.New()
	}
	if math.IsNaN(e.Variance) {
		e.Variance = m.r
	}
	f := &fixedFilter{model: m, scalarState: m.adopt(e)}
	if old, isFixed := previous.(*fixedFilter); isFixed && old.model.tag == m.tag && old.slope != nil {
		f.slope = new(*old.slope)
	}
	return f
}

func (m *fixedModel) predict(b belief, dt float64) (next belief, carried float64) {
	next, carried = m.dynamics.predict(b, dt)
	next.p = min(next.p, maxVariance)
	return next, carried
}

// varianceOf returns a reading's own variance, or the model's if it has none.
func (m *fixedModel) varianceOf(own float64) float64 {
	if math.IsNaN(own) {
		return m.r
	}
	return own
}

type fixedFilter struct {
	model *fixedModel
	scalarState
}

func (f *fixedFilter) Estimate() Estimate { return f.estimate(&f.model.common) }

func (f *fixedFilter) Noise() float64 { return f.model.r }

func (f *fixedFilter) Current(out *Step) { out.set(Applied, f.current(&f.model.common)) }

func (f *fixedFilter) Predict(dt float64, out *Step) {
	if !f.started() {
		f.Current(out)
		return
	}
	prior, _ := f.model.predict(f.belief(), dt)
	out.set(Applied, f.model.output(prior.x, prior, 0))
}

func (f *fixedFilter) Update(dt float64, z *Observation, out *Step) {
	switch value, own, usable := z.only(); {
	case !usable:
		f.Predict(dt, out)
		out.Verdict = Outlier
	case !f.started():
		out.set(Applied, f.start(&f.model.common, value, f.model.varianceOf(own)))
	default:
		out.set(f.update(dt, value, own))
	}
}

func (f *fixedFilter) update(dt, z, own float64) (Verdict, Output) {
	m := f.model
	prior, _ := m.predict(f.belief(), dt)
	reading := surprise{
		error: m.circle.difference(z, m.scale*prior.x), variance: m.varianceOf(own), isOwn: !math.IsNaN(own),
		scale: m.scale, dt: dt,
	}
	width := m.spec.Gate
	spread := m.scale*m.scale*prior.p + reading.variance
	isBeyond := width > 0 && reading.error*reading.error > width*width*spread && m.dynamics.canPredict(prior, dt)
	switch f.gate.judge(isBeyond, reading.error, dt, f.Interval) {
	case Outlier:
		return Outlier, m.output(prior.x, prior, 0)
	case Reset:
		return Reset, f.startFrom(&m.common, prior.x, z, reading.variance)
	}
	next, gain := m.dynamics.correct(prior, reading)
	f.believe(next)
	f.countReading(dt)
	return Applied, m.output(prior.x, next, gain)
}

func (f *fixedFilter) Restart(z *Observation, out *Step) {
	value, own, usable := z.only()
	if !usable || !f.started() {
		f.Update(0, z, out)
		return
	}
	f.gate.endRun()
	out.set(Reset, f.startFrom(&f.model.common, f.x, value, f.model.varianceOf(own)))
}
