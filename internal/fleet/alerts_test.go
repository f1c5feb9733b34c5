package fleet

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"fleetfilter/internal/record"
)

// definition is an alert as the manual states it, on the results of readings that have a value and are in order.
// Its limits are 2 and -2, and it remembers nothing but those results.
type definition struct {
	results  []record.Result
	isFiring bool
	events   []int64
}

const (
	definitionRules = "rules: [{match: s, model: random-walk, q: 1, r: 0.25, gate: 3, interval: 1h}]\n" +
		"alerts: [{name: a, match: s, above: 2, below: -2, confidence: 0.9, for: 3s}]"
	definitionWait = 3e9
)

// sideAt returns 1 or -1 for an estimate beyond a limit, 0 for one that is back, and else NaN.
func (d *definition) sideAt(i int) float64 {
	const z = 1.2815515655446004 // The normal distribution's 90th percentile is from a table.
	for i > 0 && !d.results[i].Status.Applied() {
		i--
	}
	r := d.results[i]
	switch margin := z * math.Sqrt(r.Variance); {
	case math.Abs(r.Estimate)-margin > 2:
		return math.Copysign(1, r.Estimate)
	case math.Abs(r.Estimate)+margin <= 2:
		return 0
	}
	return math.NaN()
}

// streakAt returns how many readings in a row, up to i, lie on one side by more than three deviations.
func (d *definition) streakAt(i int, side float64) (length int) {
	for i-length >= 0 && side*d.results[i-length].Value-3*0.5 > 2 {
		length++
	}
	return length
}

// beyondSince returns the start of the excursion that holds after reading i, if there is one.
func (d *definition) beyondSince(i int) (ts int64, isBeyond bool) {
	for _, side := range []float64{1, -1} {
		holds := func(k int) bool { return d.sideAt(k) == side || d.streakAt(k, side) >= 3 }
		if !holds(i) {
			continue
		}
		start := i
		for k := i; ; k-- {
			if length := d.streakAt(k, side); length >= 3 {
				start = min(start, k-length+1)
			}
			start = min(start, k)
			isLinked := k > 0 && (d.sideAt(k) == side && d.sideAt(k-1) == side || d.streakAt(k, side) > 3)
			if !isLinked {
				break
			}
		}
		if !isBeyond || d.results[start].TS < ts {
			ts, isBeyond = d.results[start].TS, true
		}
	}
	return ts, isBeyond
}

func (d *definition) take(r record.Result) {
	toggle := func(ts int64) {
		d.isFiring = !d.isFiring
		d.events = append(d.events, ts)
	}
	last := len(d.results)
	if last > 0 && !d.isFiring {
		if since, isBeyond := d.beyondSince(last - 1); isBeyond && since+definitionWait < r.TS {
			toggle(since + definitionWait)
		}
	}
	d.results = append(d.results, r)
	since, isBeyond := d.beyondSince(last)
	isBack := d.sideAt(last) == 0 && math.Abs(r.Value) <= 2
	if d.isFiring && isBack || !d.isFiring && isBeyond && since+definitionWait <= r.TS {
		toggle(r.TS)
	}
}

func TestAlertsFollowTheirDefinition(t *testing.T) {
	for seed := range uint64(50) {
		rng := rand.New(rand.NewPCG(seed, 1))
		w := newWatched(t, definitionRules)
		var want definition
		var got []int64
		level := 0.0
		for i := range 1000 {
			level = 0.97*level + rng.NormFloat64()
			in := record.Reading{Sensor: "s", TS: int64(i) * 1e9, Value: level}
			switch rng.IntN(30) {
			case 0:
				in.TS -= 5e9
			case 1, 2:
				in.Value += 50
			}
			w.ProcessRow([]record.Reading{in}, func(r *record.Record) {
				if r.Kind == record.EventKind && r.Event.Kind == "a" {
					got = append(got, r.Event.TS)
				}
				if r.Kind == record.ResultKind && r.Result.Status != record.Late {
					want.take(r.Result)
				}
			})
		}
		for i := range want.events {
			if i >= len(got) || got[i] != want.events[i] {
				t.Fatalf("seed %d, from event %d:\n got %v\nwant %v", seed, i, got[min(i, len(got)):], want.events[i:])
			}
		}
		if len(got) == 0 || len(got) != len(want.events) {
			t.Fatalf("seed %d: %d events, want %d", seed, len(got), len(want.events))
		}
	}
}

func between(rng *rand.Rand, low, high float64) float64 { return low + (high-low)*rng.Float64() }
func upTo(rng *rand.Rand, low, high int) int            { return low + rng.IntN(high-low+1) }
func oneOf[T any](rng *rand.Rand, choices ...T) T       { return choices[rng.IntN(len(choices))] }
func tenths(value float64) float64                      { return math.Round(10*value) / 10 }

