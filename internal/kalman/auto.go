package kalman

import (
	"math"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/kalman/auto"
)

// autoModel needs no parameters. It puts the filter of the package auto behind Model, and adds priors and wrap.
type autoModel struct {
	common
	settings auto.Settings
}

func newAutoModel(c common) Model {
	return &autoModel{common: c, settings: auto.Settings{Gate: c.spec.Gate, Kind: c.spec.Kind}}
}

func (m *autoModel) New() Filter { return &autoFilter{model: m} }

func (m *autoModel) Adopt(previous Filter) Filter {
	e := previous.Estimate()
	f := &autoFilter{model: m}
	if old, isAuto := previous.(*autoFilter); isAuto {
		f.state = old.state.Clone()
		// The state of a circular series counts its turns, which an Estimate leaves out.
		f.state.Shift(e.Reading - old.state.Current().Estimate)
	} else if e.Count > 0 {
		f.state.Resume(auto.Summary{
			Level: max(-MaxValue, min(e.Reading, MaxValue)), Variance: min(e.Variance, maxVariance),
			Interval: e.Interval, Applied: e.Count,
		})
	}
	return f
}

// autoFilter just fits one of the allocator's size classes. A test says so if it outgrows that.
type autoFilter struct {
	model *autoModel

	state auto.Filter
}

func (f *autoFilter) started() bool { return f.state.Applied() > 0 }

func (f *autoFilter) Estimate() Estimate {
	now := f.state.Current()
	return Estimate{
		Reading: f.model.circle.principal(now.Estimate), Variance: now.Variance,
		History: History{Interval: f.state.Interval(), Count: f.state.Applied()},
	}
}

func (f *autoFilter) Noise() float64 { return f.state.Noise(&f.model.settings) }

func (f *autoFilter) Current(out *Step) {
	if !f.started() {
		out.set(Applied, new(scalarState).current(&f.model.common))
		return
	}
	f.answer(f.state.Current(), out)
}

func (f *autoFilter) Predict(dt float64, out *Step) {
	if !f.started() {
		f.Current(out)
		return
	}
	f.answer(f.state.Predict(&f.model.settings, dt), out)
}

func (f *autoFilter) Update(dt float64, z *Observation, out *Step) {
	switch value, own, usable := z.only(); {
	case !usable:
		f.Predict(dt, out)
		out.Verdict = Outlier
	case !f.started():
		f.start(value, own, out)
	default:
		turned := f.nearest(value)
		result := f.state.Step(&f.model.settings, dt, turned, own)
		if result.Estimate == turned {
			result.Estimate = value // Taking the turns out again would round an exact value.
		}
		f.answer(result, out)
	}
}

func (f *autoFilter) start(value, own float64, out *Step) {
	if spec := &f.model.spec; spec.HasPrior && math.IsNaN(own) {
		own = spec.P0 // No noise is known yet, so the prior counts as much as one reading.
	}
	var first scalarState
	out.set(Applied, first.start(&f.model.common, value, own))
	f.state.Start(first.x, first.p)
}

func (f *autoFilter) Restart(z *Observation, out *Step) {
	value, own, usable := z.only()
	if !usable || !f.started() {
		f.Update(0, z, out)
		return
	}
	f.answer(f.state.Restart(&f.model.settings, f.nearest(value), own), out)
}

// nearest adds whole turns to the reading of a circular series, so that it is as near as can be to the estimate.
func (f *autoFilter) nearest(value float64) float64 {
	period := float64(f.model.circle)
	if period == 0 {
		return value
	}
	value = f.model.circle.principal(value)
	turns := math.Round((f.state.Current().Estimate - value) / period)
	if math.IsInf(turns, 0) {
		return value
	}
	return value + turns*period
}

var autoVerdicts = [...]Verdict{auto.Applied: Applied, auto.Outlier: Outlier, auto.Reset: Reset}

func (f *autoFilter) answer(r auto.Result, out *Step) {
	// A variance of maxVariance would stand for "unknown", which a wild reading must not make it.
	level := belief{x: r.Estimate, p: min(r.Variance, maxVariance/2)}
	out.set(autoVerdicts[r.Verdict], f.model.output(r.Predicted, level, r.Gain))
}

func (f *autoFilter) Transfer(c *binio.Codec) { f.state.Transfer(c) }

// Learned returns what a filter has found out about its series, if its model is Auto and it has had a reading.
func Learned(filter Filter) (learned auto.Learned, ok bool) {
	f, isAuto := filter.(*autoFilter)
	if !isAuto || !f.started() {
		return learned, false
	}
	learned = f.state.Learned(&f.model.settings)
	for i, code := range learned.Codes {
		learned.Codes[i] = f.model.circle.principal(code)
	}
	return learned, true
}
