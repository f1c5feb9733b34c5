package meter

import (
	"fmt"
	"math"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/group"
)

// run returns the totals and the rates, for each reading, of a counter that is read once a minute.
func run(readings []float64) (totals, rates []float64) {
	f := (&Model{Per: time.Minute}).New("")
	var out group.Step
	for _, value := range readings {
		out.Clear(2)
		f.Step(60, &group.Observation{Results: []group.Result{{IsGiven: true, Value: value, Interval: 60}}}, &out)
		totals, rates = append(totals, out.Outputs[Total].Estimate), append(rates, out.Outputs[Rate].Estimate)
	}
	return totals, rates
}

func numbers(text string) (all []float64) {
	for word := range strings.FieldsSeq(text) {
		v, _ := strconv.ParseFloat(word, 64)
		all = append(all, v)
	}
	return all
}

func TestWhatACounterHasCounted(t *testing.T) {
	for _, c := range []struct{ story, readings, totals string }{
		{"steady", "100 102 105 105 109", "0 2 5 5 9"},
		{"from zero", "0 5 10 15", "0 0 10 15"},
		{"one step", "0 0 500 500 500", "0 0 0 0 500"},
		{"a lone zero", "100 102 0 106 108", "0 2 2 6 8"},
		{"many zeros", "1000 1002 0 0 0 0 1014 1016", "0 2 2 2 2 2 2 16"},
		{"a full register", "100 102 65535 65535 65535 65535 110 112", "0 2 2 2 2 2 2 12"},
		{"a restart", "100 102 1 3 5", "0 2 2 5 7"},
		{"a rollover", "65530 65533 65535 2 5", "0 3 5 5 11"},
		{"a signed rollover", "32762 32765 -32768 -32766", "0 3 3 8"},
		{"a dial", "99990 99995 2 6", "0 5 5 16"},
		{"a step back", "100 102 101 102 104", "0 2 2 2 4"},
		{"another meter", "100 102 104 50000 50002 50004", "0 2 4 4 6 8"},
		{"another, lower meter", "9000 9002 9004 5000 5002", "0 2 4 4 6"},
		{"a burst", "100 101 102 150 151", "0 1 2 2 51"},
		{"a greater flow", "100 101 102 402 702 1002 1302", "0 1 2 2 2 902 1202"},
		{"a wrong first reading", "0 111696 111696 111856 111890", "0 0 0 160 194"},
		{"a high first reading", "65535 5000 5001 5002", "0 0 1 2"},
		{"a missing reading", "100 102 NaN 106", "0 2 2 6"},
	} {
		if totals, _ := run(numbers(c.readings)); fmt.Sprint(totals) != fmt.Sprint(numbers(c.totals)) {
			t.Errorf("%s: got %v, want %s", c.story, totals, c.totals)
		}
	}
}

// troubled draws a counter with restarts, rollovers, glitches and gaps, and returns what it has truly counted.
func troubled(rng *rand.Rand) (readings []float64, used, usual float64) {
	usual = math.Pow(10, 3*rng.Float64()-2)
	size := []float64{1 << 16, 1e5, 1 << 32}[rng.IntN(3)]
	reading := size - 3000*usual*(0.1+rng.Float64())
	busyShare, glitch, glitchesLeft := []float64{1, 0.3}[rng.IntN(2)], 0.0, 0
	for i := range 5000 {
		step := 0.0
		if i > 0 && rng.Float64() < busyShare {
			step = usual * rng.ExpFloat64()
		}
		used += step
		reading = math.Mod(reading+step, size)
		isFarFromGlitches := reading > 2000*usual/10 && reading < size-100*usual
		switch {
		case i%1500 == 1450:
			reading = step
		case i%100 == 70 && i < 4900 && isFarFromGlitches && rng.IntN(3) == 0:
			glitch = []float64{0, 1<<32 - 1, -1, math.NaN(), reading + 1e5*usual}[rng.IntN(5)]
			glitchesLeft = 1 + rng.IntN(2)*rng.IntN(15)
		}
		readings = append(readings, reading)
		if glitchesLeft > 0 {
			readings[i] = glitch
			glitchesLeft--
		}
	}
	return readings, used, usual
}

func TestATotalIsRightThroughTroublesAndNeverFalls(t *testing.T) {
	for seed := range uint64(300) {
		readings, used, usual := troubled(rand.New(rand.NewPCG(seed, 25)))
		totals, rates := run(readings)
		if got := totals[len(totals)-1]; !(math.Abs(got/used-1) < 0.01) {
			t.Errorf("seed %d: the total is %v, and not %v", seed, got, used)
		}
		for i := 1; i < len(totals); i++ {
			if totals[i] < totals[i-1] || rates[i] < 0 || rates[i] > 20*usual {
				t.Fatalf("seed %d: at %d the total goes from %v to %v, at a rate of %v", seed, i, totals[i-1], totals[i], rates[i])
			}
		}
	}
}

func TestTheRateOfACoarseCounterIsSteadyAndThatOfAFineOneIsPrompt(t *testing.T) {
	var coarse []float64
	for i := range 300 {
		coarse = append(coarse, 1000+math.Floor(0.23*float64(min(i, 250))))
	}
	_, rates := run(coarse)
	for i := 60; i < 250; i++ {
		if !(math.Abs(rates[i]/0.23-1) < 0.15) {
			t.Fatalf("the rate at %d is %v", i, rates[i])
		}
	}
	if rates[262] != 0 {
		t.Errorf("after three overdue digits, the rate is %v", rates[262])
	}
	_, rates = run(numbers("10000 10400 10801 10801 10801 11500 11500"))
	if got := fmt.Sprintf("%.0f", rates); got != "[NaN 400 401 0 0 699 0]" {
		t.Errorf("a fine counter gives %s", got)
	}
}
