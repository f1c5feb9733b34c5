package fleet

import (
	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// This file makes the changes that come from an operator, and not from the input.

// Forget drops the series whose names match, and returns how many of those the fleet gives. A group goes as a
// whole with any of its series, and a fusion forgets the members that match. The next snapshot must be full.
func (f *Fleet) Forget(pattern string) (dropped int) {
	matches := func(sensor, field string) bool { return record.Match(pattern, record.SeriesName(sensor, field)) }
	f.drop(func(s *row) bool {
		sensor, field := s.names()
		isMatched := matches(sensor, field)
		if g := s.Rule.Group; g != nil {
			for i := range g.Series {
				isMatched = isMatched || matches(sensor, g.Series[i].Field)
			}
			f.forgetMembers(s, matches)
		}
		if isMatched && f.Role.gives(s.Rule.Group) {
			dropped++
		}
		return isMatched
	})
	return dropped
}

func (f *Fleet) forgetMembers(s *row, matches func(sensor, field string) bool) {
	judge := s.judge()
	if judge == nil {
		return
	}
	sensor, _ := s.names()
	for i := range s.Rule.Group.Readings {
		if name := memberName(s.Rule.Group, sensor, i); matches(name.Sensor, name.Field) {
			f.willChange(s)
			judge.Forget(i)
		}
	}
}

// judge returns the filter of the group whose state the series holds, if that judges its members.
func (s *row) judge() group.Judge {
	if s.extras == nil || s.extras.group == nil {
		return nil
	}
	judge, _ := s.extras.group.filter.(group.Judge)
	return judge
}

// memberName returns the series of one of a group's readings. Across sensors, its whole name stands for the sensor.
func memberName(g *rules.Group, sensor string, reading int) Name {
	if g.IsAcross() {
		return Name{Sensor: g.Readings[reading][0]}
	}
	return Name{Sensor: sensor, Field: rules.FieldNamed(g.Readings[reading][0])}
}

// Configure changes the settings. Every series keeps its estimate, unless it has no place under the new groups.
// It reports whether the next snapshot must be full, because the groups have changed or series were dropped.
func (f *Fleet) Configure(settings Settings) (needsFullSnapshot bool) {
	haveGroupsChanged := !settings.Rules.HasSameGroups(f.settings.Rules)
	before := f.Len()
	f.settings = settings
	if f.Role == AcrossSensors && !settings.Rules.HasGroupsAcross() {
		f.clock = Clock{} // The partition goes to sleep, and will wake as a new one.
	}
	if f.Role == AcrossSensors {
		// It sees no more of a node that has no member, so it would miss that node's next birth.
		f.births.Drop(func(name string, _ int64) bool { return !settings.Rules.MayBeMember(name) })
	}
	f.profiles = newProfiles()
	states := f.takeGroupStates()
	f.drop(func(s *row) bool { return f.ruleFor(s) == nil })
	for _, s := range f.all {
		rule := f.ruleFor(s)
		if !s.HasModelOf(rule) {
			f.willChange(s)
		}
		s.Follow(rule)
		if g := rule.Group; g != nil && rule == &g.Series[0] {
			sensor, _ := s.names()
			if old := states[Name{sensor, g.Name}]; old != nil {
				s.more().group = old.under(g, sensor)
			}
		}
		s.profile = f.profiles.numberFor(s, settings.Rules)
		f.endUnwanted(s)
		f.silentAt[s.slot] = outdated
	}
	f.room = room{}
	f.room.recount(f.all)
	return haveGroupsChanged || f.Len() < before
}

// takeGroupStates takes each group's state from the series that holds it, which may be another under the new rules.
func (f *Fleet) takeGroupStates() map[Name]*groupState {
	states := map[Name]*groupState{}
	for _, s := range f.all {
		if s.extras != nil && s.extras.group != nil {
			f.willChange(s)
			sensor, _ := s.names()
			states[Name{sensor, s.Rule.Group.Name}] = s.extras.group
			s.extras.group = nil
		}
	}
	return states
}

// ruleFor returns the rule that the settings have for a series, or nil if it has no place under them.
func (f *Fleet) ruleFor(s *row) *rules.Rule {
	set := f.settings.Rules
	sensor, field := s.names()
	isAcross := s.Rule.Group != nil && s.Rule.Group.IsAcross()
	switch {
	case f.Role == AcrossSensors && !isAcross && !set.MayBeMember(sensor):
		return nil
	case s.Rule.Group == nil && f.isDerivedName(sensor, field):
		return nil
	case s.Rule.Group == nil:
		return set.Rule(sensor, field)
	}
	if rule := set.Derived(sensor, field); rule != nil && rule.Group.IsAcross() == isAcross {
		return rule
	}
	return nil
}

func (f *Fleet) isDerivedName(sensor, field string) bool {
	set := f.settings.Rules
	return len(set.Groups) > 0 && set.DerivedNamed(record.SeriesName(sensor, field)) != nil
}
