package rules

import (
	"fmt"
	"slices"
	"strings"

	"fleetfilter/internal/record"
)

// This file refuses groups that do not fit together.

// patternOf returns the pattern of the series that a group means by a field, or by a whole name.
// A match that ends in ">" takes in the field, so such a pattern covers more than is meant.
func (g *Group) patternOf(field string) string {
	if g.IsAcross() || strings.HasSuffix(g.Match, ">") {
		return g.Match
	}
	return record.SeriesName(g.Match, field)
}

// gives reports whether the group may give the series that another means by a name.
func (g *Group) gives(other *Group, name string) bool {
	return slices.ContainsFunc(g.Series, func(series Rule) bool {
		switch {
		case g.IsAcross() && other.IsAcross():
			return record.SeriesName(g.Name, series.Field) == name
		case g.IsAcross():
			return other.hasSeries(name, record.SeriesName(g.Name, series.Field))
		case other.IsAcross():
			return g.hasSeries(series.Field, name)
		case series.Field == name:
			return record.Overlap(g.Match, other.Match)
		}
		// One's field may be the end of the other's, with the rest in the sensor's name.
		isOpen := strings.HasSuffix(g.Match, ">") || strings.HasSuffix(other.Match, ">")
		return !isOpen && record.Overlap(g.patternOf(series.Field), other.patternOf(name))
	})
}

// hasSeries reports whether a series is a field of one of the sensors that the group matches.
func (g *Group) hasSeries(field, series string) bool {
	sensor, hasField := strings.CutSuffix(series, "."+field)
	return hasField && record.Match(g.Match, sensor)
}

// misfit says why a group cannot follow the earlier ones, or is empty.
func (g *Group) misfit(earlier []*Group) string {
	members := slices.Concat(slices.Concat(g.Readings...), slices.Concat(g.Inputs...))
	for _, name := range members {
		if g.gives(g, name) {
			return fmt.Sprintf("the group reads %q, which it gives itself; give the group another name", name)
		}
	}
	for _, other := range earlier {
		for _, series := range g.Series {
			name := series.Field
			if g.IsAcross() {
				name = record.SeriesName(g.Name, series.Field)
			}
			if other.gives(g, name) {
				return fmt.Sprintf("the group gives %q, and so does that on line %d; "+
					"give one of them another name, or a match that sets them apart", name, other.line)
			}
		}
		for _, name := range slices.Concat(slices.Concat(other.Readings...), slices.Concat(other.Inputs...)) {
			if g.gives(other, name) {
				return fmt.Sprintf("the group gives %q, which that on line %d reads; put this group first", name, other.line)
			}
		}
		for _, name := range members {
			if other.IsAcross() && !g.IsAcross() && other.gives(g, name) {
				return fmt.Sprintf("the group reads %q from that on line %d, which is across sensors; "+
					"a group with a match cannot do that", name, other.line)
			}
		}
	}
	return ""
}
