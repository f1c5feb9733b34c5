package integration

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/record"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

const excursionRules = `rules:
  - {match: sleeper}
  - {match: frozen, model: random-walk, q: 1, r: 0.01, mute: silent}
  - {match: ">", mute: silent}
groups: [{name: room, model: fuse, of: [left, right, ahead]}]
alerts: [{name: warm, match: "*", above: 8, for: 5s, labels: {severity: page}}]`

// One pipeline has all these sensors, since each needs the real time to pass. Its worker is killed halfway.
func TestExcursionsThatNoSingleEstimateShows(t *testing.T) {
	t.Parallel()
	manager := StartAlertmanager(t)
	p := New(t, "RULES_FILE="+File(t, "rules.yaml", excursionRules), "ALERTMANAGER_URL="+manager.URL)
	w, rng := p.Worker().AwaitReady(), rand.New(rand.NewPCG(23, 1))
	send := func(sensor string, ts time.Time, level float64) {
		p.Send(sensor, fmt.Sprintf(`{"ts":%d,"value":%.2f}`, ts.UnixMilli(), level+0.1*rng.NormFloat64()))
	}
	began := time.Now()
	var opened time.Time
	const perCycle = 32 // half-seconds, in the first four of which the sleeper is awake
	for step := range 3*perCycle + 4 {
		time.Sleep(time.Until(began.Add(time.Duration(step) * time.Second / 2)))
		now := time.Now()
		if step%perCycle < 4 {
			send("sleeper", now, 5)
		}
		send("frozen", began, 5+10*float64(step/50))
		send("truck", now, 5)
		send("left", now, 5)
		send("right", now, 5)
		send("ahead", now.Add(15*time.Second), 5)
		switch {
		case step < 20:
			send("door", now, 5)
		case step == 20:
			opened = now
			send("door", now, 14)
		case step == 30:
			for i := range 60 {
				send("truck", now.Add(time.Duration(i-300)*time.Minute), 5+10*float64(i/20%2))
			}
		case step == 2*perCycle+2:
			w.Restart()
		}
	}
	manager.Await("warm door", "warm frozen")
	labels, err := manager.Labels()
	Must(t, err)
	equal(t, "its own label", labels["warm door"]["severity"], "page")

	e := checker.Verify(p)
	ended := began.Add((3*perCycle + 4) * time.Second / 2)
	changes := map[string][]string{}
	for _, event := range e.Events() {
		// The sleeper is learned at its third waking, and falls silent for good after the end.
		at := time.Unix(0, event.TS)
		if event.Kind != "silent" || at.After(began.Add((perCycle+1)*time.Second)) && at.Before(ended) {
			changes[event.Sensor] = append(changes[event.Sensor], event.Kind+" "+event.State())
		}
		if event.Sensor == "door" {
			equal(t, "the time at which `for` ran out", event.TS/1e6, opened.Add(5*time.Second).UnixMilli())
		}
	}
	for sensor, want := range map[string]string{
		"door": "warm firing", "frozen": "warm firing", "truck": "warm:late firing, warm:late resolved",
		"sleeper": "", "room": "",
	} {
		equal(t, "the events of "+sensor, strings.Join(changes[sensor], ", "), want)
	}
	late := p.Run("sql", "SELECT countIf(status = 'late') FROM readings WHERE sensor = 'room'")
	equal(t, "late results of the fusion", late, "0\n")
	stored, err := p.Last(t.Context(), p.Output, "sensors.filtered.frozen")
	Must(t, err)
	last, err := record.ParseResult(stored.Data)
	if err != nil || math.Abs(last.Estimate-15) > 0.5 || last.TS/1e6 != began.UnixMilli() {
		t.Errorf("the last result under a clock that stands still is %s", stored.Data)
	}
}
