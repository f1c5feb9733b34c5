package derive

import (
	"math"
	"slices"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/series"
)

// State is one group of one sensor. It treats late readings as a series does.
type State struct {
	rule *rules.Group
	track
	lags    []float64 // the seconds by which each reading has lately been behind the group; NaN if that is not known
	clocks  memberClocks
	late    *lateRun
	stillAt int64 // While its clock stands still, this is the broker's time of its last step, and else 0.
}

// track is a group's filter, and how far it has got.
type track struct {
	filter group.Filter
	lastTS int64
	inputs []float64
}

type lateRun struct {
	track
	cadence series.Cadence
}

func unknowns(n int) []float64 { return slices.Repeat([]float64{math.NaN()}, n) }

func newTrack(rule *rules.Group, filter group.Filter) track {
	return track{filter: filter, lastTS: series.Never, inputs: unknowns(len(rule.Inputs))}
}

// NewState takes the sensor of the group's results.
func NewState(rule *rules.Group, sensor string) *State {
	filter := rule.Model.New(record.SeriesName(sensor, rule.Name))
	members := len(rule.Readings)
	return &State{rule: rule, track: newTrack(rule, filter), lags: unknowns(members), clocks: newMemberClocks(members)}
}

// Under returns the state as it goes on under a rule of the same name.
func (g *State) Under(rule *rules.Group, sensor string) *State {
	if rule.Fingerprint == g.rule.Fingerprint {
		g.rule = rule
		return g
	}
	next := NewState(rule, sensor)
	next.filter = rule.Model.Adopt(record.SeriesName(sensor, rule.Name), g.filter)
	next.lastTS = g.lastTS
	for i, names := range rule.Inputs {
		if was := slices.IndexFunc(g.rule.Inputs, func(old []string) bool { return slices.Equal(old, names) }); was >= 0 {
			next.inputs[i] = g.inputs[was]
		}
	}
	return next
}

// Transfer writes all but the run of late readings, or reads it.
func (g *State) Transfer(c *binio.Codec) {
	g.transfer(c)
	c.Floats(g.lags)
	c.Since(3).Int64(&g.stillAt)
	g.clocks.transfer(c.Since(3))
}

// TransferLate transfers that run.
func (g *State) TransferLate(c *binio.Codec) {
	hasLate := g.late != nil
	c.Bool(&hasLate)
	if !hasLate {
		return
	}
	if c.Reading {
		g.late = &lateRun{track: newTrack(g.rule, g.filter.Side())}
	}
	run := g.late
	run.transfer(c)
	run.cadence.Transfer(c)
}

func (t *track) transfer(c *binio.Codec) {
	t.filter.Transfer(c)
	c.Int64(&t.lastTS)
	c.Floats(t.inputs)
}

func hasAny(members []member, wanted timing) bool {
	return slices.ContainsFunc(members, func(m member) bool { return m.timing == wanted })
}

func hasOnlyRepeats(members []member) bool {
	return !slices.ContainsFunc(members, func(m member) bool { return m.timing == late && !m.isRepeatInRun })
}

// holdInputs takes the inputs that have one timing.
func (t *track) holdInputs(inputs []member, wanted timing) {
	for i, m := range inputs {
		if m.timing == wanted && !math.IsNaN(m.value) {
			t.inputs[i] = m.value
		}
	}
}

// Step is the output of a group's step. All the groups of a fleet share its memory.
type Step struct {
	group.Step
	StatusInRun record.Status // what became of a late observation in its run
	given       group.Observation
}

// step gives the filter the readings that have one timing. The filter's time never goes back.
func (t *track) step(z *Observation, dt float64, readings []member, wanted timing, out *Step) {
	out.given.Values = out.given.Values[:0]
	out.given.Variances = out.given.Variances[:0]
	out.given.Results = out.given.Results[:0]
	out.given.TS = z.TS
	for i, m := range readings {
		if m.timing != wanted {
			m = member{value: math.NaN(), variance: math.NaN()}
		}
		if z.Group.SeesResults {
			out.given.Results = append(out.given.Results, m.result)
		}
		if m.result.IsRescaled {
			t.forgetMember(i)
		}
		out.given.Values = append(out.given.Values, m.value)
		out.given.Variances = append(out.given.Variances, m.variance)
	}
	out.given.Inputs = t.inputs
	out.Clear(len(z.Group.Series))
	t.filter.Step(dt, &out.given, &out.Step)
	t.lastTS = max(t.lastTS, z.TS)
	if z.Group.DropsInputs {
		for i := range t.inputs {
			t.inputs[i] = math.NaN()
		}
	}
}

// forgetMember has a filter that judges its members drop what it knows of one.
func (t *track) forgetMember(member int) {
	if judge, isJudge := t.filter.(group.Judge); isJudge {
		judge.Forget(member)
	}
}

// Outcome says what an observation has come to.
type Outcome uint8

// The outcomes.
const (
	Stepped    Outcome = iota // The step has its outputs.
	Repeated                  // Its readings are duplicates, so the last outputs stand.
	OnlyInputs                // It gives no result.
)

// Take runs one of a message's observations through the group. It returns the time of the results.
func (g *State) Take(z *Observation, all *Observations, how series.Arrival, out *Step) (Outcome, int64) {
	readings, inputs := all.membersOf(z)
	g.findLaggards(z.TS, readings, how)
	g.holdInputs(inputs, current)
	switch {
	case hasAny(readings, current):
		g.takeCurrent(z, readings, how, out)
		return Stepped, g.lastTS
	case hasAny(readings, late):
		g.takeLate(z, readings, inputs, how, out)
		return Stepped, z.TS
	case hasAny(readings, repeated):
		return Repeated, z.TS
	}
	return OnlyInputs, z.TS
}

// Judge returns the group's filter if that judges its members, and else nil. G may be nil.
func (g *State) Judge() group.Judge {
	if g == nil {
		return nil
	}
	judge, _ := g.filter.(group.Judge)
	return judge
}

func (g *State) takeCurrent(z *Observation, readings []member, how series.Arrival, out *Step) {
	dt := series.SecondsBetween(g.lastTS, z.TS)
	if g.stillAt != 0 {
		dt = series.SecondsBetween(g.stillAt, how.Received)
	}
	g.stillAt = 0
	if z.IsStill {
		g.stillAt = how.Received
	}
	g.step(z, dt, readings, current, out)
	if z.isRedated {
		// The broker's time is ahead of the devices' by the lag of their links, which is not known.
		copy(g.lags, unknowns(len(g.lags)))
	}
	if g.late != nil && g.late.cadence.NoteCurrent() {
		g.late = nil
	}
}

func (g *State) takeLate(z *Observation, readings, inputs []member, how series.Arrival, out *Step) {
	if g.late == nil {
		g.late = &lateRun{cadence: series.NewCadence()}
	}
	run := g.late
	if run.filter == nil || z.TS < run.lastTS {
		run.track = newTrack(g.rule, g.filter.Side())
		copy(run.inputs, g.inputs)
	}
	run.holdInputs(inputs, late)
	run.step(z, series.SecondsBetween(run.lastTS, z.TS), readings, late, out)
	isSetBack := run.cadence.NoteLate(z.TS, how, hasOnlyRepeats(readings))
	if !isSetBack || out.Status == record.Missing {
		out.StatusInRun = out.Status
		out.Status = record.Late
		return
	}
	if heir, ok := run.filter.(group.Heir); ok {
		heir.Inherit(g.filter, &out.Step)
	}
	g.track = run.track
	g.late = nil
	g.stillAt = 0
	out.Status = record.Reset
}
