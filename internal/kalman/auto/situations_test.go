package auto

import (
	"errors"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
)

func between(rng *rand.Rand, low, high float64) float64 { return low + (high-low)*rng.Float64() }
func upTo(rng *rand.Rand, low, high int) int            { return low + rng.IntN(high-low+1) }
func oneOf[T any](rng *rand.Rand, choices ...T) T       { return choices[rng.IntN(len(choices))] }
func rounded(value, step float64) float64               { return math.Round(value/step) * step }

// add appends a reading, a minute after the last.
func (t *trial) add(truth, value float64) {
	t.times = append(t.times, float64(60*len(t.times)))
	t.truth = append(t.truth, truth)
	t.values = append(t.values, value)
}

func (t *trial) missed(tolerance float64, readings []int) (count float64) {
	for _, i := range readings {
		if !(t.errorAt(i) <= tolerance) {
			count++
		}
	}
	return count
}

// These behaviours draw their sizes afresh from each seed, so that only a general rule passes.
func init() {
	maps.Copy(behaviours, map[string]func(*rand.Rand) error{
		"a level at which a machine has rested is no fault code": machineStops,
		"a value within the ordinary range is no fault code":     batterySags,
		"like pulses stay followed":                              manyPulses,
		"repeats from polling are one reading":                   polledSensor,
		"lone dips are set aside":                                loneDips,
		"lone showers are followed":                              loneShowers,
		"a flood is followed":                                    flood,
		"the way back from an excursion is followed":             doorOpenings,
		"a wild value after a silence has a wide band":           wildAfterSilence,
	})
}

func machineStops(rng *rand.Rand) error {
	level, noise := math.Pow(10, between(rng, 0, 3)), between(rng, 0.005, 0.03)
	t := &trial{settings: defaults}
	var stopped []int
	for day := range 10 {
		stops := []int{upTo(rng, 80, 160)}
		for range min(day, 1) * oneOf(rng, 0, 1, 3) {
			stops = append([]int{upTo(rng, 1, 12)}, stops...)
		}
		for _, length := range stops {
			for range upTo(rng, 15, 70) {
				t.add(level, rounded(level*(1+noise*rng.NormFloat64()), 0.001))
			}
			stopped = append(stopped, span(len(t.values)+2, len(t.values)+length)...)
			for range length {
				t.add(0, 0)
			}
		}
	}
	return t.run().within(0.05*level, stopped...)
}

// batterySags runs down and is charged, and then rests, with short sags to one voltage that it has had before.
func batterySags(rng *rand.Rand) error {
	t := &trial{settings: defaults}
	sag := rounded(between(rng, 12.1, 12.8), 0.01)
	for i := range 1000 {
		volts := 13.3 - 1.4*max(0, 1-math.Abs(float64(i-250))/200)
		value := rounded(volts+0.005*rng.NormFloat64(), 0.01)
		if i > 500 && i%50 < i/50%7 {
			volts, value = sag, sag
		}
		t.add(volts, value)
	}
	if codes := t.run().filter.Learned(&t.settings).Codes; len(codes) > 0 {
		return fmt.Errorf("it has learned the codes %v", codes)
	}
	return t.within(0.1, 902, 903, 952, 953, 954)
}

func manyPulses(rng *rand.Rand) error {
	height, base, length := math.Pow(10, between(rng, 0, 3)), oneOf(rng, 0, 0, 0.02), upTo(rng, 2, 4)
	t := &trial{settings: defaults}
	var seconds []int
	for pulse := range 60 {
		for part, level := range []float64{base * height, height} {
			if pulse >= 3 {
				seconds = append(seconds, len(t.values)+1)
			}
			for range []int{upTo(rng, 10, 40), length}[part] {
				value := rounded(level*(1+0.01*rng.NormFloat64()), 0.001)
				t.add(value, value)
			}
		}
	}
	return atMost("the count of edges that are not followed", t.run().missed(0.05*height, seconds), 2)
}

func polledSensor(rng *rand.Rand) error {
	noise, usual := math.Pow(10, between(rng, -2, 2)), oneOf(rng, 2, 3, 4, 5, 6, 10, 15)
	drift, level := noise*between(rng, 0.03, 0.3), 50*noise
	polled, plain := &trial{settings: defaults}, &trial{settings: defaults}
	var lasts []int
	for range 900 {
		level += drift * rng.NormFloat64()
		value := rounded(level+noise*rng.NormFloat64(), 1e-4)
		plain.add(level, value)
		plain.times[len(plain.times)-1] = float64(60 * len(polled.times))
		for range usual + rng.IntN(10)/6 {
			polled.add(level, value)
		}
		lasts = append(lasts, len(polled.times)-1)
	}
	polled.run()
	var squares, outside float64
	for _, i := range lasts[200:] {
		squares += polled.errorAt(i) * polled.errorAt(i) / 700
		if polled.errorAt(i) > 1.96*math.Sqrt(polled.results[i].Variance) {
			outside += 1.0 / 700
		}
	}
	return first(atMost("the error, over that without repeats", math.Sqrt(squares)/plain.run().rmse(200), 1.2),
		atMost("the share outside the band", outside, 0.12))
}

