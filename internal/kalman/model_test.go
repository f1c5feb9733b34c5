package kalman

import (
	"cmp"
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"fleetfilter/test/fielddata"
)

// near is false for NaN.
func near(got, want, tolerance float64) bool {
	return math.Abs(got-want) <= tolerance*math.Abs(want)+1e-12
}

func expect(t *testing.T, what string, k int, got, want, tolerance float64) {
	t.Helper()
	if !near(got, want, tolerance) {
		t.Fatalf("%s at reading %d: got %v, want %v", what, k, got, want)
	}
}

// nile is the Nile's annual flow (Cobb 1978), filtered and smoothed by statsmodels 0.13.5.
func nile(t *testing.T) map[string][]string { return fielddata.Table(t, "testdata/nile.csv") }

func samplesOf(times, values []float64) (samples []Sample) {
	for i, z := range values {
		s := Sample{DT: 1, Z: z, R: nan}
		if times != nil && i > 0 {
			s.DT = times[i] - times[i-1]
		}
		samples = append(samples, s)
	}
	return samples
}

func irregular(seed uint64, n int) []float64 {
	rng, times := rand.New(rand.NewPCG(seed, 2)), make([]float64, n)
	for i := 1; i < n; i++ {
		times[i] = times[i-1] + 0.05 + rng.ExpFloat64()
	}
	return times
}

func TestNile(t *testing.T) {
	table := nile(t)
	m := Spec{Family: RandomWalk, Parameters: numbers{"q": 1469.1, "r": 15099}}
	column := func(name string) []float64 { return fielddata.Numbers(table[name]) }
	estimate, variance := Smooth(m, samplesOf(nil, column("volume")))
	for k, s := range run(m, nil, column("volume")) {
		expect(t, "estimate", k, s.Estimate, column("filtered_mean")[k], 1e-9)
		expect(t, "variance", k, s.Variance, column("filtered_var")[k], 1e-9)
		expect(t, "smoothed estimate", k, estimate[k], column("smoothed_mean")[k], 1e-9)
		expect(t, "smoothed variance", k, variance[k], column("smoothed_var")[k], 1e-9)
	}
}

func TestConstantIsTheRunningMeanOrThePosterior(t *testing.T) {
	_, values := walk(1, 200, 0, 4)
	prior := run(Spec{Family: "constant", Parameters: numbers{"r": 4}, HasPrior: true, X0: 3, P0: 0.5}, nil, values)
	var sum float64
	for i, s := range run(Spec{Family: "constant", Parameters: numbers{"r": 4}}, irregular(1, 200), values) {
		k := float64(i + 1)
		sum += values[i]
		expect(t, "mean", i, s.Estimate, sum/k, 1e-10)
		expect(t, "gain", i, s.Gain, 1/k, 1e-12)
		expect(t, "variance", i, s.Variance, 4/k, 1e-12)
		expect(t, "posterior variance", i, 1/prior[i].Variance, 1/0.5+k/4, 1e-12)
		expect(t, "posterior mean", i, prior[i].Estimate, (3/0.5+sum/4)/(1/0.5+k/4), 1e-10)
	}
}

func TestOwnVariancesGiveTheWeightedMean(t *testing.T) {
	m := Spec{Family: "constant", Parameters: numbers{"r": 1}}
	f := newSeries(m)
	f.Update(1, 10, 4)
	f.Update(1, 20, 0.25)
	s := f.Update(1, 30, nan)
	expect(t, "estimate", 2, s.Estimate, (10.0/4+20*4+30)/5.25, 1e-12)
	expect(t, "variance", 2, s.Variance, 1/5.25, 1e-12)
}

