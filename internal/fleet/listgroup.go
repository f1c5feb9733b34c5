package fleet

import (
	"math"

	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// Group describes the group that gives a series.
type Group struct {
	Name    string   `json:"name"`
	Fields  []string `json:"fields"` // of all the series that it gives
	Members []Member `json:"members"`
}

// Member is one of a group's readings. Only a fusion knows more of it than its name.
type Member struct {
	Series string            `json:"series"`
	State  group.MemberState `json:"state,omitempty"`
	Offset record.Number     `json:"offset"`
	Noise  record.Number     `json:"noise"`
}

// Group describes the group that gives a series, which must exist.
func (f *Fleet) Group(name Name) *Group { return f.describeGroup(f.lookUp(name.Sensor, name.Field)) }

// describeGroup returns nil unless the series is derived.
func (f *Fleet) describeGroup(s *row) *Group {
	g := s.Rule.Group
	if g == nil {
		return nil
	}
	sensor, _ := s.names()
	about := &Group{Name: g.Name}
	for i := range g.Series {
		about.Fields = append(about.Fields, g.Series[i].Field)
	}
	var judged []group.Member
	if judge := s.judge(); judge != nil {
		judged = judge.AppendMembers(nil, new(group.Step))
	}
	for i := range g.Readings {
		m := group.Member{Offset: math.NaN(), Noise: math.NaN()}
		if judged != nil {
			m = judged[i]
		}
		about.Members = append(about.Members, Member{
			Series: f.memberSeries(g, sensor, i), State: m.State, Offset: record.Number(m.Offset), Noise: record.Number(m.Noise),
		})
	}
	return about
}

// memberSeries returns the name under which a reading comes, of those that it may have.
func (f *Fleet) memberSeries(g *rules.Group, sensor string, reading int) string {
	for _, field := range g.Readings[reading][1:] {
		if f.lookUp(sensor, field) != nil {
			return record.SeriesName(sensor, field)
		}
	}
	name := memberName(g, sensor, reading)
	return record.SeriesName(name.Sensor, name.Field)
}
