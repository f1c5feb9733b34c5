package fleet

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"fleetfilter/internal/record"
	"fleetfilter/test/tahu"
)

func (l *link) last() record.Result { return l.results[len(l.results)-1] }

// of returns the results of one field.
func (l *link) of(field string) (results []record.Result) {
	for _, r := range l.results {
		if r.Field == field {
			results = append(results, r)
		}
	}
	return results
}

func TestCodesAreAsSentAndAllElseIsConverted(t *testing.T) {
	l := linkWith(t, `
conversions: [{match: s, table: [[4, 0], [20, 160]], unit: m}]
rules: [{match: s, model: constant, r: 1, missing: [0, 5], valid: [0, 100]}]`)
	for i, c := range []struct{ payload, want string }{
		{`"value":4,"variance":0.25`, `"value":0,"predicted":null,"estimate":0,"variance":25,"gain":1,` +
			`"raw":4,"own_variance":0.25,"unit":"m","status":"ok"`},
		{`"value":5`, `"value":null,"predicted":0,"estimate":0,"variance":25,"gain":0,"raw":5,"unit":"m","status":"missing"`},
		{`"value":3`, `"raw":3,"unit":"m","status":"missing"`},
		{`"value":19`, `"value":150,"predicted":0,"estimate":0,"variance":25,"gain":0,"raw":19,"unit":"m","status":"missing"`},
		{`"value":null`, `"gain":0,"unit":"m","status":"missing"`},
		{`"value":4.5`, `"value":5,`},
	} {
		l.send(float64(i), `{"ts":%d,%s}`, june+i, c.payload)
		result := l.last()
		result.Seq = 1
		line := result.AppendJSON(nil)
		parsed, err := record.ParseResult(line)
		if !strings.Contains(string(line), c.want) || err != nil || string(parsed.AppendJSON(nil)) != string(line) {
			t.Errorf("%s gives %s, which is read as %+v, %v", c.payload, line, parsed, err)
		}
	}
}

func TestAConvertedSeriesIsFilteredAsIfItWereSentSo(t *testing.T) {
	converted, plain := linkWith(t, "conversions: [{match: s, formula: 8 * x - 1}]"), linkWith(t, "")
	rng := rand.New(rand.NewPCG(1, 25))
	for i := range 500 {
		ts, sent := i-100*rng.IntN(20)/19, float64(i/200*20)+rng.NormFloat64()
		converted.sendAt(float64(i), ts, sent)
		plain.sendAt(float64(i), ts, 8*sent-1)
		want := plain.last()
		want.SetRaw(sent)
		if got := converted.last(); string(got.AppendJSON(nil)) != string(want.AppendJSON(nil)) {
			t.Fatalf("got %+v, want %+v", got, want)
		}
	}
}

func TestAChangeOfConversionMakesNoOutlierAndIsNotCounted(t *testing.T) {
	const groups = `
groups:
  - {match: s, name: m, model: meter, of: value, per: 1s}
  - {match: s, name: r, model: rate, of: value, per: 1s}
  - {match: s, name: twice, model: formula, formula: 2 * value}
  - {match: s, name: chained, model: meter, of: twice}`
	const old, dated = "{match: s, formula: x, unit: old}", "{match: s, since: 2026-06-01T12:05:00Z, formula: x + 50, unit: new}"
	for _, model := range []string{"auto", "random-walk, q: 1, r: 0.01, gate: 3"} {
		for _, isDated := range []bool{true, false} {
			rules := func(conversions string) string {
				return "rules: [{match: s, model: " + model + "}]\nconversions: [" + conversions + "]" + groups
			}
			l := linkWith(t, rules(old))
			for i := range 600 {
				if i == 100 && isDated {
					l.Configure(Settings{Rules: parse(t, rules(dated+","+old))})
				} else if i == 300 && !isDated {
					l.Configure(Settings{Rules: parse(t, rules("{match: s, formula: x + 50, unit: new}"))})
					l.Fleet = reloaded(t, l.Fleet)
				}
				l.sendAt(float64(i), i, 1000+float64(i))
			}
			var unusual []string
			for i, r := range l.of("") {
				if r.Status != record.OK {
					unusual = append(unusual, fmt.Sprintf("%d %v %s %v", i, r.Status, r.Unit, r.Estimate))
				}
			}
			total, rate, chained := l.of("m.total")[599], l.of("r")[599], l.of("chained.total")[599]
			if fmt.Sprint(unusual) != "[300 reset new 1350]" || total.Estimate != 598 || !(math.Abs(rate.Estimate-1) < 1e-6) ||
				!(math.Abs(chained.Estimate-1196) < 3) || rate.Unit != "new/s" {
				t.Errorf("%s: %v, and then %+v, %+v and %+v", model, unusual, total, rate, chained)
			}
			l.sendAt(600, 10, 1010)
			if late := l.of("")[600]; isDated && (late.Status != record.Late || late.Estimate != 1010 || late.Unit != "old") {
				t.Errorf("%s: a late reading gives %+v", model, late)
			}
		}
	}
}

