package kalman

import (
	"math"

	"fleetfilter/internal/binio"
)

// HeldTag is the tag of a series whose estimates come from a group.
const HeldTag = 9

// Held returns the model of such a series. Its filters take no readings, and only hold what Hold gives them.
func Held(family string, wrap float64) Model {
	return &heldModel{common{spec: Spec{Family: family, Wrap: wrap}, tag: HeldTag}}
}

type heldModel struct{ common }

func (m *heldModel) New() Filter { return &heldFilter{estimate: math.NaN(), variance: math.NaN()} }

func (m *heldModel) Adopt(previous Filter) Filter {
	e := previous.Estimate()
	return &heldFilter{estimate: e.Reading, variance: e.Variance, History: e.History}
}

type heldFilter struct {
	estimate, variance float64
	History
}

// Hold gives a filter of a Held model the estimate that came dt after its last one.
func Hold(filter Filter, dt, estimate, variance float64) {
	f := filter.(*heldFilter)
	f.estimate = estimate
	f.variance = variance
	f.countReading(dt)
}

func (f *heldFilter) Current(out *Step) {
	out.set(Applied, Output{Predicted: f.estimate, Estimate: f.estimate, Variance: f.variance})
}

func (f *heldFilter) Predict(_ float64, out *Step)                { f.Current(out) }
func (f *heldFilter) Update(_ float64, _ *Observation, out *Step) { f.Current(out) }
func (f *heldFilter) Restart(_ *Observation, out *Step)           { f.Current(out) }

func (f *heldFilter) Noise() float64 { return math.NaN() }

func (f *heldFilter) Estimate() Estimate {
	return Estimate{Reading: f.estimate, Variance: f.variance, History: f.History}
}

func (f *heldFilter) Transfer(c *binio.Codec) {
	c.Float64(&f.estimate, &f.variance, &f.Interval)
	c.Uint16(&f.Count)
}
