package kalman

import (
	"math"
	"slices"
)

// SmoothBothWays smooths with any scalar filter, by running it forwards and backwards (Fraser and Potter, 1969). One
// direction's estimate and the other's prediction rest on different readings, so they add up by their precision.
//
// Nothing is carried across a Fresh sample. The first unsound samples may hold nonsense, and only the backward
// filter sees them, since it has a gate by then. An estimate is NaN where neither filter knows anything.
func SmoothBothWays(spec Spec, samples []Sample, unsound int) (estimate, variance []float64) {
	spec.HasPrior = false // The readings after the first say more than a prior does.
	sound := len(samples) - unsound
	forwards := make([]view, unsound, len(samples))
	forwards = append(forwards, viewsOf(spec, samples[unsound:], sound)...)
	reversed := reverse(samples)
	if unsound > 0 {
		reversed[sound].Fresh = false // The gate decides whether the start lies at another level.
	}
	backwards := viewsOf(spec, reversed, sound)
	slices.Reverse(backwards)

	round := circle(spec.Wrap)
	estimate = make([]float64, len(samples))
	variance = make([]float64, len(samples))
	for i := range samples {
		forward, backward := &forwards[i], &backwards[i]
		one := forward.after.plus(backward.before, round)
		other := backward.after.plus(forward.before, round)
		// Both use each reading once. Their mean treats the two directions alike.
		mean := one.plus(other, round)
		switch {
		case !forward.isSettled && backward.isSettled && other.precision > 0:
			mean = other
		case forward.isSettled && !backward.isSettled && one.precision > 0:
			mean = one
		case one.precision > 0 && other.precision > 0:
			mean.precision /= 2
		}
		estimate[i] = math.NaN()
		if mean.precision > 0 {
			estimate[i] = round.principal(mean.level)
			variance[i] = 1 / mean.precision
		}
	}
	return estimate, variance
}

// knowledge is a level with the inverse of its variance. It is empty if that is 0.
type knowledge struct{ level, precision float64 }

func knowledgeOf(step *Step) knowledge {
	const leastVariance = 1e-300 // The sum of a few precisions must stay finite.
	out := &step.Outputs[0]
	if math.IsNaN(out.Estimate) || math.IsNaN(out.Variance) {
		return knowledge{}
	}
	return knowledge{level: out.Estimate, precision: 1 / max(out.Variance, leastVariance)}
}

// plus joins two independent pieces of knowledge.
func (k knowledge) plus(other knowledge, round circle) knowledge {
	switch {
	case k.precision == 0:
		return other
	case other.precision == 0:
		return k
	}
	apart := other.level - k.level
	if round != 0 {
		apart = math.Remainder(apart, float64(round))
	}
	precision := k.precision + other.precision
	return knowledge{level: k.level + apart*(other.precision/precision), precision: precision}
}

// view is what one direction knows at a sample, before and after it takes that sample.
type view struct {
	before, after knowledge
	isSettled     bool // The filter has had enough readings to know their noise.
}

// viewsOf filters samples in their order. The first sound ones are known to be no spikes.
func viewsOf(spec Spec, samples []Sample, sound int) []view {
	const settledAfter = 10 // readings
	filter := spec.Model().New()
	views := make([]view, len(samples))
	z := Observation{Values: make([]float64, 1), Variances: make([]float64, 1)}
	var step Step
	var dt float64
	var applied int
	isCut := false // A jump lies between the filter's level and this sample.
	for i, sample := range samples {
		v := &views[i]
		v.isSettled = applied >= settledAfter
		dt += sample.DT
		isCut = isCut || sample.Fresh
		if v.isSettled && !isCut {
			filter.Predict(dt, &step)
			v.before = knowledgeOf(&step)
		}
		if math.IsNaN(sample.Z) {
			v.after = v.before
			continue
		}
		z.Values[0] = sample.Z
		z.Variances[0] = sample.R
		if isCut {
			filter.Restart(&z, &step)
		} else {
			filter.Update(dt, &z, &step)
		}
		isCut = false
		if step.Verdict == Outlier && i < sound {
			// This direction meets a jump that was none for the other, so its level says nothing here.
			*v = view{}
			continue
		}
		v.after = knowledgeOf(&step)
		if step.Verdict == Reset {
			v.before = knowledge{}
		}
		if step.Verdict != Outlier {
			dt = 0
			applied++
		}
	}
	return views
}

// reverse returns samples in the opposite order. A gap or a jump lies between two samples, so it changes hands.
func reverse(samples []Sample) []Sample {
	reversed := slices.Clone(samples)
	for i := range reversed {
		reversed[i].DT = 0
		reversed[i].Fresh = false
		if i+1 < len(samples) {
			reversed[i].DT = samples[i+1].DT
			reversed[i].Fresh = samples[i+1].Fresh
		}
	}
	slices.Reverse(reversed)
	return reversed
}
