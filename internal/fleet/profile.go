package fleet

import (
	"encoding/binary"

	"fleetfilter/internal/kalman/auto"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/watch"
)

// profiles is those that a fleet's series have under the present rules. Most series share a few.
type profiles struct {
	known map[profileKey]*watch.Profile

	// These are room for one search.
	alerts  []int
	encoded []byte
}

type profileKey struct {
	watch.Traits
	alerts string // their indexes
}

// profileFor returns what the rules say about a series' events.
func (f *Fleet) profileFor(s *row) *watch.Profile {
	set := f.settings.Rules
	sensor, field := s.key().Names()
	rule := s.Rule
	isDerived := rule.Group != nil
	if isDerived {
		rule = set.Rule(sensor, field) // A group gives the model, but a rule may still say when it is silent.
	}
	kind := s.Rule.Model.Spec().Kind
	return f.profiles.find(set, sensor, field, watch.Traits{
		Interval:    rule.Interval,
		Muted:       rule.Muted,
		IsOff:       !f.settings.HasEvents || !f.Role.gives(s.Rule.Group),
		IsUpgrading: f.settings.IsUpgrading,
		IsDerived:   isDerived,
		IsExact:     kind == auto.State || kind == auto.Counter,
	})
}

func (p *profiles) find(set *rules.Set, sensor, field string, traits watch.Traits) *watch.Profile {
	p.alerts = set.AppendAlerts(p.alerts[:0], sensor, field)
	p.encoded = p.encoded[:0]
	for _, i := range p.alerts {
		p.encoded = binary.AppendUvarint(p.encoded, uint64(i))
	}
	key := profileKey{traits, string(p.encoded)}
	if profile := p.known[key]; profile != nil {
		return profile
	}
	profile := &watch.Profile{Traits: traits}
	for _, i := range p.alerts {
		profile.Alerts = append(profile.Alerts, &set.Alerts[i].Alert)
		profile.Muted |= watch.KindNamed(set.Alerts[i].Name) // An alert keeps a name that a built-in kind got later.
	}
	if traits.IsUpgrading {
		profile.Muted |= watch.NewKinds
	}
	if p.known == nil {
		p.known = map[profileKey]*watch.Profile{}
	}
	p.known[key] = profile
	return profile
}