func TestRandomWalkSettlesIntoAnExponentialAverage(t *testing.T) {
	const step, r = 0.1, 0.09
	p := (-step + math.Sqrt(step*step+4*step*r)) / 2
	gain := (p + step) / (p + step + r)
	gotP, gotGain := SteadyState(step, r)
	expect(t, "steady variance", 0, gotP, p, 1e-12)
	expect(t, "steady gain", 0, gotGain, gain, 1e-12)
	_, values := walk(2, 200, step, r)
	for _, p0 := range []float64{0, 1, 1e9} {
		steps := run(Spec{
			Family: RandomWalk, Parameters: numbers{"q": step, "r": r}, HasPrior: true, P0: p0,
		}, nil, values)
		for k := 100; k < 200; k++ {
			expect(t, "variance", k, steps[k].Variance, p, 1e-12)
			expect(t, "average", k, steps[k].Estimate, (1-gain)*steps[k-1].Estimate+gain*values[k], 1e-10)
		}
	}
}

func TestEMA(t *testing.T) {
	_, values := walk(3, 50, 1, 1)
	for _, m := range []Spec{
		{
			Family: "ema", Parameters: numbers{"alpha": 0.2, "r": 3},
		}, {Family: "ema", Parameters: numbers{"alpha": 1, "r": 1}}, {Family: "ema", Parameters: numbers{"alpha": 0.5}},
	} {
		average := values[0]
		for k, s := range run(m, irregular(3, 50), values)[1:] {
			average = (1-m.Parameters["alpha"])*average + m.Parameters["alpha"]*values[k+1]
			expect(t, "estimate", k, s.Estimate, average, 1e-10)
			expect(t, "gain", k, s.Gain, m.Parameters["alpha"], 0)
			expect(t, "variance", k, s.Variance, m.Parameters["alpha"]*m.Parameters["r"], 0)
		}
	}
}

func scaleOf(m Spec) float64 { return cmp.Or(m.Parameters["c"], 1) }

// condition returns the posterior of state k given the first n readings, from their joint Gaussian.
func condition(mean func(int) float64, cov func(i, j int) float64, c, r float64, values []float64,
	k, n int) (x, p float64) {
	s := mat.NewDense(n, n, nil)
	cross := mat.NewVecDense(n, nil)
	e := mat.NewVecDense(n, nil)
	for i := range n {
		for j := range n {
			s.Set(i, j, c*c*cov(i, j))
		}
		s.Set(i, i, s.At(i, i)+r)
		cross.SetVec(i, c*cov(k, i))
		e.SetVec(i, values[i]-c*mean(i))
	}
	var weights mat.VecDense
	_ = weights.SolveVec(s, cross)
	return mean(k) + mat.Dot(&weights, e), cov(k, k) - mat.Dot(&weights, cross)
}

func TestFilterAndSmootherEqualTheJointGaussian(t *testing.T) {
	const n = 20
	times := irregular(4, n)
	_, values := walk(4, n, 1, 1)
	cases := map[string]struct {
		m         Spec
		mean      func(int) float64
		cov       func(i, j int) float64
		tolerance float64
	}{
		"linear": {
			Spec{
				Family: "linear", Parameters: numbers{"a": -0.8, "c": -1.7, "q": 0.3, "r": 0.5}, HasPrior: true, X0: 2,
				P0: 1.5,
			},
			func(i int) float64 { return 2 * math.Pow(-0.8, float64(i)) },
			func(i, j int) float64 {
				decay := math.Pow(0.64, float64(min(i, j)))
				return math.Pow(-0.8, math.Abs(float64(i-j))) * (1.5*decay + 0.3*(1-decay)/0.36)
			}, 1e-9,
		},
		"gauss-markov": { // started at its stationary variance, q·tau/2
			Spec{
				Family: "gauss-markov", Parameters: numbers{"tau": 3, "mean": 5, "q": 0.4, "r": 0.5}, HasPrior: true,
				X0: 5, P0: 0.6,
			},
			func(int) float64 { return 5 },
			func(i, j int) float64 { return 0.6 * math.Exp(-math.Abs(times[i]-times[j])/3) }, 1e-9,
		},
		"trend": { // a slope variance of 1e7 stands for the diffuse start
			Spec{
				Family: "trend", Parameters: numbers{"q": 0.2, "q_slope": 0.05, "r": 0.5}, HasPrior: true, X0: 1, P0: 2,
			},
			func(int) float64 { return 1 },
			func(i, j int) float64 {
				s, u := times[min(i, j)], times[max(i, j)]
				return 2 + 1e7*s*u + 0.2*s + 0.05*s*s*(3*u-s)/6
			}, 1e-4,
		},
	}
	for name, c := range cases {
		estimate, variance := Smooth(c.m, samplesOf(times, values))
		for k, s := range run(c.m, times, values) {
			x, p := condition(c.mean, c.cov, scaleOf(c.m), c.m.Parameters["r"], values, k, k+1)
			expect(t, name+" estimate", k, s.Estimate, x, c.tolerance)
			expect(t, name+" variance", k, s.Variance, p, c.tolerance)
			x, p = condition(c.mean, c.cov, scaleOf(c.m), c.m.Parameters["r"], values, k, n)
			expect(t, name+" smoothed estimate", k, estimate[k], x, c.tolerance)
			expect(t, name+" smoothed variance", k, variance[k], p, c.tolerance)
		}
	}
}

