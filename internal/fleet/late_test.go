package fleet

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

const june = 1780315200 // 2026-06-01T12:00:00Z

// link sends messages of the sensor "s" to a fleet. Times are seconds from june.
type link struct {
	*Fleet
	results []record.Result
}

func newLink() *link { return &link{Fleet: New(Settings{Rules: &rules.Set{}, HasEvents: true})} }

func (l *link) send(received float64, format string, args ...any) {
	m := decode.Message{
		Sensor: "s", Payload: fmt.Appendf(nil, format, args...), Received: june*1e9 + int64(received*1e9),
	}
	l.Process(&m, func(r *record.Record) {
		if r.Kind != record.EventKind {
			l.results = append(l.results, r.Result)
		}
	})
}

func (l *link) sendAt(received float64, ts int, value float64) {
	l.send(received, `{"ts":%d,"value":%v}`, june+ts, value)
}

// statuses gives the first letter of each result's status.
func (l *link) statuses() (letters string) {
	for _, r := range l.results {
		letters += r.Status.String()[:1]
	}
	return letters
}

func TestABacklogIsLateAndAClockThatWasSetBackIsFollowed(t *testing.T) {
	for name, c := range map[string]struct {
		wait      float64 // between the old messages, whose times are 10 s apart
		isBetween bool    // current readings come between them
		want      string
	}{
		"a quick backlog":     {0.1, false, "olllllll"},
		"a slow backlog":      {10, true, "olololololololo"},
		"a clock set back":    {10, false, "ollllroo"},
		"on a jittering link": {9, false, "ollllroo"},
	} {
		l := newLink()
		l.sendAt(0, 0, 5)
		for i := range 7 {
			l.sendAt(float64(i+1)*c.wait, -3600+10*i, 5)
			if c.isBetween {
				l.sendAt(float64(i+1)*c.wait, 10*(i+1), 5)
			}
		}
		if got := l.statuses(); got != c.want {
			t.Errorf("%s: got %s, want %s", name, got, c.want)
		}
	}
}

func TestABatchFromAClockThatWasSetBackCountsAsOneMessage(t *testing.T) {
	l := newLink()
	l.sendAt(0, 0, 5)
	for i := range 6 {
		at := june - 3600 + 60*i
		l.send(float64(60*i+60), `[[%d,5],[%d,5],[%d,5]]`, at, at+20, at+40)
	}
	if got, want := l.statuses(), "o"+strings.Repeat("l", 14)+"rooo"; got != want {
		t.Errorf("got %s, want %s", got, want)
	}
}

func TestAnUnsetClockOnALaggingLinkMakesNothingLate(t *testing.T) {
	l := newLink()
	for i := range 10 {
		if i == 3 {
			l.send(float64(5*i+30), `{"ts":12,"value":5}`)
		} else {
			l.sendAt(float64(5*i+30), 5*i, 5)
		}
	}
	if got := l.statuses(); got != "oooooooooo" {
		t.Errorf("got %s", got)
	}
}

func TestALateEstimateIsForItsOwnTimeAndFiltered(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	l := newLink()
	for i := range 300 {
		l.sendAt(float64(10*i), 10*i, 50+rng.NormFloat64())
	}
	for i := range 100 {
		l.sendAt(3000, -5000+10*i, 20+rng.NormFloat64())
	}
	var squares float64
	for _, r := range l.results[300:] {
		squares += (r.Estimate - 20) * (r.Estimate - 20)
	}
	if rmse := math.Sqrt(squares / 100); !(rmse < 0.4) || strings.Count(l.statuses(), "l") != 100 {
		t.Errorf("the error is %v, with the statuses %s", rmse, l.statuses()[300:])
	}
}

func TestAWeakKeySplitsOnlyOnceAValueComesBack(t *testing.T) {
	l := newLink()
	for i := range 100 {
		l.send(float64(i), `{"id":%d,"rpm":5}`, i)
	}
	if l.Len() != 1 {
		t.Errorf("numbered messages gave %d series", l.Len())
	}
	l = newLink()
	for i, mac := range "aababa" {
		l.send(float64(i), `{"mac":"%c","rpm":5}`, mac)
	}
	row := l.List(&listing.Query{Only: &record.Name{Sensor: "s", Field: "rpm"}, Limit: 1}).Rows[0]
	if l.statuses() != "oooroo" || l.results[4].Field != "b.rpm" || !slices.Contains(row.Flags, "mixed") ||
		row.Advice != `inputs: [{match: "s", id_field: "mac"}]` {
		t.Errorf("got %s, %+v and %+v", l.statuses(), l.results, row)
	}
	l.Forget("s.>")
	l.send(9, `{"mac":"b","rpm":5}`)
	if field := l.results[6].Field; field != "rpm" {
		t.Errorf("after forget, the field is %s", field)
	}
}

