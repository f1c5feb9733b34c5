package rules

import (
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/watch"
	"fleetfilter/test/seeded"
)

const example = `
inputs:
  - {match: "lora.>", timezone: Europe/Berlin, root: a.b}
rules:
  - match: "*.wind.direction"
    wrap: 360
  - &walk
    match: "plant1.>"
    model: random-walk
    q: 1e-2
    r: 1
    missing: [-200]
    valid: [-40, .inf]
  - {<<: *walk, match: "plant2.>", gate: 4}
`

func TestTheFirstMatchWins(t *testing.T) {
	set, err := Parse(example)
	if err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct {
		sensor, field string
		want          kalman.Spec
	}{
		{"plant1.wind", "direction", kalman.Spec{Family: kalman.Auto, Gate: kalman.DefaultGate, Wrap: 360}},
		{"plant1.wind", "", kalman.Spec{}.AsRandomWalk(0.01, 1)},
		{"plant2", "t", kalman.Spec{Gate: 4}.AsRandomWalk(0.01, 1)},
		{"plant1", "", kalman.Spec{Family: kalman.Auto, Gate: kalman.DefaultGate}},
	} {
		if got := set.Rule(c.sensor, c.field).Model.Spec(); !got.Equal(c.want) {
			t.Errorf("%s %s: got %+v", c.sensor, c.field, got)
		}
	}
	if rule := set.Rule("plant1.a", ""); !rule.IsMissing(-200) || !rule.IsMissing(-41) || rule.IsMissing(-40) ||
		set.Input("lora.x").Zone.String() != "Europe/Berlin" {
		t.Errorf("got %+v", rule)
	}
}

func TestAMistakeIsNamedWithItsLine(t *testing.T) {
	for text, want := range map[string]string{
		"rule:\n  - match: a": `line 1: unknown key "rule"; the file takes inputs, conversions, rules`,

		"rules: [{match: a, kind: switch}]":                             "line 1: kind must be state, counter or noisy",
		"rules: [{match: a, model: constant, r: 1, kind: state}]":       `unknown key "kind"`,
		"rules:\n  - match: a\n    q: 1":                                `line 3: unknown key "q"; a rule with model auto takes`,
		"rules:\n  - match: a\n    model: kalman":                       "line 3: model must be one of auto, constant",
		"rules:\n  - match: a\n    model: random-walk\n    q: 1":        "line 2: r is missing",
		"rules:\n  - match: a\n    model: constant\n    r: 0,5":         `line 4: r must be a number, 0 or more (it is "0,5")`,
		"rules:\n  - match: a\n    model: constant\n    r: inf":         "line 4: r must be finite",
		"rules:\n  - {match: a, model: linear, a: 1, c: 0, q: 1, r: 1}": "line 2: c must be",
		"rules:\n  - {match: a, x0: 1}":                                 "x0 and p0 go together",
		"rules:\n  - {match: a, valid: [5, 1]}":                         "valid must be [lowest, highest]",
		"rules:\n  - {match: a, gate: 1, gate: 2}":                      "already defined",
		"rules:\n  - match: a.>.b":                                      "must come last",
		"rules:\n  - match: >\n    gate: 1":                             "line 2: match",
		"rules:\n  - match: *.temp":                                     "put patterns in quotes",
		"rules:\n  - match: “a.>”":                                      "typographic",
		"rules:\n  - gate: 1":                                           "line 2: match",
		"rules:\n  match: a":                                            "must be a list",
		"rules: []\n---\nrules: []":                                     "second YAML document",
		"inputs:\n  - {match: a, timezone: Local}":                      "line 2: timezone must be an IANA zone",
		"inputs:\n  - {match: a, clock: gps}":                           "clock must be broker or device",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestAPrintedRuleLoadsAndMatchesItsSeries(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		name := rapid.StringN(1, 12, -1).Draw(t, "name")
		rule := Rule{
			Model: kalman.Spec{Wrap: 360, Gate: 3}.AsRandomWalk(2.5e-9, 0).Model(), Missing: []float64{-200, 1e9},
			HasValid: true, Max: 5, Interval: 90 * time.Second, Muted: watch.KindNamed("stuck") | watch.KindNamed("mixed"),
		}
		set, err := Parse("rules:\n" + rule.WalkYAML(name))
		if err != nil || !set.Rule(name, "").Model.Spec().Equal(rule.Model.Spec()) ||
			!set.Rule(name, "").IsMissing(-200) {
			t.Fatal(err)
		}
		if got := set.Rule(name, ""); got.Interval != rule.Interval || got.Muted != rule.Muted {
			t.Fatalf("the rule has lost what it says of events: %+v", got)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(example)
	f.Fuzz(func(t *testing.T, text string) {
		if set, err := Parse(text); (set == nil) == (err == nil) {
			t.Fatal(set, err)
		}
	})
}

func TestMistakesInAlertsAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"alerts: [{match: a, above: 1}]":                          "name must be 1 to 64",
		"alerts: [{name: a.b, match: a, above: 1}]":               "name must be 1 to 64",
		"alerts: [{name: silent, match: a, above: 1}]":            "built-in event",
		"alerts: [{name: a, match: a}]":                           "above or below is needed",
		"alerts: [{name: a, match: a, above: 1, below: 2}]":       "would never resolve",
		"alerts: [{name: a, match: a, above: 1, confidence: 95}]": "confidence must be",
		"alerts: [{name: a, match: a, above: 1, for: 5}]":         "with its unit",
		"alerts: [{name: a, match: a, over: 1}]":                  "unknown key",
		"rules: [{match: a, mute: [loud]}]":                       "must list some of silent",
		"rules: [{match: a, interval: -1s}]":                      "interval must be a duration",

		"alerts: [{name: a, match: a.b, above: 1}, {name: a, match: '*.b', below: 0}]": "an earlier alert",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v", text, err)
		}
	}
}

func TestMistakesInTheKeysOfAnAlertAreNamed(t *testing.T) {
	for keys, want := range map[string]string{
		"judge: raw":          "must be estimate or value",
		"clear_for: 5":        "with its unit",
		"except: [a.>.b]":     "is no pattern",
		"labels: page":        "names with values",
		"labels: {a-b: c}":    "no label's name",
		"labels: {sensor: c}": "has already",
		"labels: {a: [b]}":    "must be one value",
		"labels: {a: }":       "is empty",
		"except: b}, {name: a, match: '*', below: 0":     "under except",
		"labels: {a: " + strings.Repeat("x", 2000) + "}": "more than 1024 bytes",
	} {
		_, err := Parse("alerts: [{name: a, match: '>', above: 1, " + keys + "}]")
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.40s: got %v, want %q", keys, err, want)
		}
	}
}

func TestNewKeysWaitForVersion3AndOldNamesDoNot(t *testing.T) {
	for text, want := range map[string]int{
		"alerts: [{name: drift, match: a, above: 1}]":             0,
		"alerts: [{name: a, match: a, above: 1, clear_for: 1s}]":  3,
		"alerts: [{name: a, match: a, above: 1, labels: {b: 1}}]": 3,
		"rules: [{match: a, mute: [stuck]}]":                      0,
		"rules: [{match: a, mute: [stuck, missing]}]":             3,
	} {
		if set, err := Parse(text); err != nil || set.Version != want {
			t.Errorf("%s: want version %d (%v)", text, want, err)
		}
	}
}
