package trend

import (
	"math"

	"fleetfilter/internal/binio"
)

// manner is how much a member expects the level and the slope to wander from one reading to the next,
// as a share of the noise's variance.
type manner struct {
	level, slope float64
	// These are the chances, at each reading, that a series takes the manner up, and that it calms down from it to
	// the manner before. Calming down is far likelier, so a new slope is soon averaged over all its readings.
	taking, calming float64
}

var manners = [...]manner{
	{taking: 2e-5},
	{slope: 1e-6, taking: 1.5e-5, calming: 0.003},
	{slope: 5e-5, taking: 1.5e-5, calming: 0.01},
	{slope: 1e-3, taking: 1.5e-5, calming: 0.02},
	{slope: 2e-2, taking: 1.2e-5, calming: 0.05},
	{slope: 0.4, taking: 6e-6, calming: 0.1},
	{slope: 10, taking: 2e-6, calming: 0.1},
	{level: 1, slope: 1e-2, taking: 2e-6},
	{level: 20, taking: 1.3e-5},
}

// allTaking is the sum of their chances to be taken up.
const allTaking = 1e-4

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
		k[i] = member{weight: manners[i].taking / allTaking, belief: belief{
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

// rescale keeps the errors in proportion to the noise, when more has been learned of that.
func (k *bank) rescale(ratio float64) {
	for i := range k {
		k[i].levelVariance *= ratio
		k[i].covariance *= ratio
		k[i].slopeVariance *= ratio
	}
}

// mean leans on the likeliest members more than their weights do. A restless one always keeps a little weight, and
// its errors are so large that they would otherwise hide any slow slope.
func (k *bank) mean() belief {
	mean := k[0].belief
	total := 0.0
	for i := range k {
		weight := k[i].weight * k[i].weight * k[i].weight
		total += weight
		if total > 0 {
			mean.blend(&k[i].belief, weight/total)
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
		fromOthers := manners[i].taking
		if next := i + 1; next < len(k) {
			fromOthers += manners[next].calming * k[next].weight
		}
		m.weight = (1-allTaking-manners[i].calming)*m.weight + fromOthers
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
