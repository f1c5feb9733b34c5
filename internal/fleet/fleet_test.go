package fleet

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"
	"time"
	"unsafe"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

func parse(t testing.TB, text string) *rules.Set {
	set, err := rules.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return set
}

func apply(f *Fleet, sensor string, second int, value float64) (out record.Result) {
	f.Apply(&record.Reading{Sensor: sensor, TS: int64(second) * 1e9, Value: value}, &out)
	return out
}

func TestStatuses(t *testing.T) {
	f := New(Settings{
		Rules: parse(t, "rules: [{match: a, model: random-walk, q: 1, r: 1, missing: [-200], valid: [-300, 50]}]"),
	})
	for i, c := range []struct {
		second          int
		value           float64
		status          record.Status
		estimate, doubt float64
	}{
		{100, 10, record.OK, 10, 1},
		{100, 10, record.Duplicate, 10, 1},
		{100, 12, record.OK, 11, 0.5},
		{99, 0, record.Late, 0, 1}, // A late estimate is for its own time.
		{101, math.NaN(), record.Missing, 11, 1.5},
		{102, -200, record.Missing, 11, 2.5},
		{102, 51, record.Missing, 11, 2.5},
		{103, 20, record.OK, 18, 3.5 / 4.5}, // three seconds after the state's own time
		{1, 1, record.Late, 1, 1},
		{2, 1, record.Late, 1, 2.0 / 3},
		{3, 1, record.Late, 1, 5.0 / 8},
		{4, 1, record.Late, 1, 13.0 / 21},
		{5, 1, record.Reset, 1, 34.0 / 55}, // the clock was set back and keeps running
		{6, 4, record.OK, 1 + 3*89.0/144, 89.0 / 144},
	} {
		if r := apply(f, "a", c.second, c.value); r.Status != c.status ||
			!(math.Abs(r.Estimate-c.estimate)+math.Abs(r.Variance-c.doubt) < 1e-12) {
			t.Fatalf("reading %d: got %+v", i, r)
		}
	}
	var r record.Result
	f.Apply(&record.Reading{Sensor: "a", TS: 6e9, Value: 4, Clock: record.BrokerClock}, &r)
	if r.Status != record.OK {
		t.Errorf("with no device time, a repeat is %v", r.Status)
	}
}

func TestAnEstimateSurvivesAnyChangeOfRule(t *testing.T) {
	models := []string{
		"model: auto", "model: constant, r: 1", "model: trend, q: 1, q_slope: 1, r: 1", "model: ema, alpha: 0.1",
		"gate: 0",
	}
	for _, from := range models {
		for _, to := range models {
			f := New(Settings{Rules: parse(t, "rules: [{match: a, "+from+"}]")})
			var before record.Result
			for i := range 50 {
				before = apply(f, "a", i, 20+float64(i%3))
			}
			f.Configure(Settings{Rules: parse(t, "rules: [{match: a, "+to+"}]")})
			if r := apply(f, "a", 49, math.NaN()); !(math.Abs(r.Estimate-before.Estimate) < 0.2 && r.Variance > 0) {
				t.Errorf("%s to %s: %+v after %+v", from, to, r, before)
			}
		}
	}
}

