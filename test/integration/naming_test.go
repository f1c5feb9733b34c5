package integration

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/record"
	"fleetfilter/test/checker"
	"fleetfilter/test/fielddata"
	. "fleetfilter/test/testbed"
)

func countBy(all []record.Result, key func(record.Result) string) string {
	counts := map[string]int{}
	for _, r := range all {
		counts[key(r)]++
	}
	return fmt.Sprint(counts)
}

func seriesOf(r record.Result) string { return record.SeriesName(r.Sensor, r.Field) }

func TestSequencesOfMessages(t *testing.T) {
	linesOf := func(name string) []string {
		text, err := os.ReadFile(fielddata.Path(t, "cases/sequences/"+name))
		Must(t, err)
		return strings.Split(strings.TrimSpace(string(text)), "\n")
	}
	resent := linesOf("resent-batch.csv")[1:]
	t.Parallel()
	p := New(t, noDatabase)
	p.Worker()
	for _, row := range resent {
		at, value, _ := strings.Cut(strings.TrimSpace(row), ",")
		p.Send("r", fmt.Sprintf(`{"ts":%q,"value":%s}`, at, value))
	}
	all, _ := results(p)
	for i, r := range all {
		if isOld := r.Status == record.Late || r.Status == record.Duplicate; isOld != (i/10 == 4) ||
			r.Status == record.Reset {
			t.Errorf("row %d is %v", i+1, r.Status)
		}
	}
	for _, name := range []string{"signalk", "gateway-batches", "two-devices"} {
		for _, line := range linesOf(name + ".jsonl") {
			p.Send(name[:1], line)
		}
	}
	all, _ = results(p)
	equal(t, "series", countBy(all[len(resent):], seriesOf), "map[g.Pump 4.values.bar:20 "+
		"s.updates.values.environment.depth.belowKeel:15 s.updates.values.environment.water.temperature:15 "+
		"s.updates.values.navigation.speedOverGround:15 t.pump8.rpm:20 t.rpm:20]")
}

func TestReplayingAFileTwiceLeavesTheEstimatesAlone(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase)
	p.Worker()
	rows := "ts,value\n"
	for i := range 30 {
		rows += fmt.Sprintf("%d.%03d,%d\n", 1780315140, i, 20+i%3)
	}
	file := File(t, "a.csv", rows)
	statusOf := func(r record.Result) string { return r.Status.String() }
	p.Run("replay", file)
	p.Run("replay", file)
	all, _ := results(p)
	equal(t, "the second time", countBy(all[30:], statusOf), "map[duplicate:1 late:29]")
	p.Run("replay", "--keep-order", file)
	all, _ = results(p)
	equal(t, "in the file's order", countBy(all[60:], statusOf), "map[late:4 ok:25 reset:1]")
	checker.Verify(p)
}

func TestPatternsThatMatchNothingAreNamed(t *testing.T) {
	t.Parallel()
	rules := File(t, "rules.yaml", "rules:\n  - {match: 'daily_*', gate: 3}\n  - {match: 'a.>', gate: 4}\n")
	p := New(t, noDatabase, "RULES_FILE="+rules, "INPUT_SUBJECTS=zigbee2mqtt/#")
	w := p.Worker().AwaitReady()
	w.AwaitLog("line 2 of the rules")
	p.Send("a", `{"t":1}`)
	awaitStatus(p, `the rule for "daily_*" applies to no series`)
	status := p.Run("status")
	contains(t, status, `did you mean "zigbee2mqtt.>"`)
	equal(t, "the rule that applies is named", strings.Contains(status, `"a.>"`), false)
	out := Run(t, nil, `{"t":1}`, "explain", "--subject", "sensors.raw.a", "--rules", rules)
	contains(t, out.Stderr, `"a.t" is filtered by the rule for "a.>"`)
	contains(t, out.Stderr, `did you mean "*"`)
}

func TestAnUpgradeRenamesNoSeries(t *testing.T) {
	t.Parallel()
	rules := File(t, "rules.yaml", "")
	p := Attach(t, StartNATS(t).URL(), "off", "RULES_FILE="+rules)
	now := time.Now().Unix()
	round := func() (names string) {
		before := len(p.Messages(p.Input))
		for _, payload := range []string{
			`{"m":[{"name":"a","value":1},{"name":"b","value":2}]}`, `{"deviceId":"only","t":1,"q":2}`,
			fmt.Sprintf(`{"s":[{"ts":%d,"v":1},{"ts":%d,"v":2}]}`, now, now+1), `[{"name":"one","value":1}]`,
			`{"xy":[1,2],"probe":{"value":3}}`, "air,room=lab temp=21.5",
		} {
			p.Send("s", payload)
		}
		all, _ := results(p)
		all = slices.DeleteFunc(all, func(r record.Result) bool { return r.Seq <= uint64(before) })
		return countBy(all, seriesOf)
	}
	old := StartWorker(t, ProcessorAt(t, FirstRelease), p.Env).AwaitReady()
	released := round()
	old.Stop()
	w := p.Worker().AwaitReady()
	equal(t, "the series", round(), released)
	w.Stop()
	Must(t, os.WriteFile(rules, []byte("inputs: [{match: s, lists: by-name}]"), 0o600))
	p.Worker().AwaitReady()
	contains(t, round(), "s.m.a:1 s.m.b:1")
}
