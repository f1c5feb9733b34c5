package kalman

import "math"

const (
	gateAfter = 5   // errors seen before auto's gate starts
	startUp   = 20  // errors within which a nonsense start is looked for
	maxSteps  = 1e9 // intervals in one gap; more would overflow a float32
)

// texture is what auto knows about a series besides its members' errors.
type texture struct {
	last    float64 // the last applied reading
	quantum float64 // the smallest change seen; 0 while all readings were equal
	peak    float64 // the largest change of the start-up; 0 once that is over
	burst   float32 // recent squared errors over their expected size
	flagged float32 // the recent share of readings beyond the gate
	calm    uint8   // changes since the last one comparable to peak
}

// floored keeps a variance above that of rounding to the sensor's resolution,
// however long one value repeats. While no spread is known, it returns unknown.
func (t *texture) floored(variance, unknown float64) float64 {
	if t.quantum == 0 {
		return unknown
	}
	return max(variance, t.quantum*t.quantum/12)
}

// resolution returns the last decimal place of z, at most 1. While all readings
// are equal nothing else hints at the sensor's resolution, so only then does the unit matter.
func resolution(z float64) float64 {
	if z == 0 {
		return 1
	}
	place := min(1, math.Pow10(int(math.Floor(math.Log10(math.Abs(z))))))
	for math.Abs(math.Remainder(z, place)) > 1e-12*math.Abs(z) {
		place /= 10
	}
	return place
}

// rounding returns the variance of rounding to z's last decimal place.
func rounding(z float64) float64 {
	place := resolution(z)
	return place * place / 12
}

// forecast is the bank's prediction for one moment.
type forecast struct {
	mixture
	states [numMembers]belief
	noise  float64 // the mixture's estimate of r
}

func (f *Filter) forecast(next *forecast, dt float64) belief {
	steps := 0.0
	if f.interval > 0 && f.bank.n > 2 {
		steps = min(dt/f.interval, maxSteps)
	} else if dt > 0 {
		steps = 1
	}
	for i := range members {
		f.bank.get(i, &next.states[i])
		members[i].predict(&next.states[i], steps)
	}
	f.bank.weigh(&next.mixture)
	prior, noise := next.mean(&next.states)
	next.noise, prior.p = noise, f.bank.floored(prior.p, f.p)
	// Members that step per reading know nothing of gaps, and neither does a floor.
	prior.p += max(steps-1, 0) * members[0].q * f.bank.floored(noise, f.p)
	return prior
}

func (f *Filter) updateAuto(m *Model, dt, z, own float64) Step {
	b := f.bank
	var next forecast
	prior := f.forecast(&next, dt)
	if m.Wrap != 0 {
		z = prior.x + m.difference(z, prior.x)
	}
	e, spread := z-prior.x, prior.p+next.noise
	if !math.IsNaN(own) {
		spread = prior.p + own
	}
	spread = max(spread, b.quantum*b.quantum/4) // a step of two quanta always passes
	if verdict := f.judge(b.isBeyond(m.Gate, z, e, spread), e, dt); verdict != Applied {
		if verdict == Reset && b.quantum > 0 && spread > 0 {
			// A series that jumped often moves on, so for some readings a step as large again passes.
			b.burst = max(b.burst, float32(min(8*e*e/spread/(m.Gate*m.Gate), 1e4)))
		}
		return f.setAside(m, verdict, prior, z, own)
	}
	if spread > 0 && b.quantum > 0 {
		b.burst += (float32(min(e*e/spread, 1e6)) - b.burst) / 8
	}
	f.applied(dt)
	change := math.Abs(z - b.last)
	if m.Wrap != 0 && change < 1e-9*m.Wrap {
		change = 0 // rounding from the unwrapping
	}
	if b.startWasNonsense(change) {
		*b = *newBank(z)
		b.quantum, f.belief = change, belief{x: z, p: change * change}
		s := m.step(prior.x, f.belief, 1)
		s.Verdict = Reset
		return s
	}
	if b.last = z; change > 0 && (change < b.quantum || b.quantum == 0) {
		b.quantum = change
	}
	gain := b.update(&next, z, own)
	posterior, _ := next.mean(&next.states)
	known := f.p // stands until there is a spread to go by
	if !math.IsNaN(own) {
		known = own * gain
		posterior.p = min(posterior.p, own)
	} else if math.IsNaN(known) && b.quantum == 0 {
		known = rounding(z)
	}
	f.belief = belief{x: posterior.x, p: b.floored(posterior.p, known)}
	return m.step(prior.x, f.belief, gain)
}

// update applies z to every member, weighs them again, and returns their mean gain.
func (b *bank) update(next *forecast, z, own float64) (gain float64) {
	const fade = 1 - 1.0/memory
	var gains [numMembers]float64
	for i := range members {
		s, r, share := &next.states[i], 1.0, 1.0
		e := z - s.x
		if !math.IsNaN(own) && next.r[i] > 0 {
			r = max(1e-12, min(own/next.r[i], 1e12))
			// A reading known to be poor says little about the members.
			share = min(1, (s.p+1)/(s.p+r))
		}
		b.sse[i] = b.sse[i]*fade + share*e*e
		// This is belief.update with one division.
		per := 1 / (s.p + r)
		gains[i] = s.p * per
		if s.x, s.p = s.x+gains[i]*e, gains[i]*r; i >= numWalks {
			s.v, s.pvv, s.pxv = s.v+s.pxv*per*e, max(0, s.pvv-s.pxv*per*s.pxv), s.pxv*per*r
		}
		b.set(i, s)
	}
	b.n = b.n*fade + 1
	b.weigh(&next.mixture)
	for i, w := range &next.weight {
		gain += w * gains[i]
	}
	return min(gain, 1)
}

// isBeyond reports whether an error is beyond the gate. The gate is wider while
// few errors have been seen, and in a burst of large ones.
func (b *bank) isBeyond(gate, z, e, spread float64) bool {
	if gate == 0 || b.n < gateAfter {
		return false
	}
	gate *= 1 + 3/float64(b.n)
	beyond := e*e > gate*gate*spread*float64(max(b.burst/2, 1)) // up to 2 is chance
	if b.quantum == 0 {
		// All readings were equal. Changes that come often are the sensor's way, and must be learned.
		beyond = e != 0 && math.Abs(e) > 2.5*min(resolution(z), resolution(b.last)) && b.flagged < 0.2
	}
	if b.flagged -= b.flagged / 16; beyond {
		// So many outliers mean that the noise has grown: let readings in, to learn it.
		if b.flagged += 1.0 / 16; b.flagged > 0.3 {
			b.burst = min(4*max(b.burst, 2), 1e30)
		}
	}
	return beyond
}

// startWasNonsense reports whether a change during the start-up, when there was
// no gate yet, dwarfs all since. It would inflate the learned noise for thousands of readings.
func (b *bank) startWasNonsense(change float64) bool {
	switch {
	case change >= b.peak/20 && b.n < startUp:
		b.peak, b.calm = max(b.peak, change), 0
	case change >= b.peak/20:
		b.peak = 0
	case b.calm < 3:
		b.calm++
	default:
		return change > 0 // repeats alone prove nothing: the peak may be one quantum
	}
	return false
}
