package rules

import (
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/record"
)

func TestAMistakeInAConversionOrADerivedGroupNamesItsLineAndCause(t *testing.T) {
	const conversion, group = "conversions:\n  - match: a\n    ", "groups:\n  - match: a\n    name: g\n    model: "
	for text, want := range map[string]string{
		conversion + "formula: x +":                            "line 3: formula is wrong: it ends too soon",
		conversion + "formula: 2 * y":                          `line 3: formula is wrong: "y" is not known; it may use x`,
		conversion + "formula: 5":                              "does not use x",
		conversion + "formula: x * 1,5":                        "a decimal mark is a point",
		conversion + "since: 2026-06-01":                       "line 2: a conversion needs a formula",
		conversion + "since: June\n    unit: m":                "line 3: since must be a time",
		conversion + "table: [[0, 0]]":                         "at least two points",
		conversion + "table: [[0, 0], [2, 1], [1, 5]]":         "2 and 1 do not",
		conversion + "table:\n    - [0, 0]\n    - [1, x]":      "line 5: table must be a list of pairs",
		conversion + "table: [0, 1]":                           "must be a list of pairs",
		conversion + "table: [[0, 0], [1, 1]]\n    formula: x": "give one of them",
		conversion + `unit: "a\nb"`:                            "line 3: unit must be one line",
		"inputs: [{match: a, switches: perhaps}]":              "switches must be true or false",

		group + "formula\n    let: {t: temp}\n    formula: t + h":                  `line 6: formula is wrong: "h" is not known`,
		group + "formula\n    let: {t: a, h: b}\n    formula: t":                   "does not use h",
		group + "formula\n    let: {a b: c}\n    formula: t":                       "is no name for a formula",
		group + "formula\n    formula: 1 + 1":                                      "uses no series",
		group + "formula":                                                          "formula is missing",
		group + "rate":                                                             "of is missing",
		group + "meter\n    of: b\n    per: 5":                                     "line 6: per must be a duration",
		group + "forecast\n    of: b":                                              "horizon must say",
		group + "forecast\n    of: b\n    horizon: 1h\n    below: 5\n    above: 4": "less than above",
	} {
		if _, err := Parse(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s\ngot %v, want %q", text, err, want)
		}
	}
}

func TestTheFirstEntryThatIsInForceWins(t *testing.T) {
	set, err := Parse(`conversions:
  - {match: "*.temp", since: 2027-01-01, unit: K, formula: x + 273.15}
  - {match: p7.temp, since: 2026-06-01T02:00:00+02:00, formula: x - 0.1}
  - {match: "*.temp", unit: °C}
  - {match: p7.temp, formula: x + 0.3}
  - {match: p7.temp, since: 2026-09-01, formula: x + 9}
  - {match: raw, formula: 2 * x}`)
	if err != nil || set.Version != 3 || len(set.Warnings) != 1 || !strings.Contains(set.Warnings[0], "line 6") {
		t.Fatal(err, set)
	}
	june := time.Date(2026, 6, 1, 0, 0, 0, 0, time.UTC).UnixNano()
	const year = int64(365 * 24 * time.Hour)
	for _, c := range []struct {
		series string
		ts     int64
		entry  int // -1 for none
		unit   string
	}{
		{"p7.temp", june - 1, 3, "°C"}, {"p7.temp", june, 1, "°C"}, {"p7.temp", june + year, 0, "K"},
		{"p8.temp", june, -1, "°C"}, {"other", june, -1, "sent"}, {"raw", june, 5, ""},
	} {
		rule := set.Rule(c.series, "")
		scaled := set.Scaled(rule, set.AppendConversions(nil, rule, c.series, ""), record.Sent{Unit: "sent"})
		got := scaled.ConversionAt(c.ts)
		if c.entry < 0 && got != nil || c.entry >= 0 && got != set.Conversions[c.entry].Conversion ||
			scaled.UnitAt(c.ts) != c.unit {
			t.Errorf("%+v: got %v in %q", c, got, scaled.UnitAt(c.ts))
		}
	}
}
