package kalman

import (
	"math"
	"slices"
)

// backStep is one step of the smoother, from a sample to the one before it.
type backStep struct {
	model    *fixedModel
	filtered belief // at the earlier sample, from the readings up to it
	later    belief // at the later sample, from all readings
	dt       float64
}

// pullLevel moves the earlier level by a share of what hindsight has added to the prediction of the later one.
func (s backStep) pullLevel(prior belief, share float64) belief {
	b := s.filtered
	if prior.p == 0 {
		return b
	}
	b.x += share * s.model.circle.difference(s.later.x, prior.x)
	b.p = max(0, b.p+share*share*(s.later.p-prior.p))
	return b
}

// Smooth returns the Rauch–Tung–Striebel estimate and variance at each sample, given all of them. The family
// must not be Auto, and the gate is ignored. A sample whose Z is NaN gets an estimate but adds nothing.
func Smooth(spec Spec, samples []Sample) (estimate, variance []float64) {
	spec.Gate = 0
	m := spec.Model().(*fixedModel)
	filtered, firstKnown := m.filterAll(samples)

	estimate = slices.Repeat([]float64{math.NaN()}, len(samples))
	variance = slices.Clone(estimate)
	step, hasLater := backStep{model: m}, false
	for i := len(samples) - 1; i >= firstKnown; i-- {
		// A model that steps per reading takes no step for a missing one, so that is no link in the chain.
		isLink := !math.IsNaN(samples[i].Z) || !m.dynamics.stepsPerReading()
		smoothed := filtered[i]
		if hasLater && isLink {
			step.filtered = filtered[i]
			smoothed = m.dynamics.smooth(step)
		} else if hasLater {
			smoothed = step.later
		}
		estimate[i] = m.circle.principal(smoothed.x)
		variance[i] = smoothed.p
		if isLink {
			step.later = smoothed
			step.dt = 0
			hasLater = true
		}
		step.dt += samples[i].DT
	}
	return estimate, variance
}

// filterAll returns the belief at each sample, and the first sample at which there is one.
func (m *fixedModel) filterAll(samples []Sample) (filtered []belief, firstKnown int) {
	filtered = make([]belief, len(samples))
	f := &fixedFilter{model: m}
	var scalar Scalar
	var dt float64
	for i, sample := range samples {
		dt += sample.DT
		if math.IsNaN(sample.Z) {
			filtered[i], _ = m.predict(f.belief(), dt)
		} else {
			scalar.Update(f, dt, sample.Z, sample.R)
			filtered[i] = f.belief()
			dt = 0
		}
		if !f.started() {
			firstKnown = i + 1
		}
	}
	return filtered, firstKnown
}
