package fleet

import (
	"encoding/binary"

	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// scales is the copies of rules that a fleet's series need for their units and conversions. Most series share a few.
type scales struct {
	known map[scaleKey]*rules.Rule

	// These are room for one search.
	conversions []int
	encoded     []byte
}

type scaleKey struct {
	rule        *rules.Rule
	conversions string // their places
	sent        record.Sent
}

// mostScales keeps devices that make up ever new units from filling the memory. Beyond it, series just share less.
const mostScales = 1 << 16

// find returns one of a set's rules as it holds for a series.
func (c *scales) find(set *rules.Set, rule *rules.Rule, name record.Name, sent record.Sent) *rules.Rule {
	c.conversions = set.AppendConversions(c.conversions[:0], rule, name.Sensor, name.Field)
	if len(c.conversions) == 0 && sent == (record.Sent{}) && rule.Group == nil {
		return rule
	}
	c.encoded = c.encoded[:0]
	for _, place := range c.conversions {
		c.encoded = binary.AppendUvarint(c.encoded, uint64(place))
	}
	key := scaleKey{rule, string(c.encoded), sent}
	if scaled := c.known[key]; scaled != nil {
		return scaled
	}
	if c.known == nil || len(c.known) == mostScales {
		c.known = map[scaleKey]*rules.Rule{}
	}
	c.known[key] = set.Scaled(rule, c.conversions, sent)
	return c.known[key]
}

// scaled returns one of the present rules as it holds for a series.
func (f *Fleet) scaled(rule *rules.Rule, key record.Key, sent record.Sent) *rules.Rule {
	return f.scales.find(f.settings.Rules, rule, key.Name(), sent)
}

// noteSent gives a series what a reading says of it. What a later reading leaves out still holds.
func (f *Fleet) noteSent(s *row, sent record.Sent) {
	sent.IsSwitch = sent.IsSwitch || s.Rule.Sent.IsSwitch
	if sent.Unit == "" {
		sent.Unit = s.Rule.Sent.Unit
	}
	f.setSent(s, sent)
}

func (f *Fleet) setSent(s *row, sent record.Sent) {
	if sent == s.Rule.Sent || f.settings.IsUpgrading {
		return
	}
	rule := f.settings.Rules.Rule(s.key().Names())
	if s.Rule.Group != nil {
		rule = f.settings.Rules.Derived(s.key().Names())
	}
	s.Follow(f.scaled(rule, s.key(), sent))
	s.watched.Profile = f.profileFor(s)
}

// Converted returns a reading as its series takes it.
func (f *Fleet) Converted(in record.Reading) record.Reading {
	if s := f.table.lookUp(in.Sensor, in.Field); s != nil {
		s.Convert(&in, &f.converter)
	}
	return in
}
