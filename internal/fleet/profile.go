package fleet

import (
	"fmt"
	"slices"
	"time"

	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// profile is what the rules say about a series' events. Most series have the same, so a series holds only its number.
type profile struct {
	alerts   []*rules.Alert
	interval time.Duration
	muted    builtIns
}

// profiles is those that a fleet's series have under the present rules. Number 0 is the one that says nothing.
type profiles struct {
	list    []profile
	numbers map[string]uint32
}

func newProfiles() profiles { return profiles{list: make([]profile, 1), numbers: map[string]uint32{}} }

func (f *Fleet) profileOf(s *row) *profile { return &f.profiles.list[s.profile] }

func (p *profile) alertNamed(name string) *rules.Alert {
	if i := slices.IndexFunc(p.alerts, func(a *rules.Alert) bool { return a.Name == name }); i >= 0 {
		return p.alerts[i]
	}
	return nil
}

// numberFor returns the number of a series' profile.
func (p *profiles) numberFor(s *row, set *rules.Set) uint32 {
	rule := s.Rule
	if rule.Group != nil {
		rule = set.Rule(s.names()) // A group gives the model, but a rule may still say when it is silent.
	}
	sensor, field := s.names()
	alerts := set.AppendAlerts(nil, sensor, field)
	if len(alerts) == 0 && rule.Interval == 0 && len(rule.Muted) == 0 {
		return 0
	}
	key := fmt.Sprint(alerts, rule.Interval, rule.Muted)
	if number, isKnown := p.numbers[key]; isKnown {
		return number
	}
	added := profile{interval: rule.Interval}
	for _, i := range alerts {
		added.alerts = append(added.alerts, &set.Alerts[i])
	}
	for _, kind := range rule.Muted {
		added.muted |= 1 << slices.Index(record.BuiltInEvents[:], kind)
	}
	p.numbers[key] = uint32(len(p.list))
	p.list = append(p.list, added)
	return p.numbers[key]
}

// endUnwanted ends the events of a series that its rules no longer have.
func (f *Fleet) endUnwanted(s *row) {
	p := f.profileOf(s)
	unwanted := p.muted
	if s.judge() == nil {
		unwanted |= 1 << memberAside
	}
	isGone := func(a alertState) bool { return p.alertNamed(a.name) == nil }
	if s.firing&unwanted == 0 && !slices.ContainsFunc(s.alerts(), isGone) {
		return
	}
	f.willChange(s)
	kinds := s.firingKinds()
	s.firing &^= unwanted
	if s.extras != nil {
		s.extras.alerts = slices.DeleteFunc(s.extras.alerts, isGone)
	}
	kept := s.firingKinds()
	f.end(s.key, slices.DeleteFunc(kinds, func(kind string) bool { return slices.Contains(kept, kind) }))
}
