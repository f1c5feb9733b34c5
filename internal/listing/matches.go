package listing

import (
	"fmt"
	"maps"
	"slices"
	"strconv"

	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// Matches counts, for the pattern of each input and of each rule, the series that it is the first to match.
type Matches struct {
	Inputs Counts `json:"inputs"`
	Rules  Counts `json:"rules"`
	Groups Counts `json:"groups"` // by name, the series that each gives
	Alerts Counts `json:"alerts"`
}

// Counts has a number for each of up to many thousand patterns.
type Counts map[string]int

// MarshalJSON writes the object in any order. Sorting its keys, as encoding/json would, takes most of a query's time.
func (c Counts) MarshalJSON() ([]byte, error) {
	text := []byte{'{'}
	for pattern, count := range c {
		if len(text) > 1 {
			text = append(text, ',')
		}
		text = record.AppendString(text, pattern)
		text = append(text, ':')
		text = strconv.AppendInt(text, int64(count), 10)
	}
	return append(text, '}'), nil
}

// Census is the names of a fleet's series. It is quick to take, and any goroutine may then count its matches.
type Census struct {
	Rules   *rules.Set
	Sensed  []record.Key // the series that come from readings
	Derived []record.Key
}

// CountMatches counts over several fleets. They all have the same rules, except while those change.
func CountMatches(all ...Census) Matches {
	byRules := map[*rules.Set]*Matches{}
	for _, census := range all {
		if byRules[census.Rules] == nil {
			byRules[census.Rules] = noMatches(census.Rules)
		}
		byRules[census.Rules].count(census)
	}
	var sum Matches
	for _, matches := range byRules {
		sum.add(*matches)
	}
	return sum
}

func noMatches(set *rules.Set) *Matches {
	inputs, rules := set.Patterns()
	m := &Matches{
		Inputs: zeroCounts(inputs), Rules: zeroCounts(rules), Groups: map[string]int{}, Alerts: map[string]int{},
	}
	for _, g := range set.Groups {
		m.Groups[g.Name] = 0
	}
	for _, a := range set.Alerts {
		m.Alerts[a.Match] = 0
	}
	return m
}

func (m *Matches) count(census Census) {
	if len(m.Inputs)+len(m.Rules)+len(m.Groups)+len(m.Alerts) == 0 {
		return
	}
	set := census.Rules
	for _, key := range census.Sensed {
		sensor, field := key.Names()
		m.countAlerts(set, sensor, field)
		countIfListed(m.Inputs, set.InputPattern(sensor))
		if rule := set.Rule(sensor, field); !rule.IsDefault() {
			countIfListed(m.Rules, rule.Match)
		}
	}
	for _, key := range census.Derived {
		sensor, field := key.Names()
		m.countAlerts(set, sensor, field)
		m.Groups[set.Derived(sensor, field).Group.Name]++
		if rule := set.Rule(sensor, field); rule.ShapesEvents() {
			countIfListed(m.Rules, rule.Match)
		}
	}
}

func (m *Matches) countAlerts(set *rules.Set, sensor, field string) {
	for _, i := range set.AppendAlerts(nil, sensor, field) {
		m.Alerts[set.Alerts[i].Match]++
	}
}

func zeroCounts(patterns []string) map[string]int {
	counts := make(map[string]int, len(patterns))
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
	for _, name := range m.IdleGroups() {
		warnings = append(warnings, fmt.Sprintf("the group %q has had none of its readings", name))
	}
	return warnings
}

// IdleGroups names the groups that give no series.
func (m *Matches) IdleGroups() []string {
	return slices.DeleteFunc(slices.Sorted(maps.Keys(m.Groups)), func(name string) bool { return m.Groups[name] > 0 })
}

// unmatched names the first few patterns that count no series, and says how many more there are.
func unmatched(kind string, counts map[string]int) (warnings []string) {
	const most = 20
	var idle []string
	for pattern, count := range counts {
		if count == 0 {
			idle = append(idle, pattern)
		}
	}
	slices.Sort(idle)
	for _, pattern := range idle[:min(len(idle), most)] {
		warning := fmt.Sprintf("the %s for %q applies to no series", kind, pattern)
		if advice := record.PatternAdvice(pattern); advice != "" {
			warning += ": " + advice
		}
		warnings = append(warnings, warning)
	}
	if len(idle) > most {
		warnings = append(warnings, fmt.Sprintf("%d more %ss apply to no series", len(idle)-most, kind))
	}
	return warnings
}