// log is the rows of a file.
type log []record.Reading

func (l *log) add(pause time.Duration, value float64) {
	ts := int64(noon)
	if len(*l) > 0 {
		ts = (*l)[len(*l)-1].TS + int64(pause)
	}
	*l = append(*l, record.Reading{Sensor: "s", TS: ts, Value: value})
}

// changes returns the times at which events of a kind fire, and resolve.
func (l log) changes(t *testing.T, rules, kind string) (fired, resolved []int64) {
	f := New(Settings{Rules: parse(t, rules), HasEvents: true})
	for i := range l {
		f.ProcessRow(l[i:i+1], func(r *record.Record) {
			switch {
			case r.Kind != record.EventKind || r.Event.Kind != kind:
			case r.Event.IsFiring:
				fired = append(fired, r.Event.TS)
			default:
				resolved = append(resolved, r.Event.TS)
			}
		})
	}
	return fired, resolved
}

func forSeeds(t *testing.T, check func(rng *rand.Rand) error) {
	for seed := range uint64(60) {
		if err := check(rand.New(rand.NewPCG(seed, 23))); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}

const fridgeRules = "alerts: [{name: limit, match: s, above: 8, below: 2}]"

func TestEachExcursionOfAFridgeFiresByItsSecondReading(t *testing.T) {
	forSeeds(t, func(rng *rand.Rand) error {
		pace, noise := oneOf(rng, 5*time.Minute, 15*time.Minute, 30*time.Minute), between(rng, 0.05, 0.3)
		sitsAtZero := rng.IntN(3) > 0
		var rows log
		var starts []int64
		for range 6 {
			for range upTo(rng, 40, 150) {
				rows.add(pace, tenths(5+noise*rng.NormFloat64()))
			}
			if rng.IntN(5) < 2 {
				rows[len(rows)-20].Value = tenths(between(rng, 12, 16)) // A spike teaches the filter to doubt.
			}
			starts = append(starts, rows[len(rows)-1].TS+int64(pace))
			warm := between(rng, 12, 16)
			for range oneOf(rng, 2, 2, 3, 8, 12) {
				rows.add(pace, map[bool]float64{false: tenths(warm + noise*rng.NormFloat64())}[sitsAtZero])
			}
		}
		for range 20 {
			rows.add(pace, tenths(5+noise*rng.NormFloat64()))
		}
		fired, resolved := rows.changes(t, fridgeRules, "limit")
		for n, start := range starts {
			if !slices.ContainsFunc(fired, func(ts int64) bool { return start <= ts && ts <= start+int64(pace) }) {
				return fmt.Errorf("excursion %d fired late or never", n)
			}
		}
		if len(resolved) != len(fired) {
			return fmt.Errorf("%d fired, and %d resolved", len(fired), len(resolved))
		}
		return nil
	})
}

func TestSingleSpikesOfAFridgeFireNothing(t *testing.T) {
	forSeeds(t, func(rng *rand.Rand) error {
		pace, noise := oneOf(rng, 10*time.Second, 5*time.Minute, 30*time.Minute), between(rng, 0.05, 0.3)
		var rows log
		for range 1500 {
			rows.add(pace, tenths(5+noise*rng.NormFloat64()))
		}
		for i, apart := 50, upTo(rng, 30, 200); i < 1490; i += apart {
			rows[i+rng.IntN(10)].Value = oneOf(rng, 85, -127, 0, tenths(between(rng, 10, 40)))
		}
		if fired, _ := rows.changes(t, fridgeRules, "limit"); len(fired) > 0 {
			return fmt.Errorf("%d false alerts", len(fired))
		}
		return nil
	})
}

func TestAStateHoldsUntilTheNextReading(t *testing.T) {
	forSeeds(t, func(rng *rand.Rand) error {
		var rows log
		value := 5.0
		for range upTo(rng, 30, 100) {
			value = min(6.5, max(3.5, value+oneOf(rng, -0.5, 0.5)))
			rows.add(time.Duration(upTo(rng, 30, 600))*time.Second, value)
		}
		rows.add(time.Minute, float64(upTo(rng, 11, 15)))
		want := rows[len(rows)-1].TS + int64(10*time.Minute)
		rows.add(time.Duration(upTo(rng, 3, 9))*time.Hour, 5)
		for i := range 5 {
			rows.add(200*time.Second, 5.5-0.5*float64(i%2))
		}
		fired, resolved := rows.changes(t, "alerts: [{name: limit, match: s, above: 8, for: 10m}]", "limit")
		if !slices.Equal(fired, []int64{want}) || len(resolved) != 1 {
			return fmt.Errorf("it fired at %v and resolved at %v; want it to fire at %d", fired, resolved, want)
		}
		return nil
	})
}

func TestADeadProbeIsMissing(t *testing.T) {
	forSeeds(t, func(rng *rand.Rand) error {
		pace, none := oneOf(rng, 5*time.Second, time.Minute, 15*time.Minute), oneOf(rng, math.NaN(), -127)
		good, dead := upTo(rng, 60, 300), upTo(rng, 30, 200)
		var rows log
		for i := range good + dead + 30 {
			rows.add(pace, tenths(5+0.2*rng.NormFloat64()))
			if i == 20 || i >= good && i < good+dead {
				rows[i].Value = none
			}
		}
		fired, resolved := rows.changes(t, "rules: [{match: s, missing: [-127]}]", "missing")
		if !slices.Equal(fired, []int64{rows[good+5].TS}) || !slices.Equal(resolved, []int64{rows[good+dead].TS}) {
			return fmt.Errorf("it fired at %v, and resolved at %v", fired, resolved)
		}
		return nil
	})
}

func TestASloshingTankFiresOnceNearItsCrossing(t *testing.T) {
	forSeeds(t, func(rng *rand.Rand) error {
		var rows log
		for i := range 1800 {
			rows.add(time.Second, 10-8*float64(i)/1800+0.15*rng.NormFloat64())
		}
		for i := 20; i < 1790; i += upTo(rng, 20, 60) {
			length, size := upTo(rng, 3, 5), oneOf(rng, -1.0, 1)*between(rng, 3, 6.5)
			for k := range length {
				rows[i+k].Value += size * math.Sin(math.Pi*float64(k+1)/float64(length+1))
			}
		}
		for i := range rows {
			rows[i].Value = tenths(max(0, rows[i].Value))
		}
		fired, _ := rows.changes(t, "alerts: [{name: limit, match: s, below: 4, for: 10s, clear_for: 15s}]", "limit")
		if len(fired) != 1 || fired[0] < rows[1300].TS || fired[0] > rows[1520].TS {
			return fmt.Errorf("it fired at %v, and the tank crosses at %d", fired, rows[1350].TS)
		}
		return nil
	})
}

func TestFiveReadingsAreNeverSetAsideInSilence(t *testing.T) {
	models := []string{"model: auto", "gate: 1", "kind: counter", "model: random-walk, q: 0.001, r: 1, gate: 2"}
	longRuns := 0
	forSeeds(t, func(rng *rand.Rand) error {
		f := New(Settings{Rules: parse(t, "rules: [{match: s, "+oneOf(rng, models...)+"}]"), HasEvents: true})
		var rows log
		for range 100 {
			level, noise := oneOf(rng, 20, 20, 20, 0, 85, 1e200, math.NaN()), oneOf(rng, 0, 0, 0.1, 50)
			for i := range oneOf(rng, 1, 3, 8, 30) {
				rows.add(oneOf(rng, time.Second, time.Second, time.Hour, -time.Second), level+noise*float64(1-i%2*2))
			}
		}
		setAside := 0
		for i := range rows {
			f.ProcessRow(rows[i:i+1], func(r *record.Record) {
				if r.Kind == record.ResultKind && r.Result.Status == record.Outlier {
					setAside++
				} else if r.Kind == record.ResultKind && r.Result.Status.Applied() {
					setAside = 0
				}
			})
			if isFiring := f.Firing()["overruled"] == 1; isFiring != (setAside >= 5) {
				return fmt.Errorf("after row %d, %d are set aside, and %v are firing", i, setAside, f.Firing())
			}
			if setAside == 5 {
				longRuns++
			}
		}
		return nil
	})
	if longRuns < 100 {
		t.Errorf("there were only %d runs of five", longRuns)
	}
}

func TestACoarseSensorOnASlowRampIsNotStuck(t *testing.T) {
	forSeeds(t, func(rng *rand.Rand) error {
		step, noise, perStep := oneOf(rng, 0.1, 0.5, 1), between(rng, 0.02, 0.15), between(rng, 100, 1500)
		var rows log
		for i, start := 0, rng.Float64(); i < 6000; i++ {
			rows.add(time.Minute, step*math.Round(200+start+float64(i)/perStep+noise*rng.NormFloat64()))
		}
		if fired, _ := rows.changes(t, "", "stuck"); len(fired) > 0 {
			return fmt.Errorf("it was stuck %d times, with %.2f steps of noise", len(fired), noise)
		}
		return nil
	})
}
