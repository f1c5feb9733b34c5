package rules

import (
	"slices"
	"strings"

	"fleetfilter/internal/convert"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/kalman/auto"
	"fleetfilter/internal/record"
)

// Scale says what the numbers of one series mean. That depends on the series' name and on what it sends,
// so a set's own rules have none. Set.Scaled gives a copy that has one.
type Scale struct {
	// Sent is what the series' readings have said of themselves. For a derived series, its unit is its member's.
	Sent record.Sent
	// Codes is the rule's `missing`, if the series has a conversion. They then apply before it.
	Codes []float64

	entries   []*ConversionEntry // those that match, in their order
	converts  bool
	plainUnit string // It stands where no entry gives a unit or converts.
}

// Converts reports whether the series has a conversion at any time.
func (s *Scale) Converts() bool { return s.converts }

// ConversionAt returns the conversion of a reading of some time, or nil.
func (s *Scale) ConversionAt(ts int64) *convert.Conversion {
	for _, e := range s.entries {
		if e.Conversion != nil && e.Since <= ts {
			return e.Conversion
		}
	}
	return nil
}

// Differs reports whether readings of two times are converted differently.
func (s *Scale) Differs(ts, other int64) bool {
	return s.converts && !s.ConversionAt(ts).Equal(s.ConversionAt(other))
}

// UnitAt returns the unit of a result of some time. The unit that was sent says nothing of a converted number.
func (s *Scale) UnitAt(ts int64) string {
	unit := s.plainUnit
	for _, e := range s.entries {
		switch {
		case e.Since > ts:
		case e.Unit != "":
			return e.Unit
		default:
			unit = ""
		}
	}
	return unit
}

// AppendConversions appends the places of the entries that apply to a series, in their order.
func (s *Set) AppendConversions(places []int, rule *Rule, sensor, field string) []int {
	if len(s.Conversions) == 0 {
		return places
	}
	places = s.conversionTree.AppendAll(places, record.SeriesName(sensor, field))
	if rule.Group == nil {
		return places
	}
	// A derived series only takes a unit. A pattern such as "tank.>" is about the readings, whose unit its own may not be.
	return slices.DeleteFunc(places, func(place int) bool {
		e := &s.Conversions[place]
		lastToken := e.Match[strings.LastIndexByte(e.Match, '.')+1:]
		return rule.Group.Unit != "" || e.Conversion != nil || lastToken == "*" || lastToken == ">"
	})
}

// Scaled returns one of the set's rules as it holds for a series that has some conversions, and sends so.
func (s *Set) Scaled(rule *Rule, conversions []int, sent record.Sent) *Rule {
	scaled := *rule
	scaled.Scale = Scale{Sent: sent, plainUnit: sent.Unit}
	for _, place := range conversions {
		scaled.entries = append(scaled.entries, &s.Conversions[place])
		scaled.converts = scaled.converts || s.Conversions[place].Conversion != nil
	}
	if scaled.converts {
		scaled.Codes = rule.Missing
		scaled.Missing = nil
	}
	if rule.Group != nil {
		scaled.plainUnit = rule.Group.Unit
	}
	if rule.fieldUnit != nil {
		scaled.plainUnit = rule.fieldUnit(rule.Group.Unit, sent.Unit)
	}
	if spec := rule.Model.Spec(); sent.IsSwitch && spec.Family == kalman.Auto && spec.Kind == auto.Unknown {
		spec.Kind = auto.State
		scaled.Model = spec.Model()
	}
	return &scaled
}

// HasUnits reports whether the rules convert any series, or give any a unit.
func (s *Set) HasUnits() bool {
	return len(s.Conversions) > 0 || slices.ContainsFunc(s.Groups, func(g *Group) bool { return g.Unit != "" })
}