func loneDips(rng *rand.Rand) error {
	top, fall, share := between(rng, 70, 100), between(rng, 5, 25), between(rng, 0.04, 0.18)
	side, unit, noise := oneOf(rng, -1.0, -1, 1), oneOf(rng, 1, 1, 0.01), oneOf(rng, 0, 0, 0.3)
	t := &trial{settings: defaults}
	var dipped []int
	for i := range 900 {
		truth := top - fall*float64(i)/900
		value := math.Round(truth + noise*rng.NormFloat64())
		if i > 30 && (len(dipped) == 0 || dipped[len(dipped)-1] < i-1) && rng.Float64() < share {
			dipped = append(dipped, i)
			value += side * float64(upTo(rng, 4, 44))
		}
		t.add(unit*math.Round(truth), unit*value)
	}
	checked := span(dipped[min(20, len(dipped)-1)], 900)
	return atMost("the share that is far off", t.run().missed(3.001*unit, checked)/float64(len(checked)), 0.03)
}

// loneShowers is a rain gauge, whose single readings above 0 are what it is there for.
func loneShowers(rng *rand.Rand) error {
	t := &trial{settings: defaults}
	for i := range 600 {
		rain := 0.0
		if i%20 == 10 {
			rain = 0.2 * float64(upTo(rng, 1, 30))
		}
		t.add(rain, rain)
	}
	if t.run().filter.isDip(5) {
		return errors.New("the next shower would be taken for a dip")
	}
	return nil
}

// flood is a river that has had a few spikes, and then rises ever faster for a while.
func flood(rng *rand.Rand) error {
	noise, growth, rise := 0.002, between(rng, 1, 2), between(rng, 0.03, 0.2)
	t, level := &trial{settings: defaults}, 1.0
	steps := upTo(rng, 5, 10)
	for i := range 500 + steps {
		spike := 0.0
		if i >= 500 {
			level += rise
			rise *= growth * between(rng, 0.8, 1.2)
		} else if i%100 == 50 && rng.IntN(2) == 0 {
			spike = between(rng, 0.03, 0.3)
		}
		t.add(level, rounded(level+spike+noise*rng.NormFloat64(), 0.001))
	}
	t.run()
	for i := 501; i < len(t.values); i++ {
		if err := t.within((t.truth[i]-t.truth[i-1])/4, i); err != nil {
			return err
		}
	}
	return nil
}

func wildAfterSilence(rng *rand.Rand) error {
	noise, wild := between(rng, 0.05, 0.3), oneOf(rng, 85.0, -127, 40, 1e4)
	t := newTrial(rng, 303, noise, steady(5))
	silence := 60 * math.Pow(10, between(rng, 1.5, 4))
	isConfirmed := rng.IntN(2) == 0
	for i := 300; i < 303; i++ {
		t.times[i] += silence
		if i == 300 || isConfirmed {
			t.truth[i] = wild
			t.values[i] += wild - 5
		}
	}
	r := t.run().results[300]
	band := 1.96 * math.Sqrt(r.Variance)
	return first(atMost("the old level's distance beyond the band", math.Abs(r.Estimate-5)-max(band, 3*noise), 0),
		t.within(5*noise, 302), atMost("the deviation after it", math.Sqrt(t.results[302].Variance), 3*noise))
}

// doorOpenings are excursions of many shapes, each the first of its series. It counts the readings after the top whose
// estimate is further off than noise explains.
func doorOpenings(rng *rand.Rand) error {
	const excursions = 30
	var behind float64
	for range excursions {
		height := oneOf(rng, -1.0, 1) * math.Pow(10, between(rng, 1.7, 2.7))
		start, rise, fall := upTo(rng, 30, 200), upTo(rng, 2, 5), between(rng, 1, 6)
		end := start + rise + oneOf(rng, 0, 0, 1, 3, 8)
		decays := oneOf(rng, true, false)
		t := newTrial(rng, end+20, 1, func(i int) float64 {
			fallen := float64(i-end+1) / fall
			switch {
			case i < end:
				return height * max(0, min(float64(i-start+1)/float64(rise), 1))
			case decays:
				return height * math.Exp(-2*fallen)
			}
			return height * max(0, 1-fallen)
		})
		behind += t.run().missed(max(4, 0.05*math.Abs(height)), span(end, end+20))
	}
	return atMost("the count of readings that the estimate is behind, for each excursion", behind/excursions, 1.2)
}
