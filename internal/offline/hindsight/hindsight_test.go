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
	series, file := fleet.New(fleet.Settings{Rules: set}), NewFile(set)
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
	series, file := fleet.New(fleet.Settings{Rules: set}), NewFile(set)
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
