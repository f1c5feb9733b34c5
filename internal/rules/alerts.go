package rules

import (
	"fmt"
	"maps"
	"math"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/pattern"
	"fleetfilter/internal/record"
	"fleetfilter/internal/watch"
)

// Alert is a limit on the estimates of the series that it matches.
type Alert struct {
	Match  string
	except *pattern.Tree // nil if it has no exceptions
	watch.Alert
}

// maxAlertNames bounds the alerts of one series, and the labels of a metric. Any number may share a name.
const maxAlertNames = 1000

// alertName fits one token of a subject, one level of a topic, and a label.
var alertName = regexp.MustCompile(`^[\pL\pN_-]{1,64}$`)

var confidences = kalman.Domain{
	Words: "a number from 0.5 up to 1, but not 1", Holds: func(v float64) bool { return v >= 0.5 && v < 1 },
}

// AppendAlerts appends the index in Alerts of each that matches a series.
func (s *Set) AppendAlerts(indexes []int, sensor, field string) []int {
	if len(s.Alerts) == 0 {
		return indexes
	}
	name := record.SeriesName(sensor, field)
	before := len(indexes)
	indexes = s.alertTree.AppendAll(indexes, name)
	kept := slices.DeleteFunc(indexes[before:], func(i int) bool { return s.Alerts[i].excepts(name) })
	return indexes[:before+len(kept)]
}

func (a *Alert) excepts(name string) bool {
	if a.except == nil {
		return false
	}
	_, isFound := a.except.First(name)
	return isFound
}

// AlertNames lists each name that an alert has.
func (s *Set) AlertNames() []string { return s.alertNames }

// addAlert takes, by name, the patterns of the alerts so far.
func (s *Set) addAlert(e entry, taken map[string]*pattern.Disjoint) {
	a := parseAlert(e)
	if taken[a.Name] == nil {
		taken[a.Name] = new(pattern.Disjoint)
		s.alertNames = append(s.alertNames, a.Name)
	}
	switch {
	case !alertName.MatchString(a.Name):
		e.fail("name", "must be 1 to 64 letters, digits, - and _")
	case watch.KindNamed(a.Name)&^watch.NewKinds != 0:
		e.fail("name", "is that of a built-in event; choose another")
	case !e.has("above") && !e.has("below"):
		e.fail("above", "or below is needed: an alert is a limit")
	case a.Below >= a.Above:
		e.fail("below", "must be less than above, or the alert would never resolve")
	case len(taken) > maxAlertNames:
		e.fail("name", fmt.Sprintf("is one more than %d; alerts for different series may share a name", maxAlertNames))
	case !taken[a.Name].Add(a.Match, a.except):
		e.fail("name", "is that of an earlier alert which can match the same series; choose another, "+
			"or list those series under except")
	default:
		s.alertTree.Add(a.Match, len(s.Alerts))
		s.Alerts = append(s.Alerts, a)
	}
}

func parseAlert(e entry) (a Alert) {
	const usualConfidence = 0.95
	e.expect("an alert", "name", "match", "except", "above", "below", "confidence", "for", "clear_for", "judge", "labels")
	e.needVersion(3, "except", "clear_for", "judge", "labels")
	a.Name = e.text("name")
	a.Match = e.pattern()
	if e.has("except") {
		a.except = new(pattern.Tree)
		for i, exception := range e.patterns("except") {
			a.except.Add(exception, i)
		}
	}
	a.For = e.duration("for")
	a.ClearFor = e.duration("clear_for")
	a.Above = e.number("above", math.Inf(1), kalman.AnyNumber)
	a.Below = e.number("below", math.Inf(-1), kalman.AnyNumber)
	confidence := e.number("confidence", usualConfidence, confidences)
	a.Margin = math.Sqrt2 * math.Erfinv(2*confidence-1)
	a.JudgesValues = e.text("judge") == "value"
	switch {
	case e.has("judge") && !a.JudgesValues && e.text("judge") != "estimate":
		e.fail("judge", "must be estimate or value")
	case a.JudgesValues && e.has("confidence"):
		e.found.warn(e.values["confidence"].Line, "confidence has no effect with judge: value")
	}
	a.Labels = parseLabels(e)
	return a
}

// labelName is what every version of Alertmanager takes.
var labelName = regexp.MustCompile(`^[a-zA-Z_][a-zA-Z0-9_]*$`)

func parseLabels(e entry) record.Labels {
	const mostBytes = 1024 // Every event carries them, and must fit a small max_payload.
	node, isGiven := e.values["labels"]
	if !isGiven {
		return ""
	}
	if node.Kind != yaml.MappingNode {
		e.fail("labels", "must be names with values, such as {severity: page}")
		return ""
	}
	given := newEntry(&node, e.found)
	byName := map[string]string{}
	for _, name := range slices.Sorted(maps.Keys(given.values)) {
		byName[name] = given.text(name)
		switch {
		case !labelName.MatchString(name) || strings.HasPrefix(name, "__"):
			given.fail(name, "is no label's name, which has only letters, digits and _, and starts with a letter")
		case slices.Contains(record.BuiltInLabels, name):
			given.fail(name, "is a label that every alert has already; choose another name")
		}
	}
	labels := record.NewLabels(byName)
	if len(labels) > mostBytes {
		e.fail("labels", fmt.Sprintf("take more than %d bytes as JSON", mostBytes))
	}
	return labels
}

// parseMuted reads the built-in events that a rule turns off.
func parseMuted(e entry) (muted watch.Kinds) {
	for _, name := range e.texts("mute") {
		if !watch.IsBuiltIn(name) {
			e.fail("mute", "must list some of "+strings.Join(watch.BuiltInNames(), ", "))
		}
		muted |= watch.KindNamed(name)
	}
	if muted&watch.NewKinds != 0 {
		e.needVersion(3, "mute")
	}
	return muted
}

// ParseDuration also takes whole days, as in 90d.
func ParseDuration(text string) (time.Duration, error) {
	if number, isDays := strings.CutSuffix(text, "d"); isDays {
		days, err := strconv.ParseUint(number, 10, 16)
		return time.Duration(days) * 24 * time.Hour, err
	}
	return time.ParseDuration(text)
}

func (e entry) duration(key string) time.Duration {
	if !e.has(key) {
		return 0
	}
	d, err := ParseDuration(e.values[key].Value)
	if err != nil || d < 0 {
		e.fail(key, "must be a duration with its unit, such as 30s, 5m, 2h or 1d")
	}
	return d
}