func TestASwitchIsAStateFromItsFirstReading(t *testing.T) {
	l := linkWith(t, "inputs: [{match: s, switches: true}]")
	for i := range 300 {
		isOpen := i == 1 || i == 200
		l.send(float64(i), "%v", isOpen)
		if r := l.last(); r.Status == record.Outlier || (r.Estimate == 1) != isOpen || r.Estimate != r.Value {
			t.Fatalf("reading %d gives %+v", i, r)
		}
	}
	l.Fleet = reloaded(t, l.Fleet)
	if kind := l.Describe(record.Name{Sensor: "s"}).Learned.Kind; kind != "state" {
		t.Errorf("its kind is %s", kind)
	}
}

func TestTheUnitsOfDerivedSeries(t *testing.T) {
	l := linkWith(t, `
conversions: [{match: s.named.rate, unit: horses}, {match: s.e, unit: kWh}, {match: "s.>", unit: m}]
groups:
  - {match: s, name: energy, model: meter, of: e}
  - {match: s, name: named, model: meter, of: e, unit: J}
  - {match: s, name: fall, model: rate, of: a, per: 15m}
  - {match: s, name: f, model: forecast, of: a, horizon: 1h, below: 0}
  - {match: s, name: sum, model: formula, formula: a + e}
  - {match: s, name: area, model: formula, formula: a * a, unit: m²}`)
	l.send(0, `{"a":1,"e":2}`)
	var got []string
	for _, r := range l.results {
		got = append(got, r.Field+":"+r.Unit)
	}
	const want = "[a:m e:kWh energy.total:kWh energy.rate:kW named.total:J named.rate:J/h fall:m/15min " +
		"f:m f.low:m f.high:m f.eta:s sum: area:m²]"
	if fmt.Sprint(got) != want {
		t.Errorf("got %v", got)
	}
}

func TestABirthGivesUnitsAndSwitches(t *testing.T) {
	f := New(Settings{Rules: parse(t, "inputs: [{match: '>', switches: true}]")})
	var got []string
	for _, sent := range []tahu.Message{
		tahu.Make("NBIRTH/n", 0, tahu.Metric{Name: "p", Alias: 1, Value: 2, Unit: "bar"},
			tahu.Metric{Name: "pump", Alias: 2, IsBoolean: true}),
		tahu.Make("NDATA/n", 1, tahu.Metric{Alias: 1, Value: 3}, tahu.Metric{Alias: 2, Value: 1, IsBoolean: true}),
		tahu.Make("NDEATH/n", tahu.NoSeq),
	} {
		m := sparkplugMessage(sent)
		m.Received = (june + int64(len(got))) * 1e9
		if len(got) == 2 {
			f.Forget(">") // Only the birth can then give the unit.
		}
		f = reloadedInSmallChunks(t, f)
		f.Process(&m, func(r *record.Record) { got = append(got, fmt.Sprint(r.Result.Value, r.Result.Unit)) })
	}
	if fmt.Sprint(got) != "[2bar 0 3bar 1 NaNbar NaN]" {
		t.Errorf("got %v", got)
	}
}
