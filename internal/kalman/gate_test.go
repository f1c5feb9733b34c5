package kalman

import (
	"math"
	"slices"
	"testing"

	"fleetfilter/internal/binio"
)

// eachGated runs a test for every model, on readings near 20 with a deviation of 0.1.
func eachGated(t *testing.T, test func(t *testing.T, m Spec, values []float64)) {
	for _, m := range everyModel(1e-5, 0.01) {
		t.Run(m.Family, func(t *testing.T) {
			for seed := range uint64(20) {
				_, values := walk(seed, 600, 0, 0.01)
				for i := range values {
					values[i] += 20
				}
				m.Gate = DefaultGate
				test(t, m, values)
			}
		})
	}
}

func TestASpikeHarmsNothing(t *testing.T) {
	eachGated(t, func(t *testing.T, m Spec, values []float64) {
		var times []float64
		for i := range values {
			times = append(times, float64(i))
		}
		without := run(m, slices.Delete(slices.Clone(times), 300, 301), slices.Delete(slices.Clone(values), 300, 301))
		for _, spike := range []float64{21.5, 1e6, 1e308, -1e308} {
			values[300] = spike
			steps := run(m, nil, values)
			isSame := slices.Equal(steps[301:], without[300:])
			if m.Family == Auto {
				// It counts the spike's time as that of a reading, which moves its interval a little.
				isSame = slices.EqualFunc(steps[301:], without[300:], func(a, b answer) bool {
					return near(a.Estimate, b.Estimate, 1e-4) && near(a.Variance, b.Variance, 0.05)
				})
			}
			if steps[300].Verdict != Outlier || !isSame {
				t.Fatalf("spike %g: %+v, then %+v, want %+v", spike, steps[300], steps[301], without[300])
			}
		}
	})
}

func TestALastingJumpResetsWithinFive(t *testing.T) {
	eachGated(t, func(t *testing.T, m Spec, values []float64) {
		for i := 300; i < len(values); i++ {
			values[i] += 5
		}
		steps := run(m, nil, values)
		if !slices.ContainsFunc(steps[300:305], func(s answer) bool { return s.Verdict == Reset }) {
			t.Fatalf("no reset: %+v", steps[300:305])
		}
		expect(t, "estimate", 305, steps[305].Estimate, 25, 0.02)
		if !(steps[320].Variance < 0.01) {
			t.Fatalf("the jump inflated the variance to %v", steps[320].Variance)
		}
	})
}

func TestANonsenseStartIsForgottenWithinTen(t *testing.T) {
	eachGated(t, func(t *testing.T, m Spec, values []float64) {
		for _, first := range []float64{4000, 1e308, -1e99} {
			values[0], values[40] = first, 23
			steps := run(m, nil, values)
			if s := steps[9]; !near(s.Estimate, 20, 0.03) || !(s.Variance < 0.5) || steps[40].Verdict != Outlier {
				t.Fatalf("after %g: %+v, and a later spike gave %+v", first, s, steps[40])
			}
		}
	})
}

func TestAStepIsBelievedAfterSilenceOrWhereStepsAreUsual(t *testing.T) {
	eachGated(t, func(t *testing.T, m Spec, values []float64) {
		f := newSeries(m)
		for _, z := range values {
			f.Update(1, z, nan)
		}
		expect(t, "after silence", 0, f.Update(600, 40, nan).Estimate, 40, 0.01)

		for i := range values {
			values[i] += float64(10 * (i / 100 % 2))
		}
		expect(t, "the fifth step", 500, run(m, nil, values)[500].Estimate, 30, 0.02)
	})
}

func TestAnglesCrossNorth(t *testing.T) {
	eachGated(t, func(t *testing.T, m Spec, values []float64) {
		m.Wrap = 360
		for i := range values {
			values[i] = math.Mod(values[i]+340, 360)
		}
		for k, s := range run(m, nil, values) {
			if s.Verdict != Applied && k > 10 ||
				!(s.Estimate >= 0 && s.Estimate < 1 || s.Estimate > 359 && s.Estimate < 360) {
				t.Fatalf("reading %d: %+v", k, s)
			}
		}
	})
}

