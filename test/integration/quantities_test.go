package integration

import (
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"strings"
	"testing"

	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// documentedQuantities joins the examples of docs/quantities.md, so that each is run.
func documentedQuantities(t *testing.T) string {
	page, err := os.ReadFile(Root() + "/docs/quantities.md")
	Must(t, err)
	var rules string
	for _, list := range []string{"inputs", "conversions", "groups", "alerts"} {
		rules += list + ":\n"
		for _, entries := range regexp.MustCompile("\n"+list+":\n((?:  .*\n)+)").FindAllSubmatch(page, -1) {
			rules += string(entries[1])
		}
	}
	return File(t, "rules.yaml", rules)
}

func TestQuantitiesAreEqualOfflineAndLiveThroughAKill(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(1, 25))
	var lines strings.Builder
	for minute := range 600 {
		row := func(sensor, format string, args ...any) {
			const beforeTheCalibration = 1780254000
			ts := beforeTheCalibration + 60*minute
			fmt.Fprintf(&lines, `{"sensor":%q,"ts":%d,%s}`+"\n", sensor, ts, fmt.Sprintf(format, args...))
		}
		for _, sensor := range []string{"probe7", "supply", "return"} {
			row(sensor, `"temp":%v`, 20+rng.NormFloat64())
		}
		row("silo", `"level":%v`, 4*rng.Float64())
		row("doors.1", `"open":%v`, minute%50 < 3)
		row("rooms.1", `"temperature":%v,"humidity":%v`, 20+rng.NormFloat64(), 50+rng.NormFloat64())
		row("tanks.1", `"level":%v`, 18-float64(minute%400)/30+rng.NormFloat64()/20)
		row("meters.1", `"kwh":%d`, min(minute%90, 1)*(500+minute))
	}
	rules, file := documentedQuantities(t), File(t, "fleet.jsonl", lines.String())
	offline := Run(t, nil, "", "filter", "--strict", "--rules", rules, "--plot", t.TempDir()+"/all.png", file)
	equal(t, "a group has had nothing", strings.Contains(offline.Stderr, "none of its readings"), false)

	p := New(t, "RULES_FILE="+rules, "CHECKPOINT_INTERVAL=1s")
	w := p.Worker().AwaitReady()
	replay := Start(t, p.Env, Processor(t), "replay", file)
	Eventually(t, Patience, func() error { return Unless(w.Metric("fleetfilter_results_total") > 0, "none yet") })
	w.Restart()
	replay.AwaitLog("the stream has all")
	checker.Verify(p)

	const hasUnits = true
	equalsOffline(t, p, offline.OK(t), hasUnits)
	equal(t, "the alerts", p.Run("sql", "SELECT DISTINCT kind FROM events WHERE sensor = 'tanks.1' AND field != 'level' "+
		"ORDER BY kind"), "empty-within-a-day\nleaking\n")
	equal(t, "the door", p.Run("sql", "SELECT sum(estimate) FROM readings WHERE sensor = 'doors.1'"), "36\n")
}
