package fleet

import (
	"fmt"
	"maps"
	"slices"

	"fleetfilter/internal/record"
)

// Matches counts, for the pattern of each input and of each rule, the series that it is the first to match.
type Matches struct {
	Inputs map[string]int `json:"inputs"`
	Rules  map[string]int `json:"rules"`
	Groups map[string]int `json:"groups"` // by name, the series that each gives
	Alerts map[string]int `json:"alerts"`
}

func (f *Fleet) countMatches() Matches {
	inputs, rules := f.settings.Rules.Patterns()
	matches := Matches{Inputs: zeroCounts(inputs), Rules: zeroCounts(rules)}
	matches.Groups = map[string]int{}
	for _, g := range f.settings.Rules.Groups {
		matches.Groups[g.Name] = 0
	}
	matches.Alerts = map[string]int{}
	for _, a := range f.settings.Rules.Alerts {
		matches.Alerts[a.Match] = 0
	}
	if len(inputs)+len(rules)+len(matches.Groups)+len(matches.Alerts) == 0 {
		return matches
	}
	for _, s := range f.all {
		for _, a := range f.profileOf(s).alerts {
			matches.Alerts[a.Match]++
		}
		if g := s.Rule.Group; g != nil {
			matches.Groups[g.Name]++
			if rule := f.settings.Rules.Rule(s.names()); rule.Interval != 0 || len(rule.Muted) > 0 {
				countIfListed(matches.Rules, rule.Match)
			}
			continue
		}
		sensor, _ := s.names()
		countIfListed(matches.Inputs, f.settings.Rules.Input(sensor).Match)
		if !s.Rule.IsDefault() {
			countIfListed(matches.Rules, s.Rule.Match)
		}
	}
	return matches
}

func zeroCounts(patterns []string) map[string]int {
	counts := map[string]int{}
	for _, pattern := range patterns {
		counts[pattern] = 0
	}
	return counts
}

func countIfListed(counts map[string]int, pattern string) {
	if _, isListed := counts[pattern]; isListed {
		counts[pattern]++
	}
}

func (m *Matches) add(other Matches) {
	m.Inputs = sumOfCounts(m.Inputs, other.Inputs)
	m.Rules = sumOfCounts(m.Rules, other.Rules)
	m.Alerts = sumOfCounts(m.Alerts, other.Alerts)
	m.Groups = sumOfCounts(m.Groups, other.Groups)
}

func sumOfCounts(sum, more map[string]int) map[string]int {
	if sum == nil {
		return maps.Clone(more)
	}
	for pattern, count := range more {
		sum[pattern] += count
	}
	return sum
}

// Warnings names each input, rule, alert and group that applies to no series.
func (m *Matches) Warnings() []string {
	warnings := slices.Concat(unmatched("input", m.Inputs), unmatched("rule", m.Rules), unmatched("alert", m.Alerts))
	for _, name := range m.idleGroups() {
		warnings = append(warnings, fmt.Sprintf("the group %q has had none of its readings", name))
	}
	return warnings
}

func (m *Matches) idleGroups() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(m.Groups)), func(name string) bool { return m.Groups[name] > 0 })
}

// IdleGroups names the groups that give no series.
func (f *Fleet) IdleGroups() []string {
	matches := f.countMatches()
	return matches.idleGroups()
}

func unmatched(kind string, counts map[string]int) (warnings []string) {
	for _, pattern := range slices.Sorted(maps.Keys(counts)) {
		if counts[pattern] > 0 {
			continue
		}
		warning := fmt.Sprintf("the %s for %q applies to no series", kind, pattern)
		if advice := record.PatternAdvice(pattern); advice != "" {
			warning += ": " + advice
		}
		warnings = append(warnings, warning)
	}
	return warnings
}