func TestGaussMarkovLimits(t *testing.T) {
	times := irregular(5, 100)
	_, values := walk(5, 100, 1, 1)
	walked := run(Spec{Family: RandomWalk, Parameters: numbers{"q": 0.3, "r": 1}}, times, values)
	for k, s := range run(Spec{
		Family: "gauss-markov", Parameters: numbers{"tau": 1e15, "mean": 7, "q": 0.3, "r": 1},
	}, times, values) {
		expect(t, "estimate", k, s.Estimate, walked[k].Estimate, 1e-9)
		expect(t, "variance", k, s.Variance, walked[k].Variance, 1e-9)
	}
	m := Spec{Family: "gauss-markov", Parameters: numbers{"tau": 10, "mean": 7, "q": 0.3, "r": 1}}
	f := newSeries(m)
	f.Update(0, 100, nan)
	expect(t, "estimate after a gap", 1, f.Predict(1e6).Estimate, 7, 1e-12)
	expect(t, "variance after a gap", 1, f.Predict(1e6).Variance, 0.3*10/2, 1e-12)
}

func TestTrendFollowsARampAndStepsAdd(t *testing.T) {
	m := Spec{Family: "trend", Parameters: numbers{"q": 0.01, "q_slope": 0.001, "r": 1}}
	times := irregular(6, 50)
	var ramp []float64
	for _, at := range times {
		ramp = append(ramp, 3+2*at)
	}
	for k, s := range run(m, times, ramp)[2:] {
		expect(t, "prediction", k, s.Predicted, ramp[k+2], 1e-9)
	}
	b := belief{x: 1, p: 2, v: 3, pxv: 0.5, pvv: 0.7}
	whole, _ := newTrend(m).predict(b, 5)
	b, _ = newTrend(m).predict(b, 2.5)
	b, _ = newTrend(m).predict(b, 2.5)
	for i, pair := range [][2]float64{
		{b.x, whole.x}, {b.p, whole.p}, {b.v, whole.v}, {b.pxv, whole.pxv}, {b.pvv, whole.pvv},
	} {
		expect(t, "two half steps", i, pair[0], pair[1], 1e-12)
	}
}

func everyModel(q, r float64) []Spec {
	return []Spec{
		{Family: Auto}, {
			Family: "constant", Parameters: numbers{"r": r},
		}, {
			Family: RandomWalk, Parameters: numbers{"q": q, "r": r},
		}, {Family: "ema", Parameters: numbers{"alpha": 0.3, "r": r}},
		{
			Family: "linear", Parameters: numbers{"a": 1, "c": 1, "q": q, "r": r},
		}, {
			Family: "gauss-markov", Parameters: numbers{"tau": 1e6, "q": q, "r": r},
		}, {Family: "trend", Parameters: numbers{"q": q, "q_slope": q / 100, "r": r}},
	}
}