// reloaded returns a fleet that has gone through a checkpoint.
func reloaded(t *testing.T, f *Fleet) *Fleet {
	next := New(f.settings)
	snapshot := f.Snapshot(true, 1<<20)
	if err := errors.Join(next.Load(snapshot.Next(), Newest), next.Loaded(snapshot.Clock)); err != nil {
		t.Fatal(err)
	}
	return next
}

// Each device's readings lie near 1000 times its number, so a value shows whose it is. The naive
// answer is a fleet for each device, which is given that device's current readings and nothing else.
func TestDevicesStayApartAndThePastChangesNothing(t *testing.T) {
	for seed := range uint64(200) {
		rng := rand.New(rand.NewPCG(seed, 13))
		key := []string{"deviceId", "devEUI", "mac", "id"}[rng.IntN(4)]
		steady, crashing := newLink(), newLink()
		sent := make([][]string, 2+rng.IntN(3)) // the samples of each device, and some that it has kept back
		newest := make([]int, len(sent))
		for now := 10; now < 3000; now += 10 {
			device := rng.IntN(len(sent))
			var samples []string
			for i := range 1 + rng.IntN(3) {
				samples = append(samples,
					fmt.Sprintf(`{"ts":%d,"v":%.2f}`, june+now-3+i, float64(1000*device)+rng.NormFloat64()))
			}
			sent[device] = append(sent[device], samples...)
			var batches [][]string
			if newest[device] == 0 || rng.IntN(5) > 0 {
				batches = append(batches, samples)
				newest[device] = len(sent[device])
			}
			for from := rng.IntN(8 * newest[device]); from < newest[device]; from += 4 {
				batches = append(batches, sent[device][from:min(from+4, newest[device])])
			}
			for _, batch := range batches {
				for _, l := range []*link{steady, crashing} {
					l.send(float64(now), `{%q:"d%d","s":[%s]}`, key, device, strings.Join(batch, ","))
				}
			}
			if rng.IntN(10) == 0 {
				crashing.Fleet = reloaded(t, crashing.Fleet)
			}
		}
		if fmt.Sprint(steady.results) != fmt.Sprint(crashing.results) {
			t.Fatalf("seed %d: checkpoints changed the results", seed)
		}
		checkAgainstAFleetForEachDevice(t, seed, steady.results, key == "mac" || key == "id")
	}
}

func checkAgainstAFleetForEachDevice(t *testing.T, seed uint64, results []record.Result, isWeak bool) {
	deviceOf := func(r record.Result) int { return int(math.Round(r.Value / 1000)) }
	if isWeak {
		// The devices are apart from the first message that comes back to an earlier one.
		seen := map[int]bool{}
		for i, r := range results {
			if i > 0 && deviceOf(r) != deviceOf(results[i-1]) && seen[deviceOf(r)] {
				results = results[i:]
				break
			}
			seen[deviceOf(r)] = true
		}
	}
	naive := New(Settings{Rules: &rules.Set{}})
	owners := map[string]int{}
	newest := map[int]int64{}
	for i, r := range results {
		device := deviceOf(r)
		if owner, ok := owners[r.Field]; ok && owner != device {
			t.Fatalf("seed %d: %s has the devices %d and %d", seed, r.Field, owner, device)
		}
		owners[r.Field] = device
		if r.TS <= newest[device] {
			if r.Status != record.Late && r.Status != record.Duplicate || !(math.Abs(r.Estimate-r.Value) < 10) {
				t.Fatalf("seed %d: the old reading %d gave %+v", seed, i, r)
			}
			continue
		}
		newest[device] = r.TS
		var want record.Result
		naive.Apply(&record.Reading{Sensor: fmt.Sprint(device), TS: r.TS, Value: r.Value}, &want)
		if r.Estimate != want.Estimate {
			t.Fatalf("seed %d: reading %d gave %+v, want %+v", seed, i, r, want)
		}
	}
}

func TestRulesThatApplyToNoSeriesAreNamed(t *testing.T) {
	f := New(Settings{
		Rules: parse(t, `{inputs: [{match: a}, {match: "z/#"}], rules: [{match: "daily_*"}, {match: a}]}`),
	})
	apply(f, "a", 1, 1)
	apply(f, "daily_rain", 1, 1)
	matches := listing.CountMatches(f.Census())
	got := matches.Warnings()
	if len(got) != 2 || !strings.HasSuffix(got[0], `did you mean "z.>"?`) ||
		!strings.Contains(got[1], `rule for "daily_*"`) {
		t.Errorf("got %q", got)
	}
}
