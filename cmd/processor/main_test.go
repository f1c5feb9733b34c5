package main

import (
	"encoding/json"
	"os"
	"strings"
	"testing"

	"fleetfilter/internal/rules"
	. "fleetfilter/test/testbed"
)

// execute runs a command in this process, and returns what it has printed.
// The settings name no server that it could reach, so it must end before it connects.
func execute(t *testing.T, stdin string, args ...string) (stdout string, err error) {
	t.Helper()
	t.Setenv("NATS_URL", "nats://")
	t.Setenv("CLICKHOUSE_DSN", "off")
	t.Setenv("DATA_DIR", t.TempDir())
	in, err := os.Open(File(t, "stdin", stdin))
	Must(t, err)
	defer in.Close()
	out, err := os.Create(File(t, "stdout", ""))
	Must(t, err)
	defer out.Close()
	realIn, realOut := os.Stdin, os.Stdout
	os.Stdin, os.Stdout = in, out
	defer func() { os.Stdin, os.Stdout = realIn, realOut }()

	root := newRoot()
	root.SetArgs(args)
	failure := root.ExecuteContext(t.Context())
	printed, err := os.ReadFile(out.Name())
	Must(t, err)
	return string(printed), failure
}

func TestAMistakeInTheArgumentsIsNamedBeforeAnyServerIsAsked(t *testing.T) {
	for want, args := range map[string][]string{
		"filter takes one file, or - for standard input, and got 0 arguments": {"filter"},
		"forget takes one pattern, in quotes, and got 2 arguments":            {"forget", "a", "b"},
		"unknown flag: --jsn; see `processor status --help`":                  {"status", "--jsn"},
		`the pattern: ">" stands for the rest`:                                {"forget", ">.a"},
		`"sink" is not a partition's number`:                                  {"resume", "sink"},
		"--rate 0 needs a --count":                                            {"simulate", "--rate", "0"},
		"--format must be one of":                                             {"sql", "--format", "xml", "SELECT 1"},
		"sql needs one query":                                                 {"sql"},

		"--at: ": {"explain", "--subject", "a", "--at", "x"},
	} {
		_, err := execute(t, "", args...)
		MustFail(t, err, want)
	}
}

func TestBadRulesAndSettingsStopACommand(t *testing.T) {
	t.Setenv("RULES_FILE", File(t, "rules.yaml", "rules: 7"))
	_, err := execute(t, "", "setup")
	MustFail(t, err, "RULES_FILE: ")
	t.Setenv("PARTITIONS", "0")
	_, err = execute(t, "", "status")
	MustFail(t, err, `PARTITIONS="0" is not allowed`)
}

func TestStatusGivesAFailureAsJSONOnlyIfAskedTo(t *testing.T) {
	const cause = "NATS_URL must be like nats://host:4222, with special characters percent-encoded"
	printed, err := execute(t, "", "status")
	MustFail(t, err, cause)
	Equal(t, "printed", printed, "")

	printed, err = execute(t, "", "status", "--json")
	Equal(t, "the error", err, errReported)
	type status struct {
		Pipeline string
		Healthy  bool
		Problems []string
	}
	var got status
	Must(t, json.Unmarshal([]byte(printed), &got))
	Equal(t, "the status", got, status{Pipeline: "sensors", Problems: []string{cause}})
}

func TestExplainTakesItsMessageFromItsFlags(t *testing.T) {
	printed, err := execute(t, `{"ts":"1995-01-01T00:00:00Z","temp":21.5}`, "explain", "--topic", "plant/boiler",
		"--at", "2026-06-01T12:00:00Z", "--header", "Fleetfilter-Clock : device")
	Must(t, err)
	type result struct {
		Sensor, Field, TS, Received string
		Value                       float64
	}
	var got result
	Must(t, json.Unmarshal([]byte(printed), &got))
	// Without the header, a device's time that lies so far back would not be believed.
	Equal(t, "the result", got, result{
		Sensor: "plant.boiler", Field: "temp", TS: "1995-01-01T00:00:00Z", Received: "2026-06-01T12:00:00Z",
		Value: 21.5,
	})
}

func TestCheckFailsOnAMistakeAndWithStrictOnAnEntryThatIsHidden(t *testing.T) {
	for text, want := range map[string]string{
		"rules:\n- {match: a.b}\n- {match: 'a.>'}\n- {match: '*.b'}":                            "",
		"conversions:\n- {match: '>', unit: m}\n- {match: a, formula: x + 1}":                   "",
		"conversions:\n- {match: '>', since: 2026-06-01, formula: x}\n- {match: a, formula: x}": "",
		"rules:\n- {match: 'a.>'}\n- {match: 'a.*.c'}":                                          "that on line 2 matches",
		"inputs:\n- {match: a}\n- {match: b}\n- {match: a}":                                     "line 4 of the rules: this input",
		"conversions:\n- {match: '*', formula: x}\n- {match: a, formula: 2 * x}":                "this conversion is never used",
	} {
		path := File(t, "rules.yaml", text)
		_, err := execute(t, "", "check", path)
		Must(t, err)
		_, err = execute(t, "", "check", "--strict", path)
		Equal(t, "whether --strict fails on "+text, err != nil, want != "")
		set, err := rules.Load(path)
		Must(t, err)
		Must(t, Unless(strings.Contains(strings.Join(set.Warnings, ""), want), "the warnings are %q", set.Warnings))
	}
	_, err := execute(t, "", "check", File(t, "rules.yaml", "rules:\n- {match: a, gait: 3}"))
	MustFail(t, err, `rules.yaml: line 2: unknown key "gait"`)
}
