package track

import (
	"math"

	"fleetfilter/internal/binio"
)

// A phone's fixes are smooth already, and a receiver between tall houses scatters by tens of metres. No one filter
// suits both. So filters of constant velocity run side by side, and are mixed by how well each has lately predicted.

// assumption is what one of those filters takes for granted.
type assumption struct {
	agility float64 // the variance that the velocity gains in a second, in m²/s³
	noise   float64 // the variance of a fix on each axis, in m², if the fix has the usual accuracy
}

var assumptions = [...]assumption{
	{0.001, 0.003}, {0.3, 0.003}, {3, 0.003},
	{0.003, 0.3}, {0.3, 0.1}, {3, 0.3},
	{0.003, 8}, {0.3, 4}, {3, 8},
	{0.01, 100}, {1, 60}, {1, 600},
	{100, 4},
}

const (
	// switchRate is the chance, at each fix, that the receiver or the vehicle changes its ways.
	switchRate = 0.01
	// longestCoast is the seconds for which a prediction keeps its velocity. It never goes more than twice as far.
	longestCoast = 30
)

// motion is the belief of one filter. Both axes have the same covariance.
type motion struct {
	place, velocity point
	pp, pv, vv      float64
	weight          float64
}

type bank [len(assumptions)]motion

// start begins at the origin, at a velocity that is not known. FirstSpeed is its standard deviation.
func (b *bank) start(inaccuracy, firstSpeed float64) {
	for i := range b {
		b[i] = motion{pp: assumptions[i].noise * inaccuracy, vv: firstSpeed * firstSpeed, weight: 1.0 / float64(len(b))}
	}
}

func (b *bank) transfer(c *binio.Codec) {
	for i := range b {
		m := &b[i]
		c.Float64(&m.place.x, &m.place.y, &m.velocity.x, &m.velocity.y, &m.pp, &m.pv, &m.vv, &m.weight)
	}
}

// advance moves each filter on. Through a gap, the velocity dies away, since the vehicle will have turned or stopped.
func (b *bank) advance(dt float64) {
	reach := dt
	if dt > longestCoast {
		reach = longestCoast * (2 - longestCoast/dt)
	}
	lost := 1 - reach/max(dt, reach, math.SmallestNonzeroFloat64)
	for i := range b {
		m := &b[i]
		gained := assumptions[i].agility * dt
		// What the prediction leaves out of the velocity counts as doubt about it.
		m.vv += lost * m.velocity.square() * min(dt, 1)
		m.place = m.place.plus(m.velocity, reach)
		if dt > longestCoast {
			m.velocity = point{}.plus(m.velocity, reach/dt)
		}
		m.pp += dt*(2*m.pv+dt*m.vv) + gained*dt*dt/3
		m.pv += dt*m.vv + gained*dt/2
		m.vv += gained
	}
}

// mix returns the common belief, with the filters' disagreement in its covariance, and the variance of a fix.
func (b *bank) mix() (mixed motion, noise float64) {
	for i := range b {
		m := &b[i]
		mixed.place = mixed.place.plus(m.place, m.weight)
		mixed.velocity = mixed.velocity.plus(m.velocity, m.weight)
		noise += m.weight * assumptions[i].noise
	}
	for i := range b {
		m := &b[i]
		mixed.pp += m.weight * (m.pp + m.place.plus(mixed.place, -1).square()/2)
		mixed.vv += m.weight * (m.vv + m.velocity.plus(mixed.velocity, -1).square()/2)
	}
	return mixed, noise
}

// update applies a fix, from which places count afterwards. Inaccuracy scales its variance.
func (b *bank) update(fix point, inaccuracy float64) (gain float64) {
	const freedom = 6 // The errors follow Student's t, whose heavy tails allow for wild fixes.
	var sum float64
	for i := range b {
		m := &b[i]
		noise := assumptions[i].noise * inaccuracy
		spread := m.pp + noise
		surprise := fix.plus(m.place, -1)
		u := 1 + surprise.square()/(spread*freedom)
		// This is the square root of the likelihood, since the errors of successive fixes are not independent.
		m.weight = (m.weight*(1-switchRate)+switchRate/float64(len(b)))/(math.Sqrt(spread)*u*u) + math.SmallestNonzeroFloat64
		sum += m.weight
		gain += m.weight * m.pp / spread

		m.place = point{}.plus(surprise, -noise/spread)
		m.velocity = m.velocity.plus(surprise, m.pv/spread)
		m.vv = max(m.vv-m.pv*m.pv/spread, 0)
		m.pv *= noise / spread
		m.pp *= noise / spread
	}
	for i := range b {
		b[i].weight /= sum
	}
	return gain / sum
}
