package fleet

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"gonum.org/v1/gonum/stat"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
)

func TestAFormulasVarianceAgreesWithMonteCarlo(t *testing.T) {
	dewPoint := func(t, h float64) float64 {
		gamma := math.Log(h/100) + 17.62*t/(243.12+t)
		return 243.12 * gamma / (17.62 - gamma)
	}
	l := linkWith(t, `groups:
  - {match: s, name: dew, model: formula, let: {t: temp, h: rh},
     formula: 243.12 / (17.62 / (ln(h/100) + 17.62*t/(243.12+t)) - 1)}`)
	rng := rand.New(rand.NewPCG(1, 25))
	for i := range 400 {
		l.send(float64(i), `{"temp":%v,"rh":%v}`, 5+float64(i)/20+0.5*rng.NormFloat64(), 50+3*rng.NormFloat64())
		if i%50 != 49 {
			continue
		}
		temp, rh, dew := l.of("temp")[i], l.of("rh")[i], l.last()
		drawn := make([]float64, 20_000)
		for k := range drawn {
			drawn[k] = dewPoint(temp.Estimate+math.Sqrt(temp.Variance)*rng.NormFloat64(),
				rh.Estimate+math.Sqrt(rh.Variance)*rng.NormFloat64())
		}
		isRight := math.Abs(dew.Estimate-dewPoint(temp.Estimate, rh.Estimate)) < 1e-9 &&
			math.Abs(dew.Value-dewPoint(temp.Value, rh.Value)) < 1e-9
		if want := stat.Variance(drawn, nil); !isRight || !(math.Abs(dew.Variance/want-1) < 0.04) {
			t.Errorf("got %+v, want a variance of %v", dew, want)
		}
	}
}

func TestAMembersEstimateHoldsUntilItIsMissingOrOverdue(t *testing.T) {
	l := linkWith(t, "rules: [{match: '>', model: ema, alpha: 1}]\n"+
		"groups: [{match: s, name: d, model: formula, formula: a / b}]")
	for _, c := range []struct {
		ts            int
		payload, want string
	}{
		{0, `"a":6`, "missing NaN"}, {1, `"b":2`, "ok 3"}, {11, `"b":3`, "ok 2"}, {41, `"a":9`, "ok 3"},
		{42, `"a":12`, "missing NaN"}, {43, `"b":4`, "ok 3"}, {44, `"b":"NA"`, "missing NaN"}, {45, `"b":0`, "missing NaN"},
		{46, `"a":8,"b":2`, "ok 4"}, {46, `"a":8,"b":2`, "duplicate 4"}, {5, `"a":1,"b":2`, "late 0.5"}, {47, `"a":2`, "ok 1"},
	} {
		got := l.answer(100, fmt.Sprintf(`{"ts":%d,%s}`, june+c.ts, c.payload))
		if want := fmt.Sprint(c.ts, " ", c.want); got != want {
			t.Errorf("%s: got %q, want %q", c.payload, got, want)
		}
	}
}

// changes sends one value each minute, and returns when alerts fire and resolve.
func changes(t *testing.T, rules string, count int, value func(i int) float64) (l *link, events []string) {
	l = &link{Fleet: New(Settings{Rules: parse(t, rules), HasEvents: true})}
	for i := range count {
		m := decode.Message{Sensor: "s", Payload: fmt.Append(nil, value(i)), Received: (june + 60*int64(i)) * 1e9}
		l.Process(&m, func(r *record.Record) {
			if r.Kind == record.ResultKind {
				l.results = append(l.results, r.Result)
			} else if r.Event.Field != "" {
				events = append(events, fmt.Sprint(r.Event.Kind, " ", r.Event.State(), " ", i/50*50))
			}
		})
	}
	return l, events
}

func TestATankThatWillBeEmptyWithinADay(t *testing.T) {
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 25))
		l, events := changes(t, `
groups:
  - {match: s, name: ahead, model: forecast, of: value, horizon: 1h, below: 10}
  - {match: s, name: fall, model: rate, of: value, per: 1h}
alerts:
  - {name: soon, match: s.ahead.eta, below: 86400, for: 5m, clear_for: 10m}
  - {name: fast, match: s.fall, below: -6, for: 5m}`, 900, func(i int) float64 {
			return 100 - 0.2*float64(min(max(i, 300), 600)-300) + 0.2*rng.NormFloat64()
		})
		slices.Sort(events)
		if got := strings.Join(events, ", "); got != "fast firing 300, fast resolved 600, soon firing 300, soon resolved 600" {
			t.Errorf("seed %d: %s", seed, got)
		}
		eta, ahead := l.of("ahead.eta"), l.of("ahead")[550]
		if !math.IsNaN(eta[850].Estimate) || eta[850].Status != record.OK || !(math.Abs(eta[550].Estimate/12000-1) < 0.1) ||
			!(math.Abs(ahead.Estimate-38) < 1.5) {
			t.Errorf("seed %d: got %+v, %+v and %+v", seed, eta[550], eta[850], ahead)
		}
	}
}

func TestAForecastBearsSpikesAndRestarts(t *testing.T) {
	l, _ := changes(t, "groups: [{match: s, name: f, model: forecast, of: value, horizon: 30m, above: 5000}]", 2000,
		func(i int) float64 {
			if i%170 == 169 {
				return 1e6
			}
			return 3*float64((i+5000)%6000) + float64(i%2)
		})
	for i := 1050; i < 2000; i++ {
		want := 3 * float64(i-1000+30)
		if got, high := l.of("f")[i].Estimate, l.of("f.high")[i].Estimate; !(math.Abs(got-want) < 10 && high-want < 60) {
			t.Fatalf("at %d the forecast is %v, up to %v, and not %v", i, got, high, want)
		}
	}
	if eta := l.of("f.eta"); eta[500].Estimate != 0 || !(math.Abs(eta[1500].Estimate/70000-1) < 0.02) {
		t.Errorf("the times to the limit are %v and %v", eta[500].Estimate, eta[1500].Estimate)
	}
}

