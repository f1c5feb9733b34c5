package integration

import (
	"fmt"
	"math/rand/v2"
	"regexp"
	"slices"
	"strings"
	"testing"

	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

const historyRules = `inputs: [{match: door, switches: true}]
conversions:
  - {match: a.level, since: 2026-06-01T13:00:00Z, formula: 2 * x, unit: m}
rules: [{match: a.level, missing: [-1]}, {match: wind, wrap: 360}]
groups:
  - {match: a, name: used, model: meter, of: count}
  - {match: a, name: ahead, model: forecast, of: level, horizon: 10m}
  - {name: both, model: fuse, of: [a.level, b]}
alerts: [{name: high, match: b, above: 12}]
`

const resultColumns = "sensor, field, ts, value, predicted, estimate, variance, gain, status, wrap, unit, raw"

func rowsOf(p *Pipeline, table, condition string) string {
	return p.Run("sql", "SELECT "+resultColumns+" FROM "+table+" WHERE "+condition+" ORDER BY sensor, field, ts, seq")
}

func TestRecomputingWhatCameInOrderChangesNoBit(t *testing.T) {
	t.Parallel()
	p := New(t, "RULES_FILE="+File(t, "rules.yaml", historyRules))
	p.Worker().AwaitReady()
	rng := rand.New(rand.NewPCG(1, 26))
	for i := range 300 {
		ts, level := 1780315200+30*i, 10+float64(i/100*5)+rng.NormFloat64()
		if i%40 == 39 {
			level = -1
		}
		p.Send("a", fmt.Sprintf(`{"ts":%d,"level":%v,"count":%d}`, ts, level, 500+i))
		p.Send("b", fmt.Sprintf(`{"ts":%d,"value":%v,"variance":%v}`, ts, level+rng.NormFloat64(), 1+rng.Float64()))
		p.Send("door", fmt.Sprintf(`{"ts":%d,"value":%v}`, ts, i%50 == 1))
		p.Send("wind", fmt.Sprint(int(360+20*rng.NormFloat64())%360))
		p.Send("wind", "7")
	}
	checker.Verify(p)
	contains(t, p.Run("recompute", "--dry-run", ">"), "0 of 11 series would change", "every alert would fire as it did")
	equal(t, "runs after a dry run", p.Run("sql", "SELECT count() FROM recomputed"), "0\n")
	contains(t, p.Run("recompute", ">"), "of 11 series")
	equal(t, "rows that were not replaced", p.Run("sql", "SELECT count() FROM history WHERE run = 0"), "0\n")
	equal(t, "history equals readings", rowsOf(p, "history", "1") == rowsOf(p, "readings", "1"), true)

	// A derived series brings its members along, but they are not replaced.
	contains(t, p.Run("recompute", "--from", "2026-06-01T13:30:00Z", "both"), "of 1 series")
	equal(t, "history still equals readings", rowsOf(p, "history", "1") == rowsOf(p, "readings", "1"), true)

	other := File(t, "other.yaml", strings.NewReplacer("2 * x", "3 * x", "above: 12", "above: 17").Replace(historyRules))
	report := p.Run("recompute", "--dry-run", "--rules", other, ">")
	contains(t, report, "5 of 11 series would change", `"a.level"`, `"a.ahead"`)
	equal(t, report, regexp.MustCompile(`"b" +high +\d+ +\d+ +2026-06-01T13:\S+ +2026-06-01T12:`).MatchString(report), true)
	checker.Verify(p)
}

// minutes returns a file of a random walk that has the rows which keep admits.
func minutes(t *testing.T, count int, keep func(i int) bool) string {
	rng := rand.New(rand.NewPCG(2, 26))
	text, level := []byte("ts,value\n"), 0.0
	for i := range count {
		level += 0.1 * rng.NormFloat64()
		if value := level + rng.NormFloat64(); keep(i) {
			text = fmt.Appendf(text, "%d,%.3f\n", 1780315200+60*i, value)
		}
	}
	return File(t, "log.csv", string(text))
}

func TestRecomputeMendsABacklogAndAFileThatCameTwice(t *testing.T) {
	t.Parallel()
	p := New(t)
	w := p.Worker().AwaitReady()
	whole := minutes(t, 1000, func(int) bool { return true })
	p.Run("replay", minutes(t, 1000, func(i int) bool { return i < 300 || i >= 400 }))
	p.Run("replay", whole)
	p.AwaitRows(1900)
	estimates := func() string { return p.Run("sql", "SELECT estimate FROM history ORDER BY ts") }
	offline := func(flags ...string) (column string) {
		lines := slices.Collect(strings.Lines(Run(t, nil, "", append([]string{"filter", whole}, flags...)...).OK(t)))
		for _, line := range lines[1:] {
			column += strings.Split(line, ",")[5] + "\n"
		}
		return column
	}
	runOf := func(report string) string { return strings.Fields(report)[1] }
	published := estimates()
	first := runOf(p.Run("recompute", "log"))
	equal(t, "the estimates", estimates(), offline())
	for source, rows := range map[string]int{"": 1900, "history": 1000} {
		_, csv := w.Get("/api/history.csv?sensor=log&from=0&source=" + source)
		equal(t, "the rows of the download of "+source, strings.Count(csv, "\n")-1, rows)
	}
	report := p.Run("recompute", "--smooth", "log")
	contains(t, report, "replaces all of run "+first)
	equal(t, "the smoothed estimates", estimates(), offline("--smooth"))
	equal(t, "the rows of both runs", p.Run("sql", "SELECT count() FROM recomputed"), "1000\n")

	part := runOf(p.Run("recompute", "--from", "2026-06-01T13:00:00Z", "--to", "2026-06-01T14:00:00Z", "log"))
	p.Send("log", `{"ts":1780318830,"value":1}`)
	p.AwaitRows(1901)
	byRun := "SELECT groupArray(n) FROM (SELECT count() AS n FROM history GROUP BY run ORDER BY run)"
	equal(t, "a later arrival, the whole run and the part", p.Run("sql", byRun), "[1,940,60]\n")
	contains(t, p.Run("recompute", "--list"), runOf(report), part, "2026-06-01T13:00:00Z")

	// The rows of a run that never stored its own row do not show.
	p.Run("sql", "ALTER TABLE recomputations DROP PARTITION ('sensors', "+part+")")
	equal(t, "the rows after a kill", p.Run("sql", byRun), "[1,1000]\n")
	p.Run("recompute", "--undo", runOf(report))
	equal(t, "the rows after undoing", len(estimates()) > len(published) && p.Run("sql", byRun) == "[1901]\n", true)
	contains(t, Run(t, p.Env, "", "recompute", "nobody").Stderr, "no stored reading")
	w.Restart()
	checker.Verify(p)
	awaitStatus(p, "healthy")
}

func TestALongSeriesIsSmoothedInWindowsThatDoNotShow(t *testing.T) {
	t.Parallel()
	p := New(t, walkRules(t))
	p.Worker().AwaitReady()
	p.Run("sql", `INSERT INTO readings (pipeline, sensor, ts, value, seq, received)
		SELECT 'sensors', 'long', toDateTime(1780315200 + number), sin(number / 50) + cityHash64(number) % 100 / 100, number + 1, now()
		FROM numbers(120000)`)
	p.Run("recompute", "--smooth", "long")
	const export = "SELECT concat(toString(toUnixTimestamp(ts)), ',', toString(value)) FROM readings ORDER BY ts"
	file := File(t, "long.csv", "ts,value\n"+p.Run("sql", export))
	offline := slices.Collect(strings.Lines(Run(t, p.Env, "", "filter", "--smooth", file).OK(t)))[1:]
	got := strings.Fields(p.Run("sql", "SELECT estimate FROM history ORDER BY ts"))
	equal(t, "the rows", len(got), len(offline))
	for i, line := range offline {
		var own, want float64
		_, err := fmt.Sscan(got[i]+" "+strings.Split(line, ",")[5], &own, &want)
		Must(t, Unless(err == nil && own-want < 1e-9 && want-own < 1e-9, "row %d is %v, and not %v (%v)", i, own, want, err))
	}
}
