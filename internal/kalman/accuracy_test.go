package kalman

import (
	"math"
	"math/rand/v2"
	"runtime"
	"testing"

	"fleetfilter/test/fielddata"
)

var nan = math.NaN()

func defaultAuto() Spec { return Spec{Family: Auto, Gate: DefaultGate} }

type numbers = map[string]float64

// series drives a filter of one quantity.
type series struct {
	filter Filter
	scalar Scalar
}

type answer struct {
	Output
	Verdict Verdict
}

func newSeries(spec Spec) *series { return &series{filter: spec.Model().New()} }

func (s *series) Current() Output           { return s.scalar.Current(s.filter) }
func (s *series) Predict(dt float64) Output { return s.scalar.Predict(s.filter, dt) }
func (s *series) changeTo(spec Spec)        { s.filter = spec.Model().Adopt(s.filter) }

func (s *series) Update(dt, z, r float64) answer {
	output, verdict := s.scalar.Update(s.filter, dt, z, r)
	return answer{output, verdict}
}

// run filters readings at the given times, or one second apart.
func run(m Spec, times, values []float64) []answer {
	f := newSeries(m)
	var steps []answer
	var at float64
	for i, z := range values {
		now := float64(i)
		if times != nil {
			now = times[i]
		}
		s := f.Update(now-at, z, nan)
		if s.Verdict != Outlier {
			at = now
		}
		steps = append(steps, s)
	}
	return steps
}

func walk(seed uint64, n int, q, r float64) (truth, values []float64) {
	rng := rand.New(rand.NewPCG(seed, 1))
	x := 0.0
	for range n {
		x += math.Sqrt(q) * rng.NormFloat64()
		truth = append(truth, x)
		values = append(values, x+math.Sqrt(r)*rng.NormFloat64())
	}
	return truth, values
}

func TestAccuracyOnRealSeries(t *testing.T) {
	hindsight := fielddata.Table(t, fielddata.Path(t, "data/series/hindsight.csv"))
	logs := map[float64]float64{}
	for i, name := range hindsight["series"] {
		table := fielddata.Table(t, fielddata.Path(t, "data/series/"+name+".csv"))
		values, ratio := fielddata.Numbers(table["value"]), map[float64]float64{}
		flagged := 0
		for _, gate := range []float64{0, DefaultGate} {
			var squares float64
			for k, s := range run(Spec{Family: Auto, Gate: gate}, fielddata.Numbers(table["ts"]), values)[200:] {
				squares += square(s.Predicted - values[200+k])
				if s.Verdict != Applied {
					flagged++
				}
			}
			ratio[gate] = math.Sqrt(squares/float64(len(values)-200)) / fielddata.Numbers(hindsight["kalman_rmse"])[i]
			logs[gate] += math.Log(ratio[gate]) / float64(len(hindsight["series"]))
		}
		t.Logf("%-18s gate off %.3f, on %.3f (%d of %d flagged)",
			name, ratio[0], ratio[DefaultGate], flagged, len(values))
		if !(ratio[0] <= 1.15) {
			t.Errorf("%s is above 1.15", name)
		}
	}
	t.Logf("geometric mean     gate off %.3f, on %.3f", math.Exp(logs[0]), math.Exp(logs[DefaultGate]))
	if !(math.Exp(logs[0]) <= 0.94) {
		t.Error("the geometric mean is above 0.94")
	}
	if !(math.Exp(logs[DefaultGate]) <= 0.94) {
		t.Error("with the gate on, the geometric mean is above 0.94")
	}
}

// turn is the period of a circular walk, in deviations of its noise.
const turn = 100

// withWrapOrPrior gives one in four seeds a wrap, and one in four a prior.
func withWrapOrPrior(seed uint64, r float64) Spec {
	spec := defaultAuto()
	switch seed % 4 {
	case 1:
		spec.Wrap = turn * math.Sqrt(r)
	case 2:
		spec.HasPrior = true
		spec.X0 = math.Sqrt(r)
		spec.P0 = r
	}
	return spec
}

