package hindsight

import (
	"math"
	"math/rand/v2"
	"testing"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// smoothed returns the results of values that come once a minute.
func smoothed(set *rules.Set, values []float64) []record.Result {
	series, file := fleet.New(fleet.Settings{Rules: set}), NewFile(fleet.Settings{Rules: set})
	for i, value := range values {
		in := record.Reading{Sensor: "a", TS: int64(i) * 60e9, Value: value}
		var out record.Result
		series.Apply(&in, &out)
		file.Add(&in, &out)
	}
	file.Series[0].Smooth()
	return file.Series[0].Results
}

func TestAGapInASeriesThatMovesIsFilledAsWellAsByAStraightLine(t *testing.T) {
	for name, step := range map[string]func(i int, rng *rand.Rand) float64{
		"a counter":        func(_ int, rng *rand.Rand) float64 { return 0.5 + rng.Float64() },
		"a coarse counter": func(_ int, rng *rand.Rand) float64 { return math.Floor(rng.Float64() + 0.7) },
		"a wave": func(i int, rng *rand.Rand) float64 {
			return math.Sin(float64(i)/80) + 0.1*rng.NormFloat64()
		},
		"a walk": func(_ int, rng *rand.Rand) float64 { return rng.NormFloat64() },
	} {
		for _, length := range []int{1, 6, 24, 60} {
			var ofSmoothing, ofLine, inBand, count float64
			for seed := range uint64(3) {
				rng := rand.New(rand.NewPCG(seed, 3))
				truth, values := make([]float64, 2000), make([]float64, 2000)
				isInGap := func(i int) bool { return i >= 200 && i%200 < length }
				for i := 1; i < len(truth); i++ {
					truth[i] = truth[i-1] + step(i, rng)
					values[i] = math.Round(100*truth[i]) / 100
					if isInGap(i) {
						values[i] = math.NaN()
					}
				}
				for i, r := range smoothed(&rules.Set{}, values) {
					if !isInGap(i) {
						continue
					}
					start := i - i%200 - 1
					share := float64(i-start) / float64(length+1)
					ofLine += math.Abs((1-share)*values[start] + share*values[start+length+1] - truth[i])
					ofSmoothing += math.Abs(r.Estimate - truth[i])
					if math.Abs(r.Estimate-truth[i]) <= 2*math.Sqrt(r.Variance) {
						inBand++
					}
					count++
				}
			}
			if !(ofSmoothing <= 1.1*ofLine && inBand >= 0.8*count) {
				t.Errorf("%s with gaps of %d: %.2f times the error of a line, and the band holds %v of %v",
					name, length, ofSmoothing/ofLine, inBand, count)
			}
		}
	}
}

func TestAStateThatSwitchesInAGapMakesNoRamp(t *testing.T) {
	const from, to = 590, 610
	for name, level := range map[string]func(i int) float64{
		"a switch":        func(i int) float64 { return float64(i / 40 % 2) },
		"its only switch": func(i int) float64 { return float64(i / 600) },
		"a setpoint":      func(i int) float64 { return []float64{18, 19, 16, 23, 20.5}[i/75%5] },
		"stairs":          func(i int) float64 { return float64(i / 60) },
	} {
		for _, noise := range []float64{0, 0.02} {
			rng := rand.New(rand.NewPCG(1, 4))
			values := make([]float64, 1200)
			for i := range values {
				values[i] = level(i) + noise*rng.NormFloat64()
				if i >= from && i < to {
					values[i] = math.NaN()
				}
			}
			results := smoothed(&rules.Set{}, values)
			for i := from; i < to; i++ {
				r := results[i]
				isHeld := math.Abs(r.Estimate-level(from)) <= 3*noise
				isInBand := math.Abs(r.Estimate-level(i)) <= 2*math.Sqrt(r.Variance)
				if !isHeld || !isInBand {
					t.Errorf("%s with noise %v, reading %d: %+v", name, noise, i, r)
					break
				}
			}
		}
	}
}

func TestAGapInACircularSeriesIsFilledTheShortWayRound(t *testing.T) {
	set, err := rules.Parse("rules: [{match: a, wrap: 360}]")
	if err != nil {
		t.Fatal(err)
	}
	values := make([]float64, 600)
	for i := range values {
		values[i] = float64(i % 360)
		if i > 350 && i < 370 {
			values[i] = math.NaN()
		}
	}
	for i, r := range smoothed(set, values) {
		if !(math.Abs(math.Remainder(r.Estimate-float64(i), 360)) < 0.5 && r.Estimate >= 0 && r.Estimate < 360) {
			t.Fatalf("reading %d: %+v", i, r)
		}
	}
}
