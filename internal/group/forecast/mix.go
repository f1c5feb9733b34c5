package forecast

import (
	"math"

	"fleetfilter/internal/binio"
)

// band is a forecast, and the range that holds the reading 95 times in 100.
type band struct{ middle, low, high float64 }

// promise is a forecast that has not come due.
type promise struct {
	due     float64
	guesses guesses
	band
}

// promisesPerHorizon bounds the memory, whatever the horizon.
const promisesPerHorizon = 16

// mix weighs the experts by how well each has done at the horizon, and learns the band from its own errors.
type mix struct {
	promises [promisesPerHorizon + 2]promise
	waiting  uint8 // the promises that are in use, oldest first
	losses   [len(guesses{})]average
	scale    average // of the mix's own absolute error
	// below and above are the sides of the band, in scales.
	below, above float64
}

func newMix() mix { return mix{below: 3, above: 3} }

func (m *mix) transfer(c *binio.Codec) {
	c.Uint8(&m.waiting)
	m.waiting = min(m.waiting, uint8(len(m.promises)))
	for i := range m.promises {
		p := &m.promises[i]
		c.Float64(&p.due, &p.middle, &p.low, &p.high)
		c.Floats(p.guesses[:])
	}
	for i := range m.losses {
		transferAverages(c, &m.losses[i])
	}
	transferAverages(c, &m.scale)
	c.Float64(&m.below, &m.above)
}

// forecast mixes the guesses. Until enough promises have come due, it goes by a first guess and its scale.
func (m *mix) forecast(all *guesses, first, firstScale float64) band {
	const leastSettled = 4 // The earliest were made when all experts knew the same.
	middle, scale := m.blend(all), m.scale.mean
	if m.scale.weight < leastSettled {
		middle, scale = first, max(scale, firstScale)
	}
	return band{middle: middle, low: middle - m.below*scale, high: middle + m.above*scale}
}

func (m *mix) blend(all *guesses) float64 {
	best := math.Inf(1)
	for _, loss := range m.losses {
		best = min(best, loss.mean)
	}
	if m.losses[0].mean == 0 {
		return all[0]
	}
	var sum, total float64
	for i, loss := range m.losses {
		weight := 1.0
		if loss.mean > best {
			weight = twelfthPower(best / loss.mean) // An expert with 6% more error has half the weight.
		}
		sum += weight * (all[i] - all[0])
		total += weight
	}
	return all[0] + sum/total
}

func twelfthPower(x float64) float64 {
	cube := x * x * x
	return cube * cube * cube * cube
}

// remember keeps a promise, unless the last is nearly as new.
func (m *mix) remember(p *promise, horizon float64) {
	isSpaced := m.waiting == 0 || p.due-m.promises[m.waiting-1].due >= horizon/promisesPerHorizon
	if isSpaced && int(m.waiting) < len(m.promises) {
		m.promises[m.waiting] = *p
		m.waiting++
	}
}

// settle scores the promises that have come due against a reading. Those that fell into a gap are dropped.
func (m *mix) settle(at, value, interval, horizon float64) {
	settled := 0
	for ; settled < int(m.waiting) && m.promises[settled].due <= at+interval/2; settled++ {
		if p := &m.promises[settled]; at-p.due <= max(interval, horizon/promisesPerHorizon) {
			m.score(p, value)
		}
	}
	if settled > 0 {
		m.waiting = uint8(copy(m.promises[:], m.promises[settled:m.waiting]))
	}
}

func (m *mix) score(p *promise, value float64) {
	const memory = 200 // promises
	// A fault that lasts for a few readings would otherwise outweigh all other errors, for thousands of readings.
	const mostLosses, leastKnown = 200, 20
	most := math.Inf(1)
	if ofLast := m.losses[0]; ofLast.weight >= leastKnown && ofLast.mean > 0 {
		most = mostLosses * ofLast.mean
	}
	for i, guess := range p.guesses {
		m.losses[i].add(min(math.Abs(value-guess), most), 1, memory)
	}
	m.scale.add(min(math.Abs(value-p.middle), most), 1, memory)
	m.below = adapt(m.below, value < p.low)
	m.above = adapt(m.above, value > p.high)
}

// adapt moves one side of the band towards the width that is missed as often as it should be.
func adapt(width float64, isMissed bool) float64 {
	const tail = 0.02 // The band learns a horizon late, so aiming at 0.025 would give less than 95%.
	const step = 0.03 // of the width's logarithm
	const narrowest, widest = 0.5, 10
	if isMissed {
		return min(width*math.Exp(step*(1-tail)), widest)
	}
	return max(width*math.Exp(-step*tail), narrowest)
}
