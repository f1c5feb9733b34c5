package fleet

import (
	"math"
	"slices"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/series"
)

// groupState is one group of one sensor. It treats late readings as a series does; see late.go.
type groupState struct {
	rule *rules.Group
	groupTrack
	lags  []float64 // the seconds by which each reading has lately been behind the group; NaN if that is not known
	late  *lateGroupRun
	aside string // the members that a fusion has set aside, as its last event named them
}

// groupTrack is a group's filter, and how far it has got.
type groupTrack struct {
	filter group.Filter
	lastTS int64
	inputs []float64
}

type lateGroupRun struct {
	groupTrack
	series.Cadence
}

func unknowns(n int) []float64 { return slices.Repeat([]float64{math.NaN()}, n) }

func newGroupTrack(rule *rules.Group, filter group.Filter) groupTrack {
	return groupTrack{filter: filter, lastTS: math.MinInt64, inputs: unknowns(len(rule.Inputs))}
}

// newGroupState takes the sensor of the group's results.
func newGroupState(rule *rules.Group, sensor string) *groupState {
	filter := rule.Model.New(record.SeriesName(sensor, rule.Name))
	return &groupState{rule: rule, groupTrack: newGroupTrack(rule, filter), lags: unknowns(len(rule.Readings))}
}

// under returns the state as it goes on under a rule of the same name.
func (g *groupState) under(rule *rules.Group, sensor string) *groupState {
	if rule.Fingerprint == g.rule.Fingerprint {
		g.rule = rule
		return g
	}
	next := newGroupState(rule, sensor)
	next.filter = rule.Model.Adopt(record.SeriesName(sensor, rule.Name), g.filter)
	next.lastTS = g.lastTS
	next.aside = g.aside
	for i, names := range rule.Inputs {
		if was := slices.IndexFunc(g.rule.Inputs, func(old []string) bool { return slices.Equal(old, names) }); was >= 0 {
			next.inputs[i] = g.inputs[was]
		}
	}
	return next
}

func (g *groupState) transfer(c *binio.Codec) {
	g.groupTrack.transfer(c)
	c.Floats(g.lags)
	c.String(&g.aside)
	hasLate := g.late != nil
	c.Bool(&hasLate)
	if !hasLate {
		return
	}
	if c.Reading {
		g.late = &lateGroupRun{groupTrack: newGroupTrack(g.rule, g.filter.Side())}
	}
	run := g.late
	run.transfer(c)
	run.Cadence.Transfer(c)
}

func (t *groupTrack) transfer(c *binio.Codec) {
	t.filter.Transfer(c)
	c.Int64(&t.lastTS)
	c.Floats(t.inputs)
}

// markLaggards finds the readings that are in order for their own series, but too old for the group, as a backlog
// after an outage is. Members' clocks and links differ, so one that is only as far behind as usual is current.
func (g *groupState) markLaggards(ts int64, readings []member) {
	const (
		jitter   = 10  // seconds that any member may be behind
		mostSkew = 300 // seconds that one may be behind from its first reading on
		lagKept  = 0.9
	)
	lag := series.SecondsBetween(ts, g.lastTS)
	for i := range readings {
		m := &readings[i]
		usual := g.lags[i]
		switch {
		case m.mark != current:
		case math.IsNaN(usual) && lag <= mostSkew:
			g.lags[i] = lag
		case lag <= max(jitter, m.interval) || lag <= jitter+2*usual:
			g.lags[i] = max(lag, lagKept*usual)
		default:
			m.mark = late
		}
	}
}

func hasMark(members []member, wanted mark) bool {
	return slices.ContainsFunc(members, func(m member) bool { return m.mark == wanted })
}

// holdInputs takes the inputs that have a mark.
func (t *groupTrack) holdInputs(inputs []member, wanted mark) {
	for i, m := range inputs {
		if m.mark == wanted && !math.IsNaN(m.value) {
			t.inputs[i] = m.value
		}
	}
}

// groupStep is the memory that the steps of a fleet's groups share.
type groupStep struct {
	group.Observation
	group.Step
}

// step gives the filter the readings that have a mark. The filter's time never goes back.
func (t *groupTrack) step(z *observation, readings []member, wanted mark, out *groupStep) {
	out.Values = out.Values[:0]
	out.Variances = out.Variances[:0]
	for _, m := range readings {
		if m.mark != wanted {
			m = member{value: math.NaN(), variance: math.NaN()}
		}
		out.Values = append(out.Values, m.value)
		out.Variances = append(out.Variances, m.variance)
	}
	out.Inputs = t.inputs
	out.Clear(len(z.group.Series))
	t.filter.Step(series.SecondsBetween(t.lastTS, z.ts), &out.Observation, &out.Step)
	t.lastTS = max(t.lastTS, z.ts)
	if z.group.DropsInputs {
		for i := range t.inputs {
			t.inputs[i] = math.NaN()
		}
	}
}

func (g *groupState) takeCurrent(z *observation, readings []member, out *groupStep) {
	g.step(z, readings, current, out)
	if z.isRedated {
		// The broker's time is ahead of the devices' by the lag of their links, which is not known.
		copy(g.lags, unknowns(len(g.lags)))
	}
	if g.late != nil && g.late.NoteCurrent() {
		g.late = nil
	}
}

func (g *groupState) takeLate(z *observation, readings, inputs []member, how series.Arrival, out *groupStep) {
	if g.late == nil {
		g.late = &lateGroupRun{Cadence: series.NewCadence()}
	}
	run := g.late
	if run.filter == nil || z.ts < run.lastTS {
		run.groupTrack = newGroupTrack(g.rule, g.filter.Side())
		copy(run.inputs, g.inputs)
	}
	run.holdInputs(inputs, late)
	run.step(z, readings, late, out)
	isSetBack := run.NoteLate(z.ts, how)
	if !isSetBack || out.Status == record.Missing {
		out.Status = record.Late
		return
	}
	if heir, ok := run.filter.(group.Heir); ok {
		heir.Inherit(g.filter, &out.Step)
	}
	g.groupTrack = run.groupTrack
	g.late = nil
	out.Status = record.Reset
}
