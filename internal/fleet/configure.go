package fleet

import (
	"math"

	"fleetfilter/internal/derive"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// This file makes the changes that come from an operator, and not from the input.

// Forget drops the series whose names match, and returns how many of those the fleet gives. A group goes as a
// whole with any of its series, and a fusion forgets the members that match. The next snapshot must be full.
func (f *Fleet) Forget(pattern string) (dropped int) {
	f.drop(func(s *row) bool {
		f.forgetMembers(s, func(member string) bool { return record.Match(pattern, member) })
		isMatched := s.isForgottenWith(pattern)
		if isMatched && f.Role.gives(s.Rule.Group) {
			dropped++
		}
		return isMatched
	})
	return dropped
}

// Erase is Forget for all series of the sensors that match, and for what their births have declared.
func (f *Fleet) Erase(pattern string) (dropped int) {
	erased := map[string]bool{}
	f.drop(func(s *row) bool {
		name := s.key().Name()
		isMatched := record.Match(pattern, name.Sensor)
		if isMatched {
			erased[name.String()] = true
		}
		if isMatched && f.Role.gives(s.Rule.Group) {
			dropped++
		}
		return isMatched
	})
	for _, s := range f.table.rows {
		f.forgetMembers(s, func(member string) bool { return erased[member] })
	}
	f.births.Erase(func(sensor string) bool { return record.Match(pattern, sensor) })
	return dropped
}

func (s *row) isForgottenWith(pattern string) bool {
	sensor, field := s.key().Names()
	if s.Rule.Group == nil {
		return record.Match(pattern, record.SeriesName(sensor, field))
	}
	for i := range s.Rule.Group.Series {
		if record.Match(pattern, record.SeriesName(sensor, s.Rule.Group.Series[i].Field)) {
			return true
		}
	}
	return false
}

func (f *Fleet) forgetMembers(s *row, isForgotten func(member string) bool) {
	judge := s.groupState().Judge()
	if judge == nil {
		return
	}
	sensor, _ := s.key().Names()
	for i := range s.Rule.Group.Readings {
		if isForgotten(s.Rule.Group.MemberName(sensor, i).String()) {
			f.table.willChange(s)
			judge.Forget(i)
		}
	}
}

// Configure changes the settings. Every series keeps its estimate, unless it has no place under the new groups.
// It reports whether the next snapshot must be full, because the groups have changed or series were dropped.
func (f *Fleet) Configure(settings Settings) (needsFullSnapshot bool) {
	set := settings.Rules
	haveGroupsChanged := !set.HasSameGroups(f.settings.Rules)
	before := f.Len()
	f.settings = settings
	f.profiles = profiles{}
	f.scales = scales{}
	if f.Role == AcrossSensors {
		if !set.HasGroupsAcross() {
			f.setClock(Clock{}) // The partition goes to sleep, and will wake as a new one.
		}
		// It sees no more of a node that has no member, so it would miss that node's next birth.
		f.births.Drop(func(node string, _ int64) bool { return !set.MayBeMember(node) })
	}
	states := f.table.takeGroupStates()
	f.drop(func(s *row) bool {
		rule := ruleFor(s, set, f.Role)
		if rule != nil {
			f.follow(s, f.scaled(rule, s.key(), s.Rule.Sent), states)
		}
		return rule == nil
	})
	clear(f.table.dueAt)
	f.table.room = room{}
	f.table.room.recount(f.table.rows)
	return haveGroupsChanged || f.Len() < before
}

// groupOfSensor names the state of a group.
type groupOfSensor struct{ group, sensor string }

// takeGroupStates takes each group's state from the series that holds it, which may be another under the new rules.
func (t *table) takeGroupStates() map[groupOfSensor]*derive.State {
	states := map[groupOfSensor]*derive.State{}
	for _, s := range t.rows {
		if state := s.groupState(); state != nil {
			t.willChange(s)
			sensor, _ := s.key().Names()
			states[groupOfSensor{s.Rule.Group.Name, sensor}] = state
			s.rare.group = nil
		}
	}
	return states
}

// ruleFor returns the rule that a set has for a series, or nil if the series has no place under it.
func ruleFor(s *row, set *rules.Set, role Role) *rules.Rule {
	sensor, field := s.key().Names()
	isAcross := s.Rule.Group != nil && s.Rule.Group.IsAcross()
	switch {
	case role == AcrossSensors && !isAcross && !set.MayBeMember(sensor):
		return nil
	case s.Rule.Group == nil && set.IsDerivedName(sensor, field):
		return nil
	case s.Rule.Group == nil:
		return set.Rule(sensor, field)
	}
	if rule := set.Derived(sensor, field); rule != nil && rule.Group.IsAcross() == isAcross {
		return rule
	}
	return nil
}

// follow puts a series under its new rule.
func (f *Fleet) follow(s *row, rule *rules.Rule, states map[groupOfSensor]*derive.State) {
	if !s.KeepsStateUnder(rule) {
		f.table.willChange(s)
	}
	s.Follow(rule)
	if rule.HoldsGroupState() {
		sensor, _ := s.key().Names()
		if old := states[groupOfSensor{rule.Group.Name, sensor}]; old != nil {
			s.needRare().group = old.Under(rule.Group, sensor)
		}
	}
	before := s.watched.Profile
	s.watched.Profile = f.profileFor(s)
	hasMembers := s.groupState().Judge() != nil
	if s.watched.HasUnwanted(hasMembers) {
		f.table.willChange(s)
		f.watcher.EndUnwanted(&s.watched, hasMembers)
	}
	if s.watched.HasAlerts() {
		f.table.willChange(s)
		last := f.scalar.Current(s.Filter)
		if rule.HasNoVariance || math.IsInf(last.Estimate, 1) {
			last.Variance = 0
		}
		s.watched.JudgeAgain(before, &record.Result{Value: s.LastValue, Estimate: last.Estimate, Variance: last.Variance})
		f.keepOnlyWhatIsStored(s)
	}
}
