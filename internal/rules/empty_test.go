package rules

import (
	"fmt"
	"strings"
	"testing"
)

func TestEveryKeyThatIsLeftEmptyIsNamedAsSuch(t *testing.T) {
	// Each start is an entry that is right, or would be with the keys that follow it.
	for start, keys := range map[string]string{
		"alerts:\n- name: a\n  match: a\n  below: 1\n": "for above confidence",
		"alerts:\n- above: 1\n  match: a\n":            "name",
		"alerts:\n- above: 1\n  name: a\n":             "match below",
		"rules:\n- match: a\n":                         "model interval mute missing valid gate wrap kind x0 p0",
		"rules:\n- match: a\n  model: constant\n":      "r",
		"inputs:\n- match: a\n": "id_field nested_id root timezone time_field clock only ignore lists format " +
			"schema message",
		"groups:\n- name: g\n  match: a\n":                       "model",
		"groups:\n- name: g\n  match: a\n  model: track\n":       "lat lon accuracy hold",
		"groups:\n- name: g\n  match: a\n  model: fuse\n":        "of trust",
		"groups:\n- name: g\n  match: a\n  model: pid\n":         "of setpoint kp limits",
		"groups:\n- name: g\n  match: a\n  model: state-space\n": "states a q x0 method particles",
	} {
		for _, key := range strings.Fields(keys) {
			for _, nothing := range []string{"", " # later", ` ""`} {
				text := start + "  " + key + ":" + nothing + "\n"
				want := fmt.Sprintf("line %d: %s is empty", strings.Count(text, "\n"), key)
				if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
					t.Errorf("%q: got %v", text, err)
				}
			}
		}
	}
}

func TestAValueOfTheWrongShapeIsNamedAsSuch(t *testing.T) {
	const alert = "alerts:\n- name: a\n  match: a\n  above: 1\n"
	for text, want := range map[string]string{
		alert + "  for:\n":                         "for is empty; write a value after the colon",
		alert + "  for: [5m]\n":                    "for must be a duration",
		alert + "  for:5m\n":                       "line 5: put a space after the colon",
		alert + "  fro:\n":                         `unknown key "fro"`,
		alert + "-\n":                              "line 5: the entry is empty",
		"rules:\n- match: >\n  gate: 1":            `put a pattern such as ">" in quotes`,
		"inputs:\n- match: a\n  clock: [device]":   "clock must be one value, and not a list",
		"inputs:\n- match: a\n  only:\n  - a\n  -": "only has an empty entry",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
	if _, err := Parse("inputs:\nrules:\ngroups:\nalerts:\n"); err != nil {
		t.Errorf("the four lists may be empty, but got %v", err)
	}
}
