// Package forecast says which reading is expected some time ahead, and when the present trend will reach a limit.
//
// It mixes simple forecasts (experts.go) by how well each has done on this series at this horizon (mix.go).
package forecast

import (
	"math"
	"time"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
	"fleetfilter/internal/group/trend"
	"fleetfilter/internal/record"
)

// The places of the fields.
const (
	Middle = iota
	Low
	High
	ETA
)

// Model gives a forecast of its member.
type Model struct {
	Member       string
	Horizon      time.Duration
	Below, Above float64 // the limits whose time is wanted; infinite where there is none
}

func (m *Model) hasLimit() bool { return !math.IsInf(m.Below, 0) || !math.IsInf(m.Above, 0) }

// Fields gives the forecast and its band, and the time until a limit if there is one.
func (m *Model) Fields() []group.Field {
	fields := []group.Field{
		Middle: {Unit: group.UnitOfMember},
		Low:    {Name: "low", Unit: group.UnitOfMember, HasNoVariance: true},
		High:   {Name: "high", Unit: group.UnitOfMember, HasNoVariance: true},
	}
	if m.hasLimit() {
		fields = append(fields, group.Field{Name: "eta", Unit: func(_, _ string) string { return "s" }})
	}
	return fields
}

// New returns a filter that has had no reading.
func (m *Model) New(string) group.Filter {
	return &filter{Model: m, experts: newExperts(), mix: newMix()}
}

// Adopt keeps what was learned of the same member. How well the experts do is learned anew for another horizon.
func (m *Model) Adopt(name string, previous group.Filter) group.Filter {
	old, isForecast := previous.(*filter)
	if !isForecast || old.Member != m.Member {
		return m.New(name)
	}
	next := *old
	next.Model = m
	if old.Horizon != m.Horizon {
		next.mix = newMix()
	}
	return &next
}

type filter struct {
	*Model
	now     float64 // in seconds since 1970
	trend   trend.Filter
	experts experts
	mix     mix
}

// Side keeps the profiles and the experts' weights, but nothing of the present level.
func (f *filter) Side() group.Filter {
	side := f.New("").(*filter)
	copy(side.experts.daily.bins, f.experts.daily.bins)
	copy(side.experts.weekly.bins, f.experts.weekly.bins)
	side.mix = f.mix
	side.mix.waiting = 0
	return side
}

func (f *filter) Transfer(c *binio.Codec) {
	c.Float64(&f.now)
	f.trend.Transfer(c)
	f.experts.transfer(c)
	f.mix.transfer(c)
}

func (f *filter) Step(dt float64, z *group.Observation, out *group.Step) {
	member := &z.Results[0]
	if member.IsRescaled {
		*f = *f.New("").(*filter)
	}
	f.wait(dt, z.TS)
	if math.IsNaN(member.Value) {
		out.Status = record.Missing
		return
	}
	f.trend.Take(member.Value)
	b := f.forecast(member)
	if !record.IsFinite(b.middle + b.low + b.high) {
		*f = *f.New("").(*filter)
		out.HasFailed = true
		return
	}
	out.Outputs[Middle].Estimate = b.middle
	if f.experts.readings > 1 {
		const widthInDeviations = 2 * 1.96
		deviation := (b.high - b.low) / widthInDeviations
		out.Outputs[Middle].Variance = deviation * deviation
		out.Outputs[Low].Estimate = b.low
		out.Outputs[High].Estimate = b.high
	}
	if f.hasLimit() {
		out.Outputs[ETA].Estimate, out.Outputs[ETA].Variance = f.timeToLimit(member.Value)
	}
}

// wait goes by the readings' time, unless that stands still.
func (f *filter) wait(dt float64, ts int64) {
	f.trend.Wait(dt)
	at := float64(ts) / 1e9
	if f.experts.readings > 0 && at <= f.now {
		at = f.now + dt
	}
	f.now = at
}

func (f *filter) forecast(member *group.Result) band {
	horizon := f.Horizon.Seconds()
	e := &f.experts
	value, estimate := member.Value, member.Estimate
	if math.IsNaN(estimate) {
		estimate = value
	}
	if member.Status == record.Outlier {
		value = estimate
	}
	if e.readings == 0 || f.now > e.at {
		if isBreak := e.learn(f.now, value, horizon); isBreak {
			f.mix.waiting = 0 // No expert could have known, and its error would outweigh all others.
		}
		f.mix.settle(f.now, value, e.interval.mean, horizon)
	}
	ofTrend, first := value, estimate
	if t, isKnown := f.trend.Trend(); isKnown {
		ofTrend = t.Level + t.Slope*horizon
		first += sureSlope(t) * horizon
	}
	p := promise{due: f.now + horizon, guesses: e.guess(horizon, estimate, ofTrend)}
	ofRandomWalk := e.stepSize.mean
	if e.interval.mean > 0 {
		ofRandomWalk *= math.Sqrt(max(1, horizon/e.interval.mean))
	}
	p.band = f.mix.forecast(&p.guesses, first, ofRandomWalk)
	f.mix.remember(&p, horizon)
	return p.band
}

// sureSlope shrinks a slope towards 0, the more so the less it stands out from its error.
func sureSlope(t trend.Trend) float64 {
	const deviations = 3
	doubt := deviations * deviations * t.SlopeVariance
	if t.Slope*t.Slope <= doubt {
		return 0
	}
	return t.Slope - doubt/t.Slope
}

// timeToLimit returns seconds, which are infinite unless the trend clearly leads to a limit.
func (f *filter) timeToLimit(value float64) (seconds, variance float64) {
	const clearly = 2 // standard deviations
	t, isKnown := f.trend.Trend()
	if !isKnown {
		t = trend.Trend{Level: value}
	}
	if t.Level <= f.Below || t.Level >= f.Above {
		return 0, 0
	}
	if !isKnown {
		return math.NaN(), math.NaN()
	}
	limit := f.Above
	if t.Slope < 0 {
		limit = f.Below
	}
	squaredSlope := t.Slope * t.Slope
	if math.IsInf(limit, 0) || squaredSlope <= clearly*clearly*t.SlopeVariance {
		return math.Inf(1), math.NaN()
	}
	seconds = (limit - t.Level) / t.Slope
	return seconds, (t.LevelVariance + seconds*seconds*t.SlopeVariance) / squaredSlope
}
