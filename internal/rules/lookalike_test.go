package rules

import (
	"strings"
	"testing"
)

func TestACharacterThatOnlyLooksRightIsNamed(t *testing.T) {
	const alert = "# Küche\u00a0– oben\nalerts:\n- name: a\n  match: \"a–b\" # 5\u00a0°C\n  above: 1\n"
	for line, want := range map[string]string{
		"  for:\u00a05m":         "line 6, column 7: a no-break space (U+00A0) stands where a plain space",
		"  for\u00a0: 5m":        "line 6, column 6: a no-break space",
		"  for: 5m\u00a0":        "line 6, column 10: a no-break space",
		"\u00a0\u00a0for: 5m":    "line 6, column 1: a no-break space",
		"\u00a0\n  for: 5m":      "line 6, column 1: a no-break space",
		"  for:\u202f5m":         "a no-break space (U+202F)",
		"  for:\u30005m":         "a space of another width (U+3000)",
		"  for\u200b: 5m":        "column 6: an invisible character (U+200B); delete it",
		"  \ufefffor: 5m":        "an invisible character (U+FEFF)",
		"  for: 5m\x1b":          "an invisible character (U+001B)",
		"  for\uff1a 5m":         `"：" (U+FF1A) only looks like ":"`,
		"  for\uff1a5m":          "U+FF1A",
		"  f\u043er: 5m":         `(U+043E) only looks like "o"`,
		"  below: \u22125":       `(U+2212) only looks like "-"`,
		"  for: “5m”":            "U+201C",
		"\u2013 name: b":         "line 6, column 1",
		"  for:\u00a05m\n  x: 1": "line 6, column 7",
		// The characters in the comments and the pattern are not to blame for another mistake.
		"  for: 5":            "line 6: for must be a duration",
		"  for: 5\u00a0years": "line 6: for must be a duration",
		"  порог: 5":          `line 6: unknown key "порог"`,
		"  for: [":            "indent with spaces",
	} {
		if _, err := Parse(alert + line + "\n"); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", line, err, want)
		}
	}
}

func TestAnInvisibleCharacterInANameIsWarnedOf(t *testing.T) {
	set, err := Parse("rules:\n- match: plant.temp\u00a0\n- match: \"Küche oben\"\n" +
		"inputs:\n- {match: a, only: [b\u200b]}")
	if err != nil {
		t.Fatal(err)
	}
	if len(set.Warnings) != 2 || !strings.Contains(set.Warnings[0], "line 2 of the rules") ||
		!strings.Contains(set.Warnings[1], "U+200B") {
		t.Errorf("got %q", set.Warnings)
	}
}
