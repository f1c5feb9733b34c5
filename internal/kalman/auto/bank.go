package auto

import "math"

// bank runs a Kalman filter for each of the models, and mixes them by how well each has lately predicted.
// Since a series may change its ways, a member that falls behind keeps a little weight, and is pulled to the mixture.
type bank struct {
	levels  [numMembers]storedLevel
	seconds [numPaired]storedSecond
	extras  [numExtras]float32 // of the members that are agile or loud
}

// storedLevel and storedSecond are a member between readings.
type (
	storedLevel struct {
		x, p, r float32
		weight  float32
		usual   float32 // the weight over a long time
	}
	storedSecond struct{ v, pxv, pvv float32 }
)

// narrow rounds to a float32. A number that decays would end as a denormal one, which is slow, so it becomes 0.
func narrow(v float64) float32 {
	const least = 1e-36
	if math.Abs(v) < least {
		return 0
	}
	return float32(v)
}

// start forgets everything. Noise is the first guess of a reading's variance, in units.
func (b *bank) start(noise float64) {
	const firstSlopeSpread = 10 // intervals of a slope's drift
	*b = bank{}
	for i := range b.levels {
		r := noise / (1 + models[i].drift) // Each member then expects errors of about the same size.
		b.levels[i] = storedLevel{p: 1, r: float32(r), weight: 1.0 / numMembers, usual: 1.0 / numMembers}
	}
	for i := range b.seconds {
		b.seconds[i].pvv = float32(firstSlopeSpread * models[i].secondDrift)
	}
}

// resume starts with a noise of one unit, and favours the members that would have about the given gain.
func (b *bank) resume(gain float64) {
	const leastApart = 0.01 // This keeps a weight finite.
	b.start(1)
	var weights [numMembers]float64
	var sum float64
	for i := range b.levels {
		drift := models[i].drift + models[i].secondDrift
		apart := math.Abs(2/(1+math.Sqrt(1+4/drift))-gain) + leastApart // The first term is a random walk's gain.
		weights[i] = 1 / (apart * apart)
		sum += weights[i]
	}
	for i := range b.levels {
		weight := float32(weights[i] / sum)
		b.levels[i] = storedLevel{p: float32(gain), r: 1, weight: weight, usual: weight}
	}
}

// advance fills members with the bank as it is a number of intervals later.
func (b *bank) advance(members *[numMembers]member, intervals, swing float64) {
	for i := range members {
		m, stored := &members[i], &b.levels[i]
		m.x = float64(stored.x)
		m.p = float64(stored.p)
		m.r = float64(stored.r)
		if models[i].hasExtra() {
			m.extra = float64(b.extras[models[i].extraPlace])
		}
		m.weight = float64(stored.weight)
		if i < numPaired {
			second := &b.seconds[i]
			m.v = float64(second.v)
			m.pxv = float64(second.pxv)
			m.pvv = float64(second.pvv)
		}
		m.advance(&models[i], intervals, swing)
	}
}

// mixture is the members' common belief, in units.
type mixture struct {
	x, p, r float64 // the level, its variance with the members' disagreement, and the variance of a reading
	gain    float64
}

func mix(members *[numMembers]member) (mixed mixture) {
	for i := range members {
		mixed.x += members[i].weight * members[i].x
	}
	for i := range members {
		m := &members[i]
		apart := m.x - mixed.x
		scale := m.scale(&models[i])
		mixed.p += m.weight * (scale*m.p + apart*apart)
		mixed.r += m.weight * scale
	}
	return mixed
}

// calibrated returns the variance to report. The mixture's own is too large at the lowest and the highest gains,
// because the members at the other end never lose all their weight. In between it is too small, because no model
// describes a real series fully.
func (m *mixture) calibrated() float64 {
	movement := m.gain / (m.gain + bandKnee)
	factor := stillBand + (movingBand-stillBand)*movement
	return m.p * factor / (1 + quickBand*m.gain*m.gain*m.gain)
}

// update applies a reading to members, which advance has filled, and keeps them.
// The levels in the bank and in the mixture then count from that reading.
func (b *bank) update(members *[numMembers]member, z evidence) mixture {
	var sum, gain float64
	for i := range members {
		m := &members[i]
		own := m.update(&models[i], &z)
		m.x -= z.change
		sum += m.weight
		gain += m.weight * own
	}
	per := 1 / sum
	for i := range members {
		members[i].weight *= per
	}
	mixed := mix(members)
	mixed.gain = min(gain*per, 1)
	for i := range members {
		b.keep(i, &members[i], &mixed, z.floor)
	}
	return mixed
}

// keep stores a member. It first allows for the series changing to the member's model,
// by giving the member some weight, and with that weight the mixture's belief.
func (b *bank) keep(i int, m *member, mixed *mixture, floor float64) {
	stored := &b.levels[i]
	fade(&stored.usual, m.weight, 1/usualMemory)
	given := switchRate * (float64(stored.usual) + evenShare/numMembers)
	m.weight = m.weight*(1-switchRate*(1+evenShare)) + given
	part := given / m.weight
	apart := mixed.x - m.x
	mixedP := min((mixed.p+apart*apart)/(m.scale(&models[i])+floor), 1)

	stored.x = narrow(max(-widestLevel, min(m.x+part*apart, widestLevel)))
	stored.p = narrow(m.p + part*(mixedP-m.p))
	stored.r = narrow(m.r)
	if models[i].hasExtra() {
		b.extras[models[i].extraPlace] = narrow(m.extra)
	}
	stored.weight = float32(m.weight)
	if i < numPaired {
		b.seconds[i] = storedSecond{v: narrow(m.v), pxv: narrow(m.pxv * (1 - part)), pvv: narrow(m.pvv)}
	}
}

// widestLevel bounds how far a member's level may be from the last reading, in units.
const widestLevel = 1e3 * widestRange

// moveTo starts every level again at a reading. If the series has been at that level
// before, each member takes as much of that knowledge as its own drift would have left.
func (b *bank) moveTo(known knownLevel) {
	for i := range b.levels {
		share := 0.0 // of the known level
		if known.precision > 0 {
			share = 1 / (1 + 1/known.precision + models[i].drift*recallIntervals)
		}
		b.levels[i].x = narrow(share * known.offset)
		b.levels[i].p = float32(1 - share)
	}
	for i := range b.seconds {
		b.seconds[i].pxv = 0
		if models[i].isSwell {
			b.seconds[i].v = 0
		}
	}
}
