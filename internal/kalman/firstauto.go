package kalman

import (
	"math"
	"slices"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/kalman/auto"
)

// firstBank is what the first release's auto stored beside its estimate: twelve filters, three of them with a slope.
type firstBank struct {
	x, sse   [12]float64 // each one's level, and its faded sum of squared errors
	p        [12]float32 // in multiples of its noise
	v        [3]float64
	pxv, pvv [3]float32

	last, quantum, peak float64 // Quantum is the smallest change seen.
	n, burst, flagged   float32 // N is the faded number of errors in each sum.
	calm                uint8
}

// firstNoiseShares is the share of each of those filters' squared errors that is the sensor's noise.
var firstNoiseShares = [12]float64{
	0.980199, 0.951234, 0.892297, 0.783221, 0.5, 0.208712, 0.0717968, 0.656295, 0.351, 0.732174, 0.209767, 0.0696005,
}

// transfer spells out a stored format.
func (b *firstBank) transfer(c *binio.Codec) {
	for i := range b.x {
		c.Float64(&b.x[i], &b.sse[i])
		c.Float32(&b.p[i])
	}
	for j := range b.v {
		c.Float64(&b.v[j])
		c.Float32(&b.pxv[j], &b.pvv[j])
	}
	c.Float64(&b.last, &b.quantum, &b.peak)
	c.Float32(&b.n, &b.burst, &b.flagged)
	c.Uint8(&b.calm)
}

// terms returns the number of errors that the sums stand for. The first two only set the level and the slope.
func (b *firstBank) terms() float64 { return max(float64(b.n)-2, 0.5) }

// noise returns the variance of a reading as the first release had it, which weighed each filter by sse^(−n/3).
func (b *firstBank) noise() float64 {
	best := slices.Min(b.sse[:])
	if best == 0 {
		return 0
	}
	var noise, weights float64
	for i, sse := range b.sse {
		weight := math.Pow(best/sse, math.Floor(float64(b.n)/3+1))
		noise += weight * sse * firstNoiseShares[i]
		weights += weight
	}
	return noise / weights / b.terms()
}

// convert returns a filter that goes on with the level, the noise and the pace.
func (b *firstBank) convert(m *autoModel, state *scalarState) Filter {
	f := &autoFilter{model: m}
	if state.started() {
		f.state.Resume(auto.Summary{
			Level: state.x, Variance: state.p, Interval: state.Interval, Applied: state.Count,
			Noise: b.noise(), Resolution: b.quantum, Readings: float64(b.n),
		})
	}
	return f
}