func TestVarianceStaysSaneAtExtremes(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 7))
	size := func() float64 { return math.Pow(10, 24*rng.Float64()-12) }
	orZero := func() float64 { return size() * float64(rng.IntN(3)) }
	for range 300 {
		for _, m := range append(everyModel(orZero(), orZero()), Spec{
			Family: "linear", Parameters: numbers{"a": -3, "c": -0.01, "q": orZero(), "r": orZero()},
		}) {
			m.Gate = float64(rng.IntN(2) * 4)
			f := newSeries(m)
			for k := range 100 {
				dt, r := math.Pow(10, 18*rng.Float64()-9)*float64(min(rng.IntN(10), 1)), nan
				if rng.IntN(5) == 0 {
					r = orZero()
				}
				s := f.Update(dt, size()*float64(2*rng.IntN(2)-1), r)
				unknown := m.Family == Auto && k == 0 // one reading shows no spread
				if math.IsNaN(s.Estimate-s.Estimate) || !unknown && !(s.Variance >= 0 && s.Variance < math.Inf(1)) {
					t.Fatalf("%+v, reading %d: %+v", m, k, s)
				}
			}
		}
	}
}

func TestFit(t *testing.T) {
	times, rng := irregular(8, 20000), rand.New(rand.NewPCG(8, 8))
	var noisy, exact, still, wave []float64
	x := 0.0
	for i := range times {
		x += math.Sqrt(0.2*(times[i]-times[max(i-1, 0)])) * rng.NormFloat64()
		noisy = append(noisy, x+2*rng.NormFloat64())
		exact = append(exact, times[i]*times[i])
		still, wave = append(still, float64(i%2)), append(wave, math.Sin(times[i]/5))
	}
	if fit, _ := Fit(samplesOf(times, noisy), 0); !near(fit.Q, 0.2, 0.1) || !near(fit.R, 4, 0.05) || fit.Correlated ||
		!near(fit.Kurtosis, 3, 0.1) {
		t.Errorf("irregular walk: %+v", fit)
	}
	if fit, _ := Fit(samplesOf(nil, exact), 0); fit.R != 0 || !(fit.Q > 0) {
		t.Errorf("no noise: %+v", fit)
	}
	if fit, _ := Fit(samplesOf(nil, still), 0); fit.Q != 0 || !near(fit.R, 0.25, 1e-3) {
		t.Errorf("no drift: %+v", fit)
	}
	if fit, _ := Fit(samplesOf(times, wave), 0); !fit.Correlated {
		t.Errorf("a sine passes for a walk: %+v", fit)
	}
	if _, err := Fit(samplesOf(nil, []float64{2, 2, 2}), 0); err == nil {
		t.Error("equal readings were fitted")
	}
}

func TestAnotherModelExpectsTheSameReading(t *testing.T) {
	models := []Spec{
		{Family: RandomWalk, Parameters: numbers{"q": 0.1, "r": 1}}, {Family: Auto},
		{
			Family: "linear", Parameters: numbers{"a": 1, "c": 10, "q": 0.001, "r": 1},
		}, {Family: "linear", Parameters: numbers{"a": 1, "c": -0.5, "q": 0.4, "r": 1}},
	}
	for _, from := range models {
		for _, to := range models {
			f := newSeries(from)
			for i := range 50 {
				f.Update(1, 200+float64(i%2), math.NaN())
			}
			before := f.Current()
			f.changeTo(to)
			after := f.Current()
			spread := func(m Spec, s Output) float64 { return s.Variance * scaleOf(m) * scaleOf(m) }
			if !(math.Abs(after.Predicted-before.Predicted)+math.Abs(spread(to, after)-spread(from, before)) < 1e-9) {
				t.Errorf("from %+v to %+v: %+v became %+v", from, to, before, after)
			}
		}
	}
}

func TestASeriesThatStopsBeingCircularKeepsItsEstimate(t *testing.T) {
	for _, circular := range []Spec{
		{Family: RandomWalk, Parameters: numbers{"q": 100, "r": 1}, Wrap: 360}, {Family: Auto, Wrap: 360},
	} {
		f := newSeries(circular)
		for i := range 80 { // a little over two turns
			f.Update(1, float64(i*10%360), math.NaN())
		}
		straight := circular
		straight.Wrap = 0
		f.changeTo(straight)
		if got := f.Predict(1).Predicted; !(got > 65 && got < 85) {
			t.Errorf("%v expects %v after a reading of 70", circular.Family, got)
		}
	}
}