func TestACheckpointAtAnyReadingResumesToTheBit(t *testing.T) {
	eachGated(t, func(t *testing.T, m Spec, values []float64) {
		values[0], values[50] = 4000, 99
		for i := 100; i < len(values); i++ {
			values[i] += float64(i / 60 * 7)
		}
		straight, resumed := newSeries(m), newSeries(m)
		for k, z := range values {
			var out binio.Codec
			resumed.filter.Transfer(&out)
			resumed = newSeries(m)
			resumed.filter.Transfer(&binio.Codec{Buf: out.Buf, Reading: true})
			dt := float64(1 + k%3)
			if want, got := straight.Update(dt, z, nan), resumed.Update(dt, z, nan); got != want && k > 0 {
				t.Fatalf("reading %d: got %+v, want %+v", k, got, want)
			}
		}
	})
}

func TestAutoIgnoresUnitOffsetAndPace(t *testing.T) {
	times := irregular(9, 2000)
	_, values := walk(9, 2000, 0.05, 1)
	values[700] += 50
	plain := run(defaultAuto(), times, values)
	for _, scale := range []float64{1e-9, 1e9} {
		var scaled, paced []float64
		for i, z := range values {
			scaled, paced = append(scaled, scale*(z+1000)), append(paced, 8*times[i])
		}
		for k, s := range run(defaultAuto(), paced, scaled)[1:] {
			expect(t, "estimate", k, s.Estimate/scale, plain[k+1].Estimate+1000, 1e-11)
			expect(t, "variance", k, s.Variance/scale/scale, plain[k+1].Variance, 1e-7)
		}
	}
}

func TestAutoErrorBarsOnAQuantisedSensor(t *testing.T) {
	_, values := walk(10, 300, 1e-3, 1e-3)
	m := defaultAuto()
	f := newSeries(m)
	var z float64
	for i := range 400_000 {
		z = math.Round(values[min(i, 299)]*10) / 10
		f.Update(1, z, nan)
	}
	held := f.Current().Variance
	if !(held >= 0.0099/12) {
		t.Errorf("the variance collapsed to %v", held)
	}
	if minute, hour := f.Predict(60).Variance, f.Predict(3600).Variance; !(held < minute && minute < hour) {
		t.Errorf("the variance does not grow through a gap: %v, %v, %v", held, minute, hour)
	}
	if s := f.Update(1, z+0.1, nan); s.Verdict != Applied {
		t.Errorf("one quantum is set aside: %+v", s)
	}
}

func TestAutoLearnsNoiseThatGrew(t *testing.T) {
	_, values := walk(11, 1400, 0, 1)
	for i := 1000; i < len(values); i++ {
		values[i] *= 100
	}
	flagged := 0
	for _, s := range run(defaultAuto(), nil, values)[1030:] {
		if s.Verdict != Applied {
			flagged++
		}
	}
	if flagged > 8 {
		t.Errorf("%d of 370 readings are still flagged", flagged)
	}
}

func TestAutoOnAFlatLine(t *testing.T) {
	values := slices.Repeat([]float64{20.5}, 700)
	values[100], values[200], values[300], values[600] = 85, 85, 85, 20.6
	for i := 400; i < 450; i++ {
		values[i] = 1500
	}
	want := map[int]Verdict{100: Outlier, 200: Outlier, 300: Outlier, 400: Outlier, 401: Reset, 450: Reset}
	for k, s := range run(defaultAuto(), nil, values)[1:] {
		k++
		if s.Verdict != want[k] || !(s.Variance > 0 && s.Variance < 0.1) ||
			s.Verdict != Outlier && !near(s.Estimate, values[k], 0.01) {
			t.Fatalf("reading %d: %+v", k, s)
		}
	}
}
