package kalman

import "math"

// History is what a filter knows of its series that holds under any model.
type History struct {
	Interval float64 // the usual seconds between readings; 0 until that is known
	Count    uint16  // of readings applied; it stops at its highest value
	gate     gate
}

// countReading notes a reading that came dt after the last one.
func (h *History) countReading(dt float64) {
	const (
		trusted     = 8   // readings after which the interval is trusted
		longestStep = 20  // intervals that one gap counts for, so that an outage does not drag the interval far
		memory      = 100 // readings over which it is averaged
	)
	if dt > 0 {
		if h.Count > trusted && h.Interval > 0 {
			dt = min(dt, longestStep*h.Interval)
		}
		if h.Interval == 0 {
			h.Interval = dt
		}
		h.Interval += (dt - h.Interval) / float64(min(h.Count, memory))
	}
	if h.Count < math.MaxUint16 {
		h.Count++
	}
}

// scalarState is what every filter of one quantity has.
type scalarState struct {
	x, p  float64
	slope *slope // nil until one is known. Most models never have one, and a million series would pay for its room.
	History
}

// slope is the rest of a belief.
type slope struct{ v, pxv, pvv float64 }

func (s *scalarState) belief() belief {
	if s.slope == nil {
		return belief{x: s.x, p: s.p}
	}
	return belief{x: s.x, p: s.p, v: s.slope.v, pxv: s.slope.pxv, pvv: s.slope.pvv, sloped: true}
}

func (s *scalarState) believe(b belief) {
	s.x = b.x
	s.p = b.p
	if !b.sloped {
		s.slope = nil
		return
	}
	if s.slope == nil {
		s.slope = new(slope)
	}
	*s.slope = slope{v: b.v, pxv: b.pxv, pvv: b.pvv}
}

func (s *scalarState) started() bool { return s.Count > 0 }

// current describes the estimate, or the prior while there is none.
func (s *scalarState) current(m *common) Output {
	switch {
	case s.started():
		return m.output(s.x, s.belief(), 0)
	case m.spec.HasPrior:
		return m.output(m.spec.X0, belief{x: m.spec.X0, p: m.spec.P0}, 0)
	}
	return m.output(math.NaN(), belief{x: math.NaN(), p: math.NaN()}, 0)
}

// start takes the first reading z, whose variance is r.
func (s *scalarState) start(m *common, z, r float64) Output {
	s.Count = 1
	if !m.spec.HasPrior {
		return s.startFrom(m, math.NaN(), z, r)
	}
	prior := belief{x: m.spec.X0, p: m.spec.P0}
	next, gain := prior.update(m.circle.difference(z, m.scale*prior.x), m.scale, r)
	s.believe(next)
	return m.output(prior.x, next, gain)
}

// startFrom believes only the reading z, whose variance is r.
func (s *scalarState) startFrom(m *common, predicted, z, r float64) Output {
	s.believe(belief{x: z / m.scale, p: min(r/(m.scale*m.scale), maxVariance)})
	return m.output(predicted, s.belief(), 1/m.scale)
}

func (s *scalarState) estimate(m *common) Estimate {
	return Estimate{
		Reading: m.circle.principal(m.scale * s.x), Variance: m.scale * m.scale * s.p, History: s.History,
	}
}

// adopt returns the state in which a model expects what an estimate does.
func (m *common) adopt(e Estimate) scalarState {
	s := scalarState{History: e.History}
	s.x = max(-MaxValue, min(e.Reading/m.scale, MaxValue))
	s.p = min(e.Variance/(m.scale*m.scale), maxVariance)
	if m.spec.Gate == 0 {
		s.gate = gate{}
	}
	return s
}

// only returns the one reading of an observation, and reports whether it is small enough to be applied.
func (z *Observation) only() (value, variance float64, usable bool) {
	return z.Values[0], min(z.Variances[0], maxVariance), math.Abs(z.Values[0]) <= MaxValue
}

// Scalar drives filters of one quantity with plain numbers. It owns
// the slices that they need, so that nothing is allocated. The zero value is ready.
type Scalar struct {
	value, variance [1]float64
	observation     Observation
	step            Step
}

// Current is Filter.Current.
func (s *Scalar) Current(f Filter) Output {
	f.Current(&s.step)
	return s.step.Outputs[0]
}

// Predict is Filter.Predict.
func (s *Scalar) Predict(f Filter, dt float64) Output {
	f.Predict(dt, &s.step)
	return s.step.Outputs[0]
}

// Update is Filter.Update for the reading z, whose own variance is r or NaN.
func (s *Scalar) Update(f Filter, dt, z, r float64) (Output, Verdict) {
	f.Update(dt, s.observe(z, r), &s.step)
	return s.step.Outputs[0], s.step.Verdict
}

// Restart is Filter.Restart for the reading z, whose own variance is r or NaN.
func (s *Scalar) Restart(f Filter, z, r float64) (Output, Verdict) {
	f.Restart(s.observe(z, r), &s.step)
	return s.step.Outputs[0], s.step.Verdict
}

func (s *Scalar) observe(z, r float64) *Observation {
	s.value[0] = z
	s.variance[0] = r
	s.observation = Observation{Values: s.value[:], Variances: s.variance[:]}
	return &s.observation
}
