package trend

import (
	"math"

	"fleetfilter/internal/binio"
)

// manner is how much a member expects the level and the slope to wander from one reading to the next,
// as a share of the noise's variance. Its prior is how likely a series is to take that manner up.
type manner struct{ level, slope, prior float64 }

var manners = [...]manner{
	{slope: 0, prior: 0.2},
	{slope: 1e-6, prior: 0.15},
	{slope: 5e-5, prior: 0.15},
	{slope: 1e-3, prior: 0.15},
	{slope: 2e-2, prior: 0.12},
	{slope: 0.4, prior: 0.06},
	{slope: 10, prior: 0.02},
	{level: 1, slope: 1e-5, prior: 0.02},
	{level: 20, prior: 0.13},
}

// fickleness is the chance, at each reading, that a series takes up a manner anew.
const fickleness = 0.003

// belief is a level and a slope with their errors. The level counts from the last reading.
type belief struct {
	level, slope                             float64
	levelVariance, covariance, slopeVariance float64
}

func (b *belief) advance(seconds float64) {
	b.level += b.slope * seconds
	b.levelVariance += seconds * (2*b.covariance + seconds*b.slopeVariance)
	b.covariance += seconds * b.slopeVariance
}

// blend makes b the mixture of itself and another belief, which has a share.
func (b *belief) blend(other *belief, share float64) {
	level, slope := other.level-b.level, other.slope-b.slope
	spread := share * (1 - share)
	b.level += share * level
	b.slope += share * slope
	b.levelVariance += share*(other.levelVariance-b.levelVariance) + spread*level*level
	b.covariance += share*(other.covariance-b.covariance) + spread*level*slope
	b.slopeVariance += share*(other.slopeVariance-b.slopeVariance) + spread*slope*slope
}

type member struct {
	belief
	weight float64
}

// bank is an interacting multiple model filter, with a member for each manner.
type bank [len(manners)]member

func (k *bank) transfer(c *binio.Codec) {
	for i := range k {
		m := &k[i]
		c.Float64(&m.level, &m.slope, &m.levelVariance, &m.covariance, &m.slopeVariance, &m.weight)
	}
}

// start takes the slope between two readings that are some seconds apart.
func (k *bank) start(slope, seconds, noise float64) {
	for i := range k {
		k[i] = member{weight: manners[i].prior, belief: belief{
			slope: slope, levelVariance: noise, covariance: noise / seconds, slopeVariance: 2 * noise / (seconds * seconds),
		}}
	}
}

// jump moves the level to the next reading, and keeps the slope.
func (k *bank) jump(noise float64) {
	for i := range k {
		k[i].level = 0
		k[i].levelVariance = noise
		k[i].covariance = 0
	}
}

func (k *bank) mean() belief {
	mean := k[0].belief
	total := k[0].weight
	for i := 1; i < len(k); i++ {
		total += k[i].weight
		if total > 0 {
			mean.blend(&k[i].belief, k[i].weight/total)
		}
	}
	return mean
}

// wander returns by how much the level is expected to stray in so many pauses, as a share of the noise's variance.
func (k *bank) wander(pauses float64) (share float64) {
	for i := range k {
		share += k[i].weight * pauses * (manners[i].level + manners[i].slope*pauses*pauses/3)
	}
	return share
}

// update takes a reading that differs by a change from the one some seconds before.
func (k *bank) update(seconds, interval, change, noise float64) {
	mean := k.mean()
	pauses := seconds / interval
	total := 0.0
	for i := range k {
		m := &k[i]
		fromOthers := fickleness * manners[i].prior
		m.weight = (1-fickleness)*m.weight + fromOthers
		m.blend(&mean, fromOthers/m.weight)
		m.advance(seconds)
		bending := manners[i].slope * noise * pauses
		m.levelVariance += manners[i].level*noise*pauses + bending*pauses*pauses/3
		m.covariance += bending * pauses / (2 * interval)
		m.slopeVariance += bending / (interval * interval)
		m.weight *= m.correct(change, noise)
		total += m.weight
	}
	for i := range k {
		k[i].weight /= total
	}
}

// correct is the update of a Kalman filter. It returns a number that is in proportion to the reading's likelihood.
func (b *belief) correct(change, noise float64) float64 {
	miss := change - b.level
	variance := b.levelVariance + noise
	kept := noise / variance
	slopeGain := b.covariance / variance
	b.level = -kept * miss
	b.slope += slopeGain * miss
	b.slopeVariance = max(b.slopeVariance-slopeGain*b.covariance, 0)
	b.covariance *= kept
	b.levelVariance *= kept
	const mostSurprise = 300 // Some weight must be left.
	return math.Sqrt(kept) * math.Exp(-min(miss*miss/(2*variance), mostSurprise))
}
