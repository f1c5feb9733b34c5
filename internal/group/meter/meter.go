// Package meter turns the readings of a counter into what it has counted, and how fast it counts.
package meter

import (
	"cmp"
	"math"
	"time"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
)

// The places of the fields.
const (
	Total = iota
	Rate
)

// Model gives a counter's total, and its rate for a time.
type Model struct {
	Member string
	Per    time.Duration
}

// Fields gives the total and the rate. The rule's unit is that of the total.
func (m *Model) Fields() []group.Field {
	rateUnit := func(ofRule, ofMember string) string { return group.UnitPer(cmp.Or(ofRule, ofMember), m.Per) }
	return []group.Field{Total: {Name: "total", Unit: group.UnitOfMember}, Rate: {Name: "rate", Unit: rateUnit}}
}

// New returns a meter that has counted nothing.
func (m *Model) New(string) group.Filter { return &filter{Model: m} }

// Adopt keeps the total. If the member is another, that goes on counting it.
func (m *Model) Adopt(name string, previous group.Filter) group.Filter {
	old, isMeter := previous.(*filter)
	if !isMeter {
		return m.New(name)
	}
	next := *old
	next.Model = m
	if old.Member != m.Member {
		next.startAnew()
	}
	return &next
}

type filter struct {
	*Model
	isSide  bool // It takes late readings, which the live total has counted already.
	counter counter
	flow    flow
}

func (f *filter) Side() group.Filter { return &filter{Model: f.Model, isSide: true} }

func (f *filter) Transfer(c *binio.Codec) {
	c.Bool(&f.isSide)
	f.counter.transfer(c)
	f.flow.transfer(c)
}

// startAnew keeps only the total, for readings that cannot be compared with those before.
func (f *filter) startAnew() {
	f.counter = counter{counted: f.counter.total, total: f.counter.total}
	f.flow = flow{}
}

func (f *filter) Step(dt float64, z *group.Observation, out *group.Step) {
	member := &z.Results[0]
	if member.IsRescaled {
		f.startAnew()
	}
	f.counter.wait(dt)
	if math.IsNaN(member.Value) {
		out.Status = record.Missing
		f.giveTotal(out)
		return
	}
	before := f.counter.total
	var seconds float64
	out.Status, seconds = f.counter.take(member.Value, member.Interval)
	if out.Status != record.Outlier {
		f.flow.take(f.counter.total-before, seconds)
	}
	f.giveTotal(out)
	if !f.flow.isKnown {
		return
	}
	per := f.Per.Seconds()
	rate := &out.Outputs[Rate]
	rate.Estimate = record.FiniteOrNaN(f.flow.rate * per)
	rate.Variance = f.flow.variance * per * per
	if seconds > 0 {
		rate.Value = (f.counter.total - before) / seconds * per
	}
}

func (f *filter) giveTotal(out *group.Step) {
	if !f.isSide && (f.counter.readings > 0 || f.counter.total > 0) {
		out.Outputs[Total].Estimate = f.counter.total
		out.Outputs[Total].Variance = 0
	}
}

// Inherit implements group.Heir. The readings were not late after all, so the live counter takes the last of them.
func (f *filter) Inherit(previous group.Filter, last *group.Step) {
	value := f.counter.newest()
	seconds := f.counter.lasted
	f.counter = previous.(*filter).counter
	f.counter.wait(seconds)
	f.counter.take(value, 0)
	f.isSide = false
	f.giveTotal(last)
}
