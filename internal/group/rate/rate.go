// Package rate is how fast a series changes.
package rate

import (
	"cmp"
	"math"
	"time"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
	"fleetfilter/internal/group/trend"
	"fleetfilter/internal/record"
)

// Model gives the change of its member in a time.
type Model struct {
	Member string
	Per    time.Duration
}

// Fields gives one series, which has the group's name.
func (m *Model) Fields() []group.Field {
	unit := func(ofRule, ofMember string) string { return cmp.Or(ofRule, group.UnitPer(ofMember, m.Per)) }
	return []group.Field{{Unit: unit}}
}

// New returns a filter that has had no reading.
func (m *Model) New(string) group.Filter { return &filter{Model: m} }

// Adopt keeps the trend of the same member.
func (m *Model) Adopt(name string, previous group.Filter) group.Filter {
	if old, isRate := previous.(*filter); isRate && old.Member == m.Member {
		return &filter{Model: m, trend: old.trend}
	}
	return m.New(name)
}

type filter struct {
	*Model
	trend trend.Filter
}

func (f *filter) Side() group.Filter { return f.New("") }

func (f *filter) Transfer(c *binio.Codec) { f.trend.Transfer(c) }

func (f *filter) Step(dt float64, z *group.Observation, out *group.Step) {
	member := &z.Results[0]
	if member.IsRescaled {
		f.trend = trend.Filter{}
	}
	f.trend.Wait(dt)
	if math.IsNaN(member.Value) {
		out.Status = record.Missing
		return
	}
	f.trend.Take(f.withTurns(member))
	if t, isKnown := f.trend.Trend(); isKnown {
		per := f.Per.Seconds()
		out.Outputs[0].Estimate = record.FiniteOrNaN(t.Slope * per)
		out.Outputs[0].Variance = t.SlopeVariance * per * per
	}
}

// withTurns returns a circular member's reading as it is reached from the last by the short way round.
func (f *filter) withTurns(member *group.Result) float64 {
	if last, exists := f.trend.Last(); exists && member.Wrap != 0 {
		return last + math.Remainder(member.Value-last, member.Wrap)
	}
	return member.Value
}
