package filter

import (
	"bytes"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/test/testbed"
)

var everyRule = []string{
	"", "kind: counter", "wrap: 7", "model: constant, r: 1, x0: 3, p0: 2", "model: ema, alpha: 0.3, valid: [-5, 30]",
	"model: random-walk, q: 0.1, r: 1, gate: 3, missing: [85]", "model: linear, a: 0.9, c: 2, q: 1, r: 1",
	"model: gauss-markov, tau: 9, mean: 1, q: 1, r: 1", "model: trend, q: 0.1, q_slope: 0.01, r: 1, gate: 3",
}

// troubled returns readings with spikes, gaps, repeats, backlogs, and a clock that is set back, stops or is absent.
func troubled(seed uint64, count int) (readings []Reading) {
	rng := rand.New(rand.NewPCG(seed, 0))
	now := time.Date(2026, 6, 1, 12, 0, 0, 0, time.UTC)
	var lag time.Duration
	level, phase := 20.0, 0
	for range count {
		if rng.IntN(12) == 0 {
			phase = rng.IntN(8)
			lag = time.Duration(rng.IntN(2)*rng.IntN(200)) * time.Second
		}
		pause := 2 * time.Second
		switch phase {
		case 0:
			pause, lag = time.Millisecond, max(lag-time.Second, 0)
		case 1:
			lag += pause
		}
		now = now.Add(pause)
		level += rng.NormFloat64() / 3
		r := Reading{Time: now.Add(-lag), Received: now, Value: level + rng.NormFloat64()}
		switch kind := rng.IntN(30); {
		case phase == 2:
			r.Time = time.Time{}
		case kind < 4:
			r.Value = []float64{85, math.NaN(), 1e200, math.Inf(1)}[kind]
		case kind == 4:
			r.Variance = 4
		case kind == 5 && len(readings) > 0:
			r.Time, r.Value = readings[len(readings)-1].Time, readings[len(readings)-1].Value
		}
		readings = append(readings, r)
	}
	return readings
}

func messageOf(r Reading) *decode.Message {
	payload := record.AppendNumber([]byte(`{"value":`), r.Value)
	if !r.Time.IsZero() {
		payload = fmt.Appendf(payload, `,"ts":%d`, r.Time.UnixNano())
	}
	if r.Variance != 0 {
		payload = fmt.Appendf(payload, `,"variance":%v`, r.Variance)
	}
	return &decode.Message{Sensor: "s", Payload: append(payload, '}'), Received: r.Received.UnixNano()}
}

func TestItGivesTheNumbersOfAWorkersFleetThoughItIsRestoredAllTheTime(t *testing.T) {
	statuses := map[Status]bool{}
	for seed := range 4 * len(everyRule) {
		rule := everyRule[seed%len(everyRule)]
		set, err := rules.Parse("rules: [{match: s, " + rule + "}]")
		testbed.Must(t, err)
		worker := fleet.New(fleet.Settings{Rules: set})
		f, err := New("{" + rule + "}")
		testbed.Must(t, err)
		for i, r := range troubled(uint64(seed), 500) {
			var want record.Result
			take := func(r *record.Record) { want = r.Result }
			switch isLive := seed/len(everyRule)%2 == 0; {
			case isLive:
				worker.Process(messageOf(r), take)
			case r.Time.IsZero():
				continue
			default:
				r.Received = time.Time{}
				row := record.Reading{Sensor: "s", TS: r.Time.UnixNano(), Value: record.FiniteOrNaN(r.Value)}
				row.Variance, row.HasVariance = r.Variance, r.Variance != 0
				worker.ProcessRow([]record.Reading{row}, take)
			}
			got, err := f.Add(r)
			testbed.Must(t, err)
			statuses[got.Status] = true
			testbed.Equal(t, fmt.Sprintf("seed %d, reading %d", seed, i), fmt.Sprint(got),
				fmt.Sprint(Result{want.Predicted, want.Estimate, want.Variance, want.Gain, Status(want.Status.String())}))
			f, err = Restore(f.Save())
			testbed.Must(t, err)
		}
	}
	testbed.Equal(t, "statuses", len(statuses), int(record.NumStatuses))
}

func TestWhatAReleaseSavedGoesOnAndAnyDamageShows(t *testing.T) {
	f, err := New("")
	testbed.Must(t, err)
	readings := troubled(1, 120)
	for _, r := range readings[:100] {
		_, _ = f.Add(r)
	}
	const path = "testdata/v3.bin"
	saved, err := os.ReadFile(path)
	if err != nil {
		t.Fatalf("%s was absent, and is now written (%v)", path, os.WriteFile(path, f.Save(), 0o644))
	}
	restored, err := Restore(saved)
	testbed.Must(t, err)
	for _, r := range readings[100:] {
		got, _ := restored.Add(r)
		want, _ := f.Add(r)
		// A later release may have a better auto.
		if got.Status != want.Status || math.Abs(got.Estimate-want.Estimate) > 0.5 {
			t.Fatalf("got %v, want %v", got, want)
		}
	}
	for i := range saved {
		flipped := bytes.Clone(saved)
		flipped[i] ^= 4
		_, err := Restore(flipped)
		testbed.MustFail(t, err, "damaged")
		_, err = Restore(saved[:i])
		testbed.MustFail(t, err, "damaged")
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for rule, want := range map[string]string{
		"{model: ema}": "alpha is missing", "{gait: 3}": `unknown key "gait"`, "[": "yaml", "auto": "expected keys",
	} {
		_, err := New(rule)
		testbed.MustFail(t, err, want)
	}
	f, _ := New("")
	for want, r := range map[string]Reading{
		"no time": {}, "from 1900": {Time: time.Now().AddDate(300, 0, 0)}, "variance": {Time: time.Now(), Variance: -1},
	} {
		_, err := f.Add(r)
		testbed.MustFail(t, err, want)
	}
}

func TestItImportsNeitherNATSNorClickHouse(t *testing.T) {
	listed, err := exec.Command("go", "list", "-deps", ".").Output()
	testbed.Must(t, err)
	imports := strings.ToLower(string(listed))
	testbed.Must(t, testbed.Unless(strings.Contains(imports, "internal/kalman"), "the list is %s", imports))
	if strings.Contains(imports, "nats") || strings.Contains(imports, "clickhouse") {
		t.Errorf("it imports %s", imports)
	}
}
