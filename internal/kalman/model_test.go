package kalman

import (
	"math"
	"math/rand/v2"
	"testing"

	"gonum.org/v1/gonum/mat"

	"fleetfilter/internal/fielddata"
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
	table, m := nile(t), Model{Kind: RandomWalk, Q: 1469.1, R: 15099}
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
	prior := run(Model{Kind: Constant, R: 4, HasPrior: true, X0: 3, P0: 0.5}, nil, values)
	var sum float64
	for i, s := range run(Model{Kind: Constant, R: 4}, irregular(1, 200), values) {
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
	m := Model{Kind: Constant, R: 1}
	var f Filter
	f.Update(&m, 1, 10, 4)
	f.Update(&m, 1, 20, 0.25)
	s := f.Update(&m, 1, 30, nan)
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
		steps := run(Model{Kind: RandomWalk, Q: step, R: r, HasPrior: true, P0: p0}, nil, values)
		for k := 100; k < 200; k++ {
			expect(t, "variance", k, steps[k].Variance, p, 1e-12)
			expect(t, "average", k, steps[k].Estimate, (1-gain)*steps[k-1].Estimate+gain*values[k], 1e-10)
		}
	}
}

func TestEMA(t *testing.T) {
	_, values := walk(3, 50, 1, 1)
	for _, m := range []Model{{Kind: EMA, Alpha: 0.2, R: 3}, {Kind: EMA, Alpha: 1, R: 1}, {Kind: EMA, Alpha: 0.5}} {
		average := values[0]
		for k, s := range run(m, irregular(3, 50), values)[1:] {
			average = (1-m.Alpha)*average + m.Alpha*values[k+1]
			expect(t, "estimate", k, s.Estimate, average, 1e-10)
			expect(t, "gain", k, s.Gain, m.Alpha, 0)
			expect(t, "variance", k, s.Variance, m.Alpha*m.R, 0)
		}
	}
}

// condition returns the posterior of state k given the first n readings, from their joint Gaussian.
func condition(mean func(int) float64, cov func(i, j int) float64, c, r float64, values []float64, k, n int) (x, p float64) {
	s, cross, e := mat.NewDense(n, n, nil), mat.NewVecDense(n, nil), mat.NewVecDense(n, nil)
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
		m         Model
		mean      func(int) float64
		cov       func(i, j int) float64
		tolerance float64
	}{
		"linear": {
			Model{Kind: Linear, A: -0.8, C: -1.7, Q: 0.3, R: 0.5, HasPrior: true, X0: 2, P0: 1.5},
			func(i int) float64 { return 2 * math.Pow(-0.8, float64(i)) },
			func(i, j int) float64 {
				decay := math.Pow(0.64, float64(min(i, j)))
				return math.Pow(-0.8, math.Abs(float64(i-j))) * (1.5*decay + 0.3*(1-decay)/0.36)
			}, 1e-9,
		},
		"gauss-markov": { // started at its stationary variance, q·tau/2
			Model{Kind: GaussMarkov, Tau: 3, Mean: 5, Q: 0.4, R: 0.5, HasPrior: true, X0: 5, P0: 0.6},
			func(int) float64 { return 5 },
			func(i, j int) float64 { return 0.6 * math.Exp(-math.Abs(times[i]-times[j])/3) }, 1e-9,
		},
		"trend": { // a slope variance of 1e7 stands for the diffuse start
			Model{Kind: Trend, Q: 0.2, QSlope: 0.05, R: 0.5, HasPrior: true, X0: 1, P0: 2},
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
			x, p := condition(c.mean, c.cov, c.m.c(), c.m.R, values, k, k+1)
			expect(t, name+" estimate", k, s.Estimate, x, c.tolerance)
			expect(t, name+" variance", k, s.Variance, p, c.tolerance)
			x, p = condition(c.mean, c.cov, c.m.c(), c.m.R, values, k, n)
			expect(t, name+" smoothed estimate", k, estimate[k], x, c.tolerance)
			expect(t, name+" smoothed variance", k, variance[k], p, c.tolerance)
		}
	}
}

func TestGaussMarkovLimits(t *testing.T) {
	times := irregular(5, 100)
	_, values := walk(5, 100, 1, 1)
	walked := run(Model{Kind: RandomWalk, Q: 0.3, R: 1}, times, values)
	for k, s := range run(Model{Kind: GaussMarkov, Tau: 1e15, Mean: 7, Q: 0.3, R: 1}, times, values) {
		expect(t, "estimate", k, s.Estimate, walked[k].Estimate, 1e-9)
		expect(t, "variance", k, s.Variance, walked[k].Variance, 1e-9)
	}
	m := Model{Kind: GaussMarkov, Tau: 10, Mean: 7, Q: 0.3, R: 1}
	var f Filter
	f.Update(&m, 0, 100, nan)
	expect(t, "estimate after a gap", 1, f.Predict(&m, 1e6).Estimate, 7, 1e-12)
	expect(t, "variance after a gap", 1, f.Predict(&m, 1e6).Variance, 0.3*10/2, 1e-12)
}