// A snapshot is read while readings go on, and a fleet loaded from it must then give the same results.
func TestSnapshotsResumeToTheBit(t *testing.T) {
	set := parse(t, "rules: [{match: '*.1', model: trend, q: 1, q_slope: 0.1, r: 1, gate: 3}, {match: '*.2', "+
		"wrap: 10}]")
	limits := Limits{MaxSeries: 50, ForgetAfter: 400 * time.Second}
	for seed := range uint64(30) {
		rng := rand.New(rand.NewPCG(seed, 0))
		now := 0
		step := func() func(*Fleet) string {
			now += rng.IntN(5)
			at := int64(now) * 1e9
			in := record.Reading{
				Sensor: fmt.Sprint(rng.IntN(20)), Field: fmt.Sprint(rng.IntN(3)), TS: int64(now-rng.IntN(200)) * 1e9,
				Value: rng.ExpFloat64(),
			}
			return func(f *Fleet) string {
				var out record.Result
				f.Advance(at)
				return fmt.Sprint(f.Apply(&in, &out), out, f.Len())
			}
		}
		live := New(Settings{Rules: set, Limits: limits})
		var chunks [][]byte
		for round := range 12 {
			if round%5 == 0 {
				chunks = nil
			}
			snap := live.Snapshot(round%5 == 0, 3000)
			var steps []func(*Fleet) string
			var want []string
			for done := false; !done || len(steps) < 150; {
				for range rng.IntN(20) {
					steps = append(steps, step())
					want = append(want, steps[len(steps)-1](live))
				}
				chunk := snap.Next()
				chunks, done = append(chunks, chunk), chunk == nil
				if len(chunk) > 3000 {
					t.Fatal("a chunk is too large")
				}
			}
			loaded := New(Settings{Rules: set, Limits: limits})
			if err := loaded.Load(slices.Concat(chunks...), Newest); err != nil || loaded.Loaded(snap.Clock) != nil {
				t.Fatal(err)
			}
			for i, do := range steps {
				if got := do(loaded); got != want[i] {
					t.Fatalf("seed %d, round %d: got %s, want %s", seed, round, got, want[i])
				}
			}
		}
	}
}

func TestASnapshotsCostFollowsWhatChangedAndEveryCutShows(t *testing.T) {
	settings := Settings{Rules: &rules.Set{}}
	f := New(settings)
	for i := range 1000 {
		apply(f, fmt.Sprint(i), 0, 1)
	}
	stored := 0
	snap := f.Snapshot(true, 1<<20)
	for chunk := snap.Next(); chunk != nil; chunk = snap.Next() {
		stored += len(chunk)
	}
	apply(f, "7", 1, 2)
	chunk := f.Snapshot(false, 1<<20).Next()
	if len(chunk) > 1400 {
		t.Errorf("one change took %d bytes, and all series %d", len(chunk), stored)
	}
	for n := 1; n < len(chunk); n++ {
		if New(settings).Load(chunk[:n], Newest) == nil {
			t.Errorf("a chunk that is cut to %d bytes has loaded", n)
		}
	}
	chunk[0] = 200
	if err := New(settings).Load(chunk, Newest); !errors.Is(err, ErrUnknownTag) {
		t.Errorf("an unknown tag gives %v", err)
	}
}

func TestALaterChunkReplacesWhatAnotherModelStored(t *testing.T) {
	after := Settings{Rules: parse(t, "rules: [{match: auto, model: constant, r: 1}, {match: angle, wrap: 4},\n"+
		"{match: '>', model: constant, r: 1}]")}
	live := New(Settings{Rules: &rules.Set{}})
	apply(live, "auto", 0, 5)
	tagged := live.Snapshot(true, 1<<20).Next()
	live.Configure(after)
	newer := live.Snapshot(false, 1<<20).Next()
	released, err := os.ReadFile("../state/testdata/v1/chunk.bin")
	if err != nil {
		t.Fatal(err)
	}
	for format, older := range map[Format][]byte{Untagged: released, Tagged: tagged} {
		loaded := New(after)
		if err := errors.Join(loaded.Load(newer, Newest), loaded.Load(older, format), loaded.Loaded(Clock{})); err != nil {
			t.Fatal(err)
		}
		if got := apply(loaded, "auto", 1, 7); got.Estimate != 6 {
			t.Errorf("got %+v", got)
		}
		incomplete := New(after)
		if errors.Join(incomplete.Load(older, format), incomplete.Loaded(Clock{})) == nil {
			t.Error("another model's state passed for this one's")
		}
	}
}