func TestAccuracyOnSyntheticWalks(t *testing.T) {
	const seeds, n = 52, 3000
	for _, ratio := range []float64{1e-3, 3e-3, 1e-2, 3e-2, 0.1, 0.3, 1, 3, 10} {
		var ours, oracle, covered, aside float64
		for seed := range uint64(seeds) {
			r := math.Pow(100, float64(seed%13)-6) // deviations from 1e-6 to 1e6
			truth, values := walk(seed, n, ratio*r, r)
			known := run(Spec{Family: RandomWalk, Parameters: numbers{"q": ratio * r, "r": r}}, nil, values)
			for k, s := range run(withWrapOrPrior(seed, r), nil, values) {
				if seed%4 == 1 {
					s.Estimate = truth[k] + math.Remainder(s.Estimate-truth[k], turn*math.Sqrt(r))
				}
				if s.Verdict != Applied {
					aside++
				}
				if k < 500 {
					continue
				}
				ours += square(s.Estimate-truth[k]) / r
				oracle += square(known[k].Estimate-truth[k]) / r
				if math.Abs(s.Estimate-truth[k]) <= 1.96*math.Sqrt(s.Variance) {
					covered += 100.0 / (seeds * (n - 500))
				}
			}
		}
		excess := math.Sqrt(ours / oracle)
		t.Logf("q/r %-6g error %.3f of the oracle's, band holds %.1f%%, %.0f of %d set aside",
			ratio, excess, covered, aside, seeds*n)
		if !(excess <= 1.05 && covered >= 93 && covered <= 97 && aside <= seeds*n/1000) {
			t.Errorf("q/r %g misses a target", ratio)
		}
	}
}

func TestAccuracyAgainstLabelledEvents(t *testing.T) {
	table := fielddata.Table(t, fielddata.Path(t, "data/files/wsn_telosb_labelled.csv"))
	var events, caught, labelled, flaggedIn, flaggedOut int
	for _, mote := range []string{"1", "2", "3", "4"} {
		var rows []int
		for i, id := range table["mote_id"] {
			if id == mote {
				rows = append(rows, i)
			}
		}
		flagged := make([]bool, len(rows))
		for _, field := range []string{"temperature", "humidity"} {
			for k, s := range run(defaultAuto(), nil, fielddata.Numbers(table[field][rows[0]:rows[0]+len(rows)])) {
				flagged[k] = flagged[k] || s.Verdict != Applied
			}
		}
		start, seen := -1, false
		for k, row := range rows {
			if table["label"][row] == "0" {
				start = -1
				if flagged[k] {
					flaggedOut++
				}
				continue
			}
			labelled++
			if start < 0 {
				events++
				start = k
				seen = false
			}
			if flagged[k] {
				flaggedIn++
				if !seen {
					caught, seen = caught+1, true
					t.Logf("mote %s: the event is first flagged at its reading %d", mote, k-start+1)
					if k-start >= 3 {
						t.Errorf("mote %s: the event is flagged late", mote)
					}
				}
			}
		}
	}
	t.Logf("%d of %d events flagged; %d of %d labelled rows; %d of %d other rows",
		caught, events, flaggedIn, labelled, flaggedOut, len(table["label"])-labelled)
	if caught != events || events == 0 {
		t.Error("an event went unnoticed")
	}
	// A filter that flagged everything would catch every event too.
	if others := len(table["label"]) - labelled; 200*flaggedOut > others {
		t.Error("more than one in 200 of the other rows is flagged")
	}
}

func TestAccuracyOfFitOnTheNile(t *testing.T) {
	fit, err := Fit(samplesOf(nil, fielddata.Numbers(nile(t)["volume"])), 0)
	t.Logf("q %.2f, r %.1f", fit.Q, fit.R)
	if err != nil || !near(fit.Q, 1469.18, 1e-3) || !near(fit.R, 15098.5, 1e-3) || fit.Correlated {
		t.Errorf("got %+v, %v", fit, err)
	}
}

// heapOf returns the bytes that a series takes after some readings, as the allocator counts them.
func heapOf(dt float64, values []float64) float64 {
	const count = 500
	model, filters := defaultAuto().Model(), make([]Filter, count)
	var scalar Scalar
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	for i := range filters {
		filters[i] = model.New()
		for _, z := range values {
			scalar.Update(filters[i], dt, z, nan)
		}
	}
	runtime.ReadMemStats(&after)
	return float64(after.TotalAlloc-before.TotalAlloc) / count
}

func TestAccuracyCostsLittleMemory(t *testing.T) {
	_, values := walk(1, 100, 0.1, 1)
	plain := heapOf(1, values)
	values[50] = 1000
	full := heapOf(3600, values)
	f, z := newSeries(defaultAuto()), 0.0
	allocs := testing.AllocsPerRun(1000, func() { z++; f.Update(1, math.Sin(z), nan) })
	t.Logf("%.0f bytes for a plain series, %.0f with surprises and a daily cycle, %v allocations a reading",
		plain, full, allocs)
	if plain > 800 || full > 1200 || allocs > 0 {
		t.Error("too costly")
	}
}

func BenchmarkAuto(b *testing.B) {
	_, values := walk(1, 1<<16, 0.1, 1)
	m := defaultAuto()
	f := newSeries(m)
	b.ReportAllocs()
	for i := 0; b.Loop(); i++ {
		f.Update(1, values[i&(1<<16-1)], nan)
	}
}

func square(v float64) float64 { return v * v }
