package rules

import (
	"slices"
	"strings"

	"fleetfilter/internal/group"
	"fleetfilter/internal/pattern"
	"fleetfilter/internal/record"
)

// Group says how several readings are filtered together.
type Group struct {
	Match  string // It is empty if the group is across sensors. Its members are then whole series, and not fields.
	Name   string
	Family string
	Unit   string
	Model  group.Model
	Series []Rule // of each field of the model

	// Each reading and each input has a list of the names that it may come under.
	Readings, Inputs [][]string
	SeesEstimates    bool // Its readings are their series' estimates, and not their raw values.
	SeesResults      bool // Its filter gets all that its members' series have made of their readings.
	DropsInputs      bool // An input counts for one observation, and does not hold.

	Index       int    // among the groups; one may read only what earlier ones give
	Fingerprint string // It is equal for two groups that say the same.
	line        int
}

// IsAcross reports whether the group's members are series of any sensors.
func (g *Group) IsAcross() bool { return g.Match == "" }

// SensorFor returns the sensor of the group's results, given that of a member.
func (g *Group) SensorFor(member string) string {
	if g.IsAcross() {
		return g.Name
	}
	return member
}

// MemberName returns the series of one of the readings, given the sensor of the results.
// Across sensors, the member's whole name stands for its sensor.
func (g *Group) MemberName(sensor string, reading int) record.Name {
	if g.IsAcross() {
		return record.Name{Sensor: g.Readings[reading][0]}
	}
	return record.Name{Sensor: sensor, Field: FieldNamed(g.Readings[reading][0])}
}

// Feed is one use that a group has for a series.
type Feed struct {
	Group *Group
	Slot  int // The readings come first, and then the inputs.
}

// groups is a set's groups, with their indexes.
type groups struct {
	Groups        []*Group
	feedsByField  map[string]*bySensor[Feed]
	feedsBySeries map[string][]Feed
	derived       map[string]*bySensor[*Rule] // by field, of the groups that have a match
	derivedAcross map[string]*Rule            // by the series' name
	memberSensors map[string]bool
}

// bySensor is a list whose items each apply to the sensors that a pattern matches.
type bySensor[T any] struct {
	items []T
	tree  pattern.Tree
}

func addBySensor[T any](byField map[string]*bySensor[T], field, match string, item T) {
	if byField[field] == nil {
		byField[field] = new(bySensor[T])
	}
	list := byField[field]
	list.tree.Add(match, len(list.items))
	list.items = append(list.items, item)
}

// HasGroupsAcross reports whether any group is across sensors.
func (s *groups) HasGroupsAcross() bool { return len(s.feedsBySeries) > 0 }

// AppendFeeds appends the uses that groups have for a series.
func (s *groups) AppendFeeds(feeds []Feed, sensor, field string) []Feed {
	if list := s.feedsByField[field]; list != nil {
		var room [8]int
		for _, place := range list.tree.AppendAll(room[:0], sensor) {
			feeds = append(feeds, list.items[place])
		}
	}
	if s.memberSensors[sensor] {
		feeds = append(feeds, s.feedsBySeries[record.SeriesName(sensor, field)]...)
	}
	return feeds
}

// Derived returns the rule of a derived series, or nil if no group gives it.
func (s *groups) Derived(sensor, field string) *Rule {
	if rule := s.derivedAcross[record.SeriesName(sensor, field)]; rule != nil && rule.Field == field {
		return rule
	}
	if list := s.derived[field]; list != nil {
		if place, isFound := list.tree.First(sensor); isFound {
			return list.items[place]
		}
	}
	return nil
}

// DerivedNamed returns the rule of the derived series that has a name, wherever its sensor ends, or nil.
func (s *groups) DerivedNamed(name string) *Rule {
	if rule := s.derivedAcross[name]; rule != nil {
		return rule
	}
	for dot := range len(name) {
		if name[dot] != '.' {
			continue
		}
		if rule := s.Derived(name[:dot], name[dot+1:]); rule != nil {
			return rule
		}
	}
	return nil
}

// IsDerivedName reports whether a group gives a series that would be taken for this one.
func (s *groups) IsDerivedName(sensor, field string) bool {
	return len(s.Groups) > 0 && s.DerivedNamed(record.SeriesName(sensor, field)) != nil
}

// MayBeMember reports whether a sensor may have a series in a group across sensors.
func (s *groups) MayBeMember(sensor string) bool { return s.memberSensors[sensor] }

// MemberSensors lists those sensors.
func (s *groups) MemberSensors() (sensors []string) {
	for sensor := range s.memberSensors {
		sensors = append(sensors, sensor)
	}
	slices.Sort(sensors)
	return sensors
}

// HasSameGroups reports whether two sets say the same of groups.
func (s *groups) HasSameGroups(other *Set) bool {
	return slices.EqualFunc(s.Groups, other.Groups, func(a, b *Group) bool { return a.Fingerprint == b.Fingerprint })
}

func (s *groups) add(g *Group) {
	if s.Groups == nil {
		*s = groups{
			feedsByField: map[string]*bySensor[Feed]{}, feedsBySeries: map[string][]Feed{},
			derived: map[string]*bySensor[*Rule]{}, derivedAcross: map[string]*Rule{},
			memberSensors: map[string]bool{},
		}
	}
	g.Index = len(s.Groups)
	s.Groups = append(s.Groups, g)
	for slot, names := range slices.Concat(g.Readings, g.Inputs) {
		for _, name := range names {
			s.addFeed(name, Feed{g, slot})
		}
	}
	for i := range g.Series {
		rule := &g.Series[i]
		if g.IsAcross() {
			s.derivedAcross[record.SeriesName(g.Name, rule.Field)] = rule
		} else {
			addBySensor(s.derived, rule.Field, g.Match, rule)
		}
	}
}

func (s *groups) addFeed(name string, feed Feed) {
	if !feed.Group.IsAcross() {
		addBySensor(s.feedsByField, FieldNamed(name), feed.Group.Match, feed)
		return
	}
	s.feedsBySeries[name] = append(s.feedsBySeries[name], feed)
	// A name does not show where its sensor ends. A replayed sensor comes on the subject of its escaped name.
	tokens := strings.Split(name, ".")
	for i := range tokens {
		sensor := strings.Join(tokens[:i+1], ".")
		s.memberSensors[sensor] = true
		s.memberSensors[record.Escape(sensor)] = true
	}
}

// FieldNamed returns the field that a group's rule means by a name. It calls the empty one "value".
func FieldNamed(name string) string {
	if name == "value" {
		return ""
	}
	return name
}
