package integration

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"os"
	"regexp"
	"slices"
	"strings"
	"syscall"
	"testing"

	"fleetfilter/internal/record"
	"fleetfilter/internal/simulate"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// documentedGroups joins the examples of docs/groups.md, so that each is run.
func documentedGroups(t *testing.T) string {
	page, err := os.ReadFile(Root() + "/docs/groups.md")
	Must(t, err)
	rules := "groups:\n"
	for _, block := range regexp.MustCompile("(?s)```yaml\ngroups:\n(.*?)```").FindAllSubmatch(page, -1) {
		rules += string(block[1])
	}
	return File(t, "rules.yaml", rules)
}

func TestGroupsAreEqualOfflineAndLiveThroughAKill(t *testing.T) {
	t.Parallel()
	rng := rand.New(rand.NewPCG(1, 1))
	var lines strings.Builder
	for second := range int64(600) {
		row := func(sensor, format string, args ...any) {
			fmt.Fprintf(&lines, `{"sensor":%q,"ts":%d,%s}`+"\n", sensor, 1780315140+second, fmt.Sprintf(format, args...))
		}
		lat, lon := simulate.Truck(second, rng)
		row("trucks.7", `"lat":%v,"lon":%v`, lat, lon)
		for i, level := range simulate.Gauges(second, second-500, rng) {
			row([]string{"radar7", "float2", "gauge1"}[i], `"level":%v`, level)
		}
		row("ovens.1", `"temp":%v`, 170+rng.NormFloat64())
		row("lifts.1", `"height":%v,"accel":%v`, rng.NormFloat64(), rng.NormFloat64()/10)
		row("radars.1", `"range":%v,"bearing":%v`, 100+float64(second)+rng.NormFloat64(), 3.14+rng.NormFloat64()/50)
	}
	rules, file := documentedGroups(t), File(t, "fleet.jsonl", lines.String())
	picture := t.TempDir() + "/groups.png"
	offline := Run(t, nil, "", "filter", "--strict", "--rules", rules, "--plot", picture, file)
	equal(t, "a group has had nothing", strings.Contains(offline.Stderr, "none of its readings"), false)

	p := New(t, "RULES_FILE="+rules, "CHECKPOINT_INTERVAL=1s")
	a, b := p.Worker().AwaitReady(), p.Worker().AwaitReady()
	replay := Start(t, p.Env, Processor(t), "replay", file)
	Eventually(t, Patience, func() error { return Unless(a.Metric("fleetfilter_results_total") > 0, "none yet") })
	a.Restart()
	replay.AwaitLog("the stream has all")
	checker.Verify(p)

	const hasUnits = false
	equalsOffline(t, p, offline.OK(t), hasUnits)

	Eventually(t, Patience, func() error {
		_, body := b.Get("/api/series?sensor=tank3.level")
		return Unless(strings.Contains(body, `"series":"float2.level","state":"stuck"`), "%s", body)
	})
	_, body := b.Get("/api/path?sensor=trucks.7&field=gps.lat&from=1780315140&to=1780316000")
	var path struct{ Fixes []struct{ Lat, Lon float64 } }
	Must(t, json.Unmarshal([]byte(body), &path))
	if len(path.Fixes) != 600 || int(path.Fixes[9].Lat) != 50 || int(path.Fixes[9].Lon) != 8 {
		t.Errorf("the path is %.300s", body)
	}
}

func TestAGroupAcrossSensorsComesAndGoesWithItsRule(t *testing.T) {
	t.Parallel()
	const across = "groups: [{name: both, model: fuse, of: [a, plant.b.t]}]"
	rules := File(t, "rules.yaml", "")
	p := New(t, noDatabase, "RULES_FILE="+rules, "INPUT_SUBJECTS=plant.>")
	w := p.Worker().AwaitReady()
	fusedAfterARound := func() (count int) {
		p.Send("a", "1")
		_, err := p.JS.Publish(t.Context(), "plant.b", []byte(`{"t":3}`))
		Must(t, err)
		all, _ := results(p)
		return len(slices.DeleteFunc(all, func(r record.Result) bool { return r.Sensor != "both" }))
	}
	reload := func(text string) {
		Must(t, os.WriteFile(rules, []byte(text), 0o600))
		w.Signal(syscall.SIGHUP)
		Eventually(t, Patience, func() error {
			status := p.Run("status")
			return Unless(strings.Contains(status, "9 (groups)") == (text != ""), "%s", status)
		})
	}
	equal(t, "with no rule", fusedAfterARound(), 0)
	reload(across)
	equal(t, "it starts at the end", fusedAfterARound(), 2)
	contains(t, p.Run("forget", "both"), "1 series matched")
	reload("")
	equal(t, "with the rule gone", fusedAfterARound(), 2)
	reload(across)
	equal(t, "with the rule back", fusedAfterARound(), 4)
	p.Send("both", "1")
	_, rejections := results(p)
	contains(t, rejections[0].Reason, "a group gives a series of this name")
	awaitStatus(p, ": healthy")
}
