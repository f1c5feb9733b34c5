// Package formula is a quantity that is worked out from the estimates of other series.
package formula

import (
	"math"
	"slices"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
	"fleetfilter/internal/group/expr"
	"fleetfilter/internal/record"
)

// pausesHeld is for how many of its usual pauses a member's last estimate holds.
const pausesHeld = 3

// Model gives an expression of its members. Its variance takes their errors as independent.
type Model struct {
	Members []string      // the series, in the order of the program's variables
	Program *expr.Program // has one expression, and derivatives by all variables
}

// Fields gives one series, which has the group's name.
func (m *Model) Fields() []group.Field { return []group.Field{{}} }

// New returns a filter that has heard of no member.
func (m *Model) New(string) group.Filter {
	nan := math.NaN()
	return &filter{Model: m, held: slices.Repeat([]held{{value: nan, estimate: nan, variance: nan}}, len(m.Members))}
}

// Adopt keeps what is held of the members that both formulas have.
func (m *Model) Adopt(name string, previous group.Filter) group.Filter {
	next := m.New(name).(*filter)
	old, isFormula := previous.(*filter)
	if !isFormula {
		return next
	}
	for i, member := range m.Members {
		if was := slices.Index(old.Members, member); was >= 0 {
			next.held[i] = old.held[was]
		}
	}
	return next
}

// held is a member's last result.
type held struct {
	value, estimate, variance float64
	age, interval             float64 // in seconds; the interval is 0 while it is not known
}

func (h *held) isUsable() bool {
	return !math.IsNaN(h.estimate) && (h.interval == 0 || h.age <= pausesHeld*h.interval)
}

type filter struct {
	*Model
	held []held
}

func (f *filter) Side() group.Filter { return f.New("") }

func (f *filter) Transfer(c *binio.Codec) {
	for i := range f.held {
		h := &f.held[i]
		c.Float64(&h.value, &h.estimate, &h.variance, &h.age, &h.interval)
	}
}

func (f *filter) Step(dt float64, z *group.Observation, out *group.Step) {
	for i := range f.held {
		f.held[i].age += dt
		if r := &z.Results[i]; r.IsGiven {
			f.held[i] = held{value: r.Value, estimate: r.Estimate, variance: r.Variance, interval: r.Interval}
		}
	}
	for i := range f.held {
		if !f.held[i].isUsable() {
			out.Status = record.Missing
			return
		}
	}
	cells := out.Scratch(f.Program.Cells())
	result := out.Scratch(1)
	output := &out.Outputs[0]
	for i := range f.held {
		cells[i] = f.held[i].value
	}
	f.Program.Run(cells, result)
	output.Value = result[0]
	for i := range f.held {
		cells[i] = f.held[i].estimate
	}
	f.Program.Run(cells, result)
	if !record.IsFinite(result[0]) {
		out.Status = record.Missing
		return
	}
	output.Estimate = result[0]
	output.Variance = f.variance(cells, out)
}

// variance takes the cells as Run has left them for the estimates.
func (f *filter) variance(cells []float64, out *group.Step) (sum float64) {
	slopes := out.Scratch(len(f.held))
	f.Program.Differentiate(cells, out.Scratch(len(cells)*len(f.held)), slopes)
	for i, slope := range slopes {
		if variance := f.held[i].variance; slope != 0 && variance != 0 {
			sum += slope * slope * variance
		}
	}
	return record.FiniteOrNaN(sum)
}
