package hindsight

import (
	"math"
	"math/rand/v2"
	"testing"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

func TestSmoothingIsNotMisledByANonsenseStartASpikeOrAStep(t *testing.T) {
	rng, set := rand.New(rand.NewPCG(1, 1)), &rules.Set{}
	series, file := fleet.New(fleet.Settings{Rules: set}), NewFile(fleet.Settings{Rules: set})
	truth := func(i int) float64 { return 20 + 10*float64(i/100) }
	for i := range 200 {
		in := record.Reading{
			Sensor: "a", TS: int64(i) * 1e10,
			Value: truth(i) + 0.1*rng.NormFloat64() + map[int]float64{0: 4000, 50: 9}[i],
		}
		var out record.Result
		series.Apply(&in, &out)
		file.Add(&in, &out)
	}
	s := file.Series[0]
	s.Smooth()
	for i, r := range s.Results {
		if i >= 10 && !(math.Abs(r.Estimate-truth(i)) < 0.05 && r.Variance > 0 && r.Variance < 0.002) {
			t.Fatalf("reading %d: %+v", i, r)
		}
	}
}

func TestSmoothingLeavesASwitchItsValuesAndDropsItsFault(t *testing.T) {
	set := &rules.Set{}
	series, file := fleet.New(fleet.Settings{Rules: set}), NewFile(fleet.Settings{Rules: set})
	truth := func(i int) float64 { return float64(i / 20 % 2) }
	for i := range 200 {
		in := record.Reading{Sensor: "a", TS: int64(i) * 1e10, Value: truth(i) + map[int]float64{90: 65535}[i]}
		var out record.Result
		series.Apply(&in, &out)
		file.Add(&in, &out)
	}
	s := file.Series[0]
	s.Smooth()
	for i, r := range s.Results {
		if r.Estimate != truth(i) {
			t.Fatalf("reading %d: %+v", i, r)
		}
	}
}

// errorsOf returns the root mean square error of some readings' estimates, before and after smoothing.
func errorsOf(truth, noise func(i int) float64, counts func(i int) bool) (filtered, smoothed float64) {
	set := &rules.Set{}
	series, file := fleet.New(fleet.Settings{Rules: set}), NewFile(fleet.Settings{Rules: set})
	for i := range 800 {
		in := record.Reading{Sensor: "a", TS: int64(i) * 1e10, Value: truth(i) + noise(i)}
		var out record.Result
		series.Apply(&in, &out)
		file.Add(&in, &out)
	}
	rmse := func() float64 {
		var squares, count float64
		for i, r := range file.Series[0].Results {
			if counts(i) {
				squares += (r.Estimate - truth(i)) * (r.Estimate - truth(i))
				count++
			}
		}
		return math.Sqrt(squares / count)
	}
	filtered = rmse()
	file.Series[0].Smooth()
	return filtered, rmse()
}

func TestSmoothingBeatsTheFilter(t *testing.T) {
	for seed := range uint64(10) {
		rng := rand.New(rand.NewPCG(seed, 2))
		plain := func(int) float64 { return rng.NormFloat64() }
		all := func(int) bool { return true }
		for name, c := range map[string]struct {
			truth, noise func(int) float64
			counts       func(int) bool
		}{
			"a ramp": {func(i int) float64 { return float64(i) }, plain, all},
			"a wave": {func(i int) float64 { return 10 * math.Sin(float64(i)/20) }, plain, all},
			"a spike just before a step": {
				func(i int) float64 { return float64(100 * (i / 400)) },
				func(i int) float64 { return plain(i) + map[int]float64{399: 650}[i] }, all,
			},
			"the calm between bursts": {
				func(int) float64 { return 0 },
				func(i int) float64 { return plain(i) * float64(1+999*(i/100%2)) },
				func(i int) bool { return i/100%2 == 0 },
			},
		} {
			rng = rand.New(rand.NewPCG(seed, 2)) // The order of the map must not choose the noise.
			if filtered, smoothed := errorsOf(c.truth, c.noise, c.counts); !(smoothed < 0.9*filtered && smoothed < 1) {
				t.Errorf("%s, seed %d: the error is %.3g filtered, and %.3g smoothed", name, seed, filtered, smoothed)
			}
		}
	}
}