func TestProcessNumbersAMessagesRecords(t *testing.T) {
	f := New(Settings{Rules: &rules.Set{}, Limits: Limits{MaxSeries: 1}, InputSubjects: []string{"plant.*"}})
	process := func(m decode.Message) (got []string) {
		f.Process(&m, func(r *record.Record) {
			at := r.Origin()
			got = append(got, fmt.Sprintf("%s {%d %d %d}", r.AppendSubject(nil, "p"), at.Seq, at.Idx, at.Received))
		})
		return got
	}
	got := process(decode.Message{
		Sensor: "a", IsRaw: true, Seq: 7, Received: 9, Payload: []byte(`{"x":1,"y":2}` + "\n?"),
	})
	if want := "[p.filtered.a.x {7 0 9} p.rejected.a {7 1 9} p.rejected.a {7 2 9}]"; fmt.Sprint(got) != want {
		t.Errorf("got %v", got)
	}
	f.Forget(">")
	for isRaw, want := range map[bool]string{
		true: "[p.rejected.plant.b {8 0 9}]", false: "[p.filtered.plant.b {8 0 9}]",
	} {
		if got := process(decode.Message{Sensor: "plant.b", IsRaw: isRaw, Seq: 8, Received: 9,
			Payload: []byte("1")}); fmt.Sprint(got) != want {
			t.Errorf("on a raw subject %v: got %v", isRaw, got)
		}
	}
}

func TestProcessAllocatesNothing(t *testing.T) {
	for _, model := range []string{"auto", "trend, q: 1, q_slope: 1, r: 1"} {
		f := New(Settings{Rules: parse(t, "rules: [{match: a, model: "+model+"}]")})
		m := &decode.Message{Sensor: "a", Payload: []byte(`{"value":21.5}`)}
		var line []byte
		allocations := testing.AllocsPerRun(1000, func() {
			m.Received += 1e9
			f.Process(m, func(r *record.Record) { line = r.AppendSubject(r.AppendJSON(line[:0]), "p") })
		})
		if allocations > 0 {
			t.Errorf("%s: %v allocations a message", model, allocations)
		}
	}
}

func TestTheListBringsUpWhatNeedsAttention(t *testing.T) {
	w, rng, s := newWatched(t, "alerts: [{name: high, match: alert, above: -9}]"), rand.New(rand.NewPCG(1, 1)), 0
	w.pass(200*time.Second, record.TickListening, func() {
		s++
		for _, name := range []string{"well", "alert", "silent", "stuck", "outliers", "reset", "clock"} {
			v, at := rng.NormFloat64(), w.now
			switch {
			case name == "silent" && s > 300:
				continue
			case name == "stuck" && s > 300:
				v = 0.5
			case name == "outliers" && s > 30 && s%15 == 0, name == "reset" && s > 350:
				v += 50
			case name == "clock":
				at -= 900 * time.Second
			}
			w.send(name, fmt.Sprintf(`{"ts":%d,"value":%v}`, at, v))
		}
	})
	var got []string
	for _, row := range w.List(&listing.Query{Sort: "attention", Limit: 10, Now: int64(w.now)}).Rows {
		got = append(got, row.Sensor+":"+strings.Join(row.Flags, "+"))
	}
	const want = "[alert:alert silent:silent stuck:stuck outliers:outliers reset:reset clock:clock well:]"
	if fmt.Sprint(got) != want {
		t.Errorf("got %v", got)
	}
}

func TestCheckpointsMakeLittleGarbage(t *testing.T) {
	const count = 1000
	for _, text := range []string{"", "rules: [{match: '>', model: random-walk, q: 1, r: 1}]"} {
		settings := Settings{Rules: parse(t, text)}
		f := New(settings)
		for i := range 3 * count {
			apply(f, fmt.Sprint("s", i%count), i/count, float64(i))
		}
		var chunk []byte
		writing := testing.AllocsPerRun(1, func() { chunk = f.Snapshot(true, 4<<20).Next() })
		loaded := New(settings)
		// Each series is there from the run that warms up, so its entry is passed over.
		replacing := testing.AllocsPerRun(1, func() { _ = loaded.Load(chunk, Newest) })
		if writing > 20 || replacing > 20 || loaded.Len() != count {
			t.Errorf("%q: %v allocations to write, and %v to replace %d series", text, writing, replacing, loaded.Len())
		}
	}
}

// One more byte would cost each series 32, since that is the allocator's next size.
func TestARowFitsItsSizeClass(t *testing.T) {
	if size := unsafe.Sizeof(row{}); size > 352 {
		t.Errorf("a row takes %d bytes", size)
	}
}
