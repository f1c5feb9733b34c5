package kalman

import "math"

// Auto runs a bank of filters side by side, each with r = 1 and with time in
// units of the series' usual interval, so none depends on the readings' unit.
// It mixes them by how well each has lately predicted.

const (
	numWalks   = 9
	numSlopes  = 3
	numMembers = numWalks + numSlopes
	memory     = 512 // readings over which a member's errors fade
)

// member is one filter of the bank.
type member struct {
	q          float64 // the level's variance per interval
	perReading bool    // steps per reading, not by the clock: suits devices that report on change
	qSlope     float64
	damping    float64 // the share of the slope that fades per interval
}

var members = [numMembers]member{
	{q: 4e-4}, {q: 2.5e-3}, {q: 0.013}, {q: 0.06}, {q: 0.5}, {q: 3}, {q: 12},
	{q: 0.18, perReading: true}, {q: 1.2, perReading: true},
	{q: 0.02, qSlope: 0.003, damping: 0.05},
	{q: 2, qSlope: 0.3, damping: 0.1},
	{q: 3, qSlope: 30, damping: 0.7, perReading: true},
}

// perSpread is one over the variance of each member's prediction error at its
// steady state. A member's mean squared error times this is its estimate of r.
var perSpread = steadySpreads()

func steadySpreads() (spread [numMembers]float64) {
	for i := range members {
		b := belief{p: 1}
		for range 2000 {
			members[i].predict(&b, 1)
			spread[i] = 1 / (b.p + 1)
			b, _ = b.update(0, 1, 1)
		}
	}
	return spread
}

func (m *member) predict(b *belief, steps float64) {
	if m.perReading {
		steps = 1
	}
	b.p += m.q * steps
	if m.qSlope != 0 {
		m.follow(b, steps)
	}
}

func (m *member) follow(b *belief, steps float64) {
	kept := 1 / (1 + m.damping*steps) // damped, so a long gap carries no slope far
	reach := steps * kept
	b.x += b.v * reach
	b.v *= kept
	b.p += max(-b.p, reach*(2*b.pxv+reach*b.pvv)) + m.qSlope*steps*reach*reach/3
	b.pxv = kept*(b.pxv+reach*b.pvv) + m.qSlope*reach*reach/2
	b.pvv = kept*kept*b.pvv + m.qSlope*reach
}

// bank holds the members' states. Their variances are ratios to r, for which
// float32 is enough; whatever is in the readings' unit is float64.
type bank struct {
	x, sse   [numMembers]float64 // level, and faded sum of squared prediction errors
	v        [numSlopes]float64
	p        [numMembers]float32
	pxv, pvv [numSlopes]float32
	texture
}

// start forgets everything, and begins at the level x.
func (b *bank) start(x float64) {
	*b = bank{texture: texture{burst: 1}}
	b.moveTo(x)
}

// shift moves every member's level, and changes nothing else.
func (b *bank) shift(by float64) {
	b.last += by
	for i := range b.x {
		b.x[i] += by
	}
}

// moveTo puts every member where a first reading z would.
func (b *bank) moveTo(z float64) {
	for i := range members {
		b.set(i, &belief{x: z, p: 1, pvv: members[i].qSlope})
	}
	b.last = z
}

func (b *bank) get(i int, s *belief) {
	s.x = b.x[i]
	s.p = float64(b.p[i])
	if j := i - numWalks; j >= 0 {
		s.v = b.v[j]
		s.pxv = float64(b.pxv[j])
		s.pvv = float64(b.pvv[j])
	}
}

func (b *bank) set(i int, s *belief) {
	b.x[i] = s.x
	b.p[i] = float32(s.p)
	if j := i - numWalks; j >= 0 {
		b.v[j] = s.v
		b.pxv[j] = float32(s.pxv)
		b.pvv[j] = float32(s.pvv)
	}
}

// update applies z to every member, weighs them again, and returns their mean gain.
func (b *bank) update(next *forecast, z, own float64) (gain float64) {
	const fade = 1 - 1.0/memory
	var gains [numMembers]float64
	for i := range members {
		s := &next.states[i]
		e := z - s.x
		r, evidence := 1.0, 1.0
		if !math.IsNaN(own) && next.r[i] > 0 {
			r = max(1e-12, min(own/next.r[i], 1e12))
			evidence = min(1, (s.p+1)/(s.p+r)) // A reading that is known to be poor says little about the members.
		}
		b.sse[i] = b.sse[i]*fade + evidence*e*e
		// The rest is belief.update with only one division, which matters twelve times per reading.
		per := 1 / (s.p + r)
		gains[i] = s.p * per
		s.x += gains[i] * e
		s.p = gains[i] * r
		if i >= numWalks {
			s.v += s.pxv * per * e
			s.pvv = max(0, s.pvv-s.pxv*per*s.pxv)
			s.pxv = s.pxv * per * r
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

// mixture is the members' weights, which sum to 1, and their estimates of r.
type mixture struct{ weight, r [numMembers]float64 }

// weigh gives each member the weight sse^(−n/3). For Gaussian errors of unknown
// scale the likelihood has n/2; real errors have heavier tails, and prove less.
func (b *bank) weigh(mix *mixture) {
	best := b.sse[0]
	for _, sse := range b.sse[1:] {
		if sse < best {
			best = sse
		}
	}
	exponent := int(b.n/3 + 1)
	perTerm := 1 / max(float64(b.n)-2, 0.5) // few terms understate the scale
	var sum float64
	for i, sse := range &b.sse {
		w := 1.0
		if sse > best {
			w = power(best/sse, exponent)
		}
		mix.weight[i] = w
		mix.r[i] = sse * perTerm * perSpread[i]
		sum += w
	}
	sum = 1 / sum
	for i := range &mix.weight {
		mix.weight[i] *= sum
	}
}

// power returns x^n for x in [0, 1], or 0 where that is below about 1e-13.
func power(x float64, n int) float64 {
	if (1-x)*float64(n) > 30 {
		return 0
	}
	result := 1.0
	for ; n > 0; n >>= 1 {
		if n&1 == 1 {
			result *= x
		}
		x *= x
	}
	return result
}

// mean combines the members. Its variance is each member's own, scaled by its
// estimate of r, plus the members' disagreement.
func (mix *mixture) mean(states *[numMembers]belief) (b belief, r float64) {
	var offset float64 // from one member, so that equal members give exactly their value
	for i, w := range &mix.weight {
		offset += w * (states[i].x - states[0].x)
	}
	b.x = states[0].x + offset
	for i, w := range &mix.weight {
		apart := states[i].x - b.x
		b.p += w * (mix.r[i]*states[i].p + apart*apart)
		r += w * mix.r[i]
	}
	return b, r
}

// noise returns the learned variance of one reading.
func (b *bank) noise() float64 {
	var mix mixture
	b.weigh(&mix)
	_, r := mix.mean(new([numMembers]belief))
	return b.floored(r, rounding(b.last))
}
