// Package rules reads the rules file: how messages are read, and which series gets which model.
package rules

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"
	_ "time/tzdata" // zones must resolve in a container with no zoneinfo

	"google.golang.org/protobuf/reflect/protoreflect"

	"fleetfilter/internal/group/meter"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/pattern"
	"fleetfilter/internal/record"
	"fleetfilter/internal/watch"
)

// Values of an input's clock key.
const (
	ClockBroker = "broker"
	ClockDevice = "device"
)

// Values of an input's lists key.
const (
	ListsByName  = "by-name"
	ListsByPlace = "by-place"
)

// Values of an input's format key.
const (
	FormatCBOR     = "cbor"
	FormatProtobuf = "protobuf"
)

// Input says how to read the messages of the sensors that it matches.
type Input struct {
	IDFields        [][]string // paths of keys
	Root, TimeField []string   // each a path of keys
	Only, Ignore    []string   // patterns on the field
	Lists           string
	HasZone         bool // The rule gives Zone.
	NestedID        string
	Zone            *time.Location
	Clock           string
	Switches        bool // Words such as "on" are readings.
	Format          string
	Schema          protoreflect.MessageDescriptor // of a Protobuf payload
}

// Rule says how to filter the series that it matches.
type Rule struct {
	Match    string
	Model    kalman.Model
	Missing  []float64
	HasValid bool
	Min, Max float64
	Interval time.Duration // between the series' messages, or 0 if that is learned
	Muted    watch.Kinds   // the built-in events that it does not give

	// A derived series has a rule of its own, which is one of its group's Series.
	Group *Group
	Field string
	// These are as its group.Field has them.
	HasNoVariance bool
	fieldUnit     func(ofRule, ofMember string) string

	Scale
}

// Set is a parsed rules file. The zero value gives every series the model auto.
type Set struct {
	Text     string   // the file, as UTF-8, and then the schemas that it names
	Warnings []string // about what is allowed, but most likely a mistake
	// Version is the first of a pipeline whose workers can all read these rules, or 0 if every one can.
	Version int

	Alerts []Alert
	inputs []*Input
	rules  []Rule
	groups
	conversions

	digest        string
	fileBytes     int // of Text, without the schemas
	inputPatterns []string
	// The numbers in each tree are places in its list.
	inputTree, ruleTree, alertTree pattern.Tree
	alertNames                     []string
}

var (
	defaultInput = Input{Zone: time.UTC}
	defaultRule  = Rule{Match: ">", Model: kalman.Spec{Family: kalman.Auto, Gate: kalman.DefaultGate}.Model()}
)

// Only returns a set that gives every series one rule.
func Only(rule Rule) *Set {
	rule.Match = ">"
	set := new(Set)
	set.addRule(rule)
	return set
}

func (s *Set) addInput(match string, in *Input) {
	s.inputTree.Add(match, len(s.inputs))
	s.inputs = append(s.inputs, in)
	s.inputPatterns = append(s.inputPatterns, match)
}

func (s *Set) addRule(rule Rule) {
	s.ruleTree.Add(rule.Match, len(s.rules))
	s.rules = append(s.rules, rule)
}

// Digest identifies the text: it is its SHA-256, in hex.
func (s *Set) Digest() string {
	if s.digest == "" {
		return digestOf(s.Text)
	}
	return s.digest
}

func digestOf(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}

// Hash is the start of the digest, which is enough for people to tell rules apart.
func (s *Set) Hash() string { return s.Digest()[:12] }

// Input returns the first input that matches a sensor.
func (s *Set) Input(sensor string) *Input {
	if place, isFound := s.inputTree.First(sensor); isFound {
		return s.inputs[place]
	}
	return &defaultInput
}

// HasSwitches reports whether any input reads words such as "on".
func (s *Set) HasSwitches() bool {
	return slices.ContainsFunc(s.inputs, func(in *Input) bool { return in.Switches })
}

// InputPattern returns the match of that input, or is empty if there is none.
func (s *Set) InputPattern(sensor string) string {
	if place, isFound := s.inputTree.First(sensor); isFound {
		return s.inputPatterns[place]
	}
	return ""
}

// Rule returns the first rule that matches a series.
func (s *Set) Rule(sensor, field string) *Rule {
	if len(s.rules) == 0 {
		return &defaultRule
	}
	if place, isFound := s.ruleTree.First(record.SeriesName(sensor, field)); isFound {
		return &s.rules[place]
	}
	return &defaultRule
}

// IsTotal reports whether a series is one that a group counts up, and that never falls.
func (s *Set) IsTotal(sensor, field string) bool {
	if len(s.Groups) == 0 {
		return false
	}
	rule := s.Derived(sensor, field)
	return rule != nil && rule.Group.Family == Meter && rule.Field == rule.Group.Series[meter.Total].Field
}

// Patterns returns the match of each input, and of each rule.
func (s *Set) Patterns() (inputs, rules []string) {
	for i := range s.rules {
		rules = append(rules, s.rules[i].Match)
	}
	return s.inputPatterns, rules
}

// IsDefault reports whether the input stands in because none matches.
func (in *Input) IsDefault() bool { return in == &defaultInput }

// IsDefault reports whether the rule stands in because none matches.
func (r *Rule) IsDefault() bool { return r == &defaultRule }

// ShapesEvents reports whether the rule says anything about events. Only that part of it applies to a derived series.
func (r *Rule) ShapesEvents() bool { return r.Interval != 0 || r.Muted != 0 }

// HoldsGroupState reports whether its series is the first that a group gives, which holds the group's state.
func (r *Rule) HoldsGroupState() bool { return r.Group != nil && r.Field == r.Group.Series[0].Field }

// TakesUnitOfMember reports whether the unit of a derived series may depend on that of the group's member.
func (r *Rule) TakesUnitOfMember() bool { return r.fieldUnit != nil }

// IsMissing reports whether the rule takes v for no value.
func (r *Rule) IsMissing(v float64) bool {
	return !record.IsFinite(v) || slices.Contains(r.Missing, v) || r.HasValid && (v < r.Min || v > r.Max)
}