func TestAnAlertFiresOnASeriesThatNeverHasAVariance(t *testing.T) {
	_, events := changes(t, `
groups:
  - {match: s, name: valve, model: pid, of: value, setpoint: 0, kp: 1}
  - {match: s, name: twice, model: formula, formula: 2 * valve}
alerts: [{name: low, match: "s.*", below: -5}]`, 100, func(i int) float64 { return float64(i / 60 * 10) })
	if fmt.Sprint(events) != "[low firing 50 low firing 50]" {
		t.Errorf("got %v", events)
	}
}

func TestAMeterCountsABacklogOnceAndGoesOnAfterItsClockIsSetBack(t *testing.T) {
	l := linkWith(t, "groups: [{match: s, name: m, model: meter, of: value, per: 1s}]")
	for i := range 100 {
		if i < 40 || i >= 50 {
			l.sendAt(float64(10*i), 10*i, float64(1000+i))
		}
	}
	for i := 40; i < 50; i++ {
		l.sendAt(991, 10*i, float64(1000+i))
	}
	if late := l.last(); late.Status != record.Late || !(math.Abs(late.Estimate-0.1) < 1e-9) {
		t.Errorf("a late rate is %+v", late)
	}
	for i := 100; i < 130; i++ {
		l.sendAt(float64(10*i), 10*i-86400, float64(1000+i))
	}
	if totals := l.of("m.total"); totals[len(totals)-1].Estimate != 129 {
		t.Errorf("the total is %+v", totals[len(totals)-1])
	}
	l.Forget("s.m.rate")
	l.sendAt(2000, 2000, 1200)
	if totals := l.of("m.total"); totals[len(totals)-1].Estimate != 0 {
		t.Errorf("after forget, the total is %+v", totals[len(totals)-1])
	}
}

// costs are rules whose cost for each reading is compared with that of none.
var costs = []struct{ name, rules string }{
	{"none", ""},
	{"unit", "conversions: [{match: '*.a', unit: m}]"},
	{"conversion", "conversions: [{match: '*.a', formula: (x - 4) / 16 * 2.5, unit: m}]"},
	{"table", "conversions: [{match: '*.a', table: [[0, 0], [10, 8], [20, 30], [1e9, 1e9]], unit: kg}]"},
	{"formula", "groups: [{match: '*', name: g, model: formula, let: {t: a, h: b}, " +
		"formula: 243.12 / (17.62 / (ln(h/100) + 17.62*t/(243.12+t)) - 1)}]"},
	{"rate", "conversions: [{match: '*.a', unit: m}]\ngroups: [{match: '*', name: g, model: rate, of: a}]"},
	{"meter", "conversions: [{match: '*.a', unit: kWh}]\ngroups: [{match: '*', name: g, model: meter, of: a}]"},
	{"forecast", "groups: [{match: '*', name: g, model: forecast, of: a, horizon: 1h, below: 0}]"},
}

// rowSender returns a function that gives a fleet the next row of two readings, from one of 100 sensors.
func rowSender(t testing.TB, rules string) func() {
	f := New(Settings{Rules: parse(t, "rules: [{match: '*.*', model: random-walk, q: 1, r: 1}]\n"+rules), HasEvents: true})
	rng := rand.New(rand.NewPCG(1, 25))
	var sensors []string
	for i := range 100 {
		sensors = append(sensors, fmt.Sprint("plant/sensor-with-a-rather-long-name-", i))
	}
	row, n := make([]record.Reading, 2), 0
	emit := func(*record.Record) {}
	send := func() {
		n++
		row[0] = record.Reading{Sensor: sensors[n%100], Field: "a", TS: int64(n) * 6e8, Value: float64(n)/1e5 + rng.Float64()/1e3}
		row[1] = record.Reading{Sensor: row[0].Sensor, Field: "b", TS: row[0].TS, Value: 50 + rng.Float64()}
		f.ProcessRow(row, emit)
	}
	for range 10_000 {
		send()
	}
	return send
}

func TestConversionsAndDerivedSeriesAllocateNothing(t *testing.T) {
	for _, c := range costs {
		if allocations := testing.AllocsPerRun(1000, rowSender(t, c.rules)); allocations > 0 {
			t.Errorf("%s allocates %v times for each row", c.name, allocations)
		}
	}
}

func BenchmarkDerived(b *testing.B) {
	for _, c := range costs {
		b.Run(c.name, func(b *testing.B) {
			send := rowSender(b, c.rules)
			b.ReportAllocs()
			for b.Loop() {
				send()
			}
		})
	}
}

func TestAForecastFollowsARampBeforeAnyHasComeDue(t *testing.T) {
	l, _ := changes(t, "groups: [{match: s, name: f, model: forecast, of: value, horizon: 6h}]", 1000,
		func(i int) float64 { return float64(i) })
	for i, r := range l.of("f")[40:] {
		if want := float64(40 + i + 360); !(math.Abs(r.Estimate-want) < 0.1*360) {
			t.Fatalf("got %+v, want %v", r, want)
		}
	}
}