func TestTrendFollowsARampAndStepsAdd(t *testing.T) {
	m, times := Model{Kind: Trend, Q: 0.01, QSlope: 0.001, R: 1}, irregular(6, 50)
	var ramp []float64
	for _, at := range times {
		ramp = append(ramp, 3+2*at)
	}
	for k, s := range run(m, times, ramp)[2:] {
		expect(t, "prediction", k, s.Predicted, ramp[k+2], 1e-9)
	}
	b := belief{x: 1, p: 2, v: 3, pxv: 0.5, pvv: 0.7}
	whole, _ := m.predict(b, 5)
	b, _ = m.predict(b, 2.5)
	b, _ = m.predict(b, 2.5)
	for i, pair := range [][2]float64{{b.x, whole.x}, {b.p, whole.p}, {b.v, whole.v}, {b.pxv, whole.pxv}, {b.pvv, whole.pvv}} {
		expect(t, "two half steps", i, pair[0], pair[1], 1e-12)
	}
}

func everyModel(q, r float64) []Model {
	return []Model{
		{Kind: Auto}, {Kind: Constant, R: r}, {Kind: RandomWalk, Q: q, R: r}, {Kind: EMA, Alpha: 0.3, R: r},
		{Kind: Linear, A: 1, C: 1, Q: q, R: r}, {Kind: GaussMarkov, Tau: 1e6, Q: q, R: r}, {Kind: Trend, Q: q, QSlope: q / 100, R: r},
	}
}

func TestVarianceStaysSaneAtExtremes(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 7))
	size := func() float64 { return math.Pow(10, 24*rng.Float64()-12) }
	orZero := func() float64 { return size() * float64(rng.IntN(3)) }
	for range 300 {
		for _, m := range append(everyModel(orZero(), orZero()), Model{Kind: Linear, A: -3, C: -0.01, Q: orZero(), R: orZero()}) {
			m.Gate = float64(rng.IntN(2) * 4)
			var f Filter
			for k := range 100 {
				dt, r := math.Pow(10, 18*rng.Float64()-9)*float64(min(rng.IntN(10), 1)), nan
				if rng.IntN(5) == 0 {
					r = orZero()
				}
				s := f.Update(&m, dt, size()*float64(2*rng.IntN(2)-1), r)
				unknown := m.Kind == Auto && k == 0 // one reading shows no spread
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
		noisy, exact = append(noisy, x+2*rng.NormFloat64()), append(exact, times[i]*times[i])
		still, wave = append(still, float64(i%2)), append(wave, math.Sin(times[i]/5))
	}
	if fit, _ := Fit(samplesOf(times, noisy), 0); !near(fit.Q, 0.2, 0.1) || !near(fit.R, 4, 0.05) || fit.Correlated || !near(fit.Kurtosis, 3, 0.1) {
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
	models := []Model{
		{Kind: RandomWalk, Q: 0.1, R: 1}, {Kind: Auto},
		{Kind: Linear, A: 1, C: 10, Q: 0.001, R: 1}, {Kind: Linear, A: 1, C: -0.5, Q: 0.4, R: 1},
	}
	for _, from := range models {
		for _, to := range models {
			var f Filter
			for i := range 50 {
				f.Update(&from, 1, 200+float64(i%2), math.NaN())
			}
			before := f.Current(&from)
			f.Adopt(&from, &to)
			after := f.Current(&to)
			spread := func(m Model, s Step) float64 { return s.Variance * m.c() * m.c() }
			if !(math.Abs(after.Predicted-before.Predicted)+math.Abs(spread(to, after)-spread(from, before)) < 1e-9) {
				t.Errorf("from %+v to %+v: %+v became %+v", from, to, before, after)
			}
		}
	}
}

func TestASeriesThatStopsBeingCircularKeepsItsEstimate(t *testing.T) {
	for _, circular := range []Model{{Kind: RandomWalk, Q: 100, R: 1, Wrap: 360}, {Kind: Auto, Wrap: 360}} {
		var f Filter
		for i := range 80 { // a little over two turns
			f.Update(&circular, 1, float64(i*10%360), math.NaN())
		}
		straight := circular
		straight.Wrap = 0
		f.Adopt(&circular, &straight)
		if got := f.Predict(&straight, 1).Predicted; !(got > 65 && got < 85) {
			t.Errorf("%v expects %v after a reading of 70", circular.Kind, got)
		}
	}
}
