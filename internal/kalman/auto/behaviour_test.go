package auto

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
)

var defaults = Settings{Gate: 5}

// trial is one series with its truth, and what the filter made of it.
type trial struct {
	settings             Settings
	times, truth, values []float64
	results              []Result
	filter               Filter
}

// newTrial makes readings a minute apart, each with Gaussian noise of the given deviation.
func newTrial(rng *rand.Rand, n int, noise float64, truth func(i int) float64) *trial {
	t := &trial{settings: defaults}
	for i := range n {
		t.times = append(t.times, float64(60*i))
		t.truth = append(t.truth, truth(i))
		t.values = append(t.values, t.truth[i]+noise*rng.NormFloat64())
	}
	return t
}

func steady(level float64) func(int) float64 { return func(int) float64 { return level } }

func (t *trial) atRandomTimes(rng *rand.Rand) *trial {
	for i := 1; i < len(t.times); i++ {
		t.times[i] = t.times[i-1] + 5 + 600*rng.ExpFloat64()
	}
	return t
}

func (t *trial) run() *trial {
	t.filter.Start(t.values[0], math.NaN())
	t.results = append(t.results[:0], t.filter.Current())
	appliedAt := t.times[0]
	for i := 1; i < len(t.values); i++ {
		r := t.filter.Step(&t.settings, t.times[i]-appliedAt, t.values[i], math.NaN())
		if r.Verdict != Outlier {
			appliedAt = t.times[i]
		}
		t.results = append(t.results, r)
	}
	return t
}

func (t *trial) errorAt(i int) float64 { return math.Abs(t.results[i].Estimate - t.truth[i]) }

func (t *trial) failAt(i int) error {
	return fmt.Errorf("reading %d is %v, the truth %v, and it gave %+v", i, t.values[i], t.truth[i], t.results[i])
}

// within wants the estimates of some readings near the truth.
func (t *trial) within(tolerance float64, readings ...int) error {
	for _, i := range readings {
		if !(t.errorAt(i) <= tolerance) {
			return t.failAt(i)
		}
	}
	return nil
}

func span(from, to int) (readings []int) {
	for i := from; i < to; i++ {
		readings = append(readings, i)
	}
	return readings
}

func (t *trial) has(verdict Verdict, readings ...int) error {
	for _, i := range readings {
		if t.results[i].Verdict != verdict {
			return t.failAt(i)
		}
	}
	return nil
}

func (t *trial) learns(kind Kind, codes ...float64) error {
	if got := t.filter.Learned(&t.settings); got.Kind != kind || !slices.Equal(got.Codes, codes) {
		return fmt.Errorf("it learned %+v, want %v with the codes %v", got, kind, codes)
	}
	return nil
}

// rmse returns the error of the estimates from a reading on.
func (t *trial) rmse(from int) float64 {
	var squares float64
	for i := from; i < len(t.truth); i++ {
		squares += t.errorAt(i) * t.errorAt(i)
	}
	return math.Sqrt(squares / float64(len(t.truth)-from))
}

func atMost(what string, got, limit float64) error {
	if !(got <= limit) {
		return fmt.Errorf("%s is %.3g, want at most %.3g", what, got, limit)
	}
	return nil
}

func first(errs ...error) error {
	for _, err := range errs {
		if err != nil {
			return err
		}
	}
	return nil
}

// behaviours is what the filter promises with default settings. The search for its constants must keep them all.
var behaviours = map[string]func(rng *rand.Rand) error{
	"a first spike leaves the estimate alone": func(rng *rand.Rand) error {
		t := newTrial(rng, 310, 1, steady(0))
		t.values[300] = 14
		return first(t.run().has(Outlier, 300), t.within(1.5, 300, 301, 302))
	},
	"one more reading decides on a first jump": func(rng *rand.Rand) error {
		t := newTrial(rng, 310, 1, func(i int) float64 { return float64(40 * (i / 300)) }).run()
		return first(t.has(Outlier, 300), t.has(Reset, 301), t.has(Applied, 302), t.within(5, 301, 302))
	},
	"one more reading decides on a jump unlike the spikes before it": func(rng *rand.Rand) error {
		t := newTrial(rng, 310, 1, func(i int) float64 { return float64(120 * (i / 300)) })
		t.values[100], t.values[200] = 15, -20
		return first(t.run().has(Reset, 301), t.within(5, 301))
	},
	"a return is believed at once": func(rng *rand.Rand) error {
		t := newTrial(rng, 1010, 1, func(i int) float64 { return float64(40 * (i / 200 % 2)) }).run()
		return first(t.has(Reset, 400), t.within(4, 400, 600, 800, 1000))
	},
	"jumps that usually last are believed at once": func(rng *rand.Rand) error {
		t := newTrial(rng, 1010, 1, func(i int) float64 { return float64(40 * (i / 150)) }).run()
		return t.within(4, 600, 750, 900)
	},
	"pulses are real": func(rng *rand.Rand) error {
		t := newTrial(rng, 300, 0.1, func(i int) float64 {
			if i%30 == 20 || i%30 == 21 {
				return 2000 + 15*rng.NormFloat64()
			}
			return 1.2
		}).run()
		return first(t.within(200, 111, 141, 171, 200, 201, 230, 231, 290, 291), t.within(1, 112, 142, 292))
	},
	"a switch has its own value": func(rng *rand.Rand) error {
		state, until := 0.0, 30
		t := newTrial(rng, 1000, 0, func(i int) float64 {
			if i == until {
				state, until = 1-state, i+2+rng.IntN(20)
			}
			return state
		}).run()
		return first(t.within(0, span(0, 1000)...), t.learns(State))
	},
	"a setpoint has its own value": func(rng *rand.Rand) error {
		levels := []float64{20.5, 21, 17, 21, 5, 22.5, 17, 19}
		return newTrial(rng, 240, 0, func(i int) float64 { return levels[i/30] }).run().within(0, span(0, 240)...)
	},
	"a switch that reports only on change has its own value": func(rng *rand.Rand) error {
		t := newTrial(rng, 300, 0, func(i int) float64 { return float64(i % 2) }).atRandomTimes(rng).run()
		return first(t.within(0, span(10, 300)...), t.learns(State))
	},
	"a mode that reports only on change has its own value": func(rng *rand.Rand) error {
		modes, mode := []float64{0, 1, 2, 7, 255}, 0
		t := newTrial(rng, 300, 0, func(int) float64 {
			mode = (mode + 1 + rng.IntN(len(modes)-1)) % len(modes)
			return modes[mode]
		}).atRandomTimes(rng).run()
		return first(t.within(0, span(10, 300)...), t.learns(State))
	},
	"flicker between two steps is averaged": func(rng *rand.Rand) error {
		t := newTrial(rng, 600, 0, steady(20.05))
		for i := range t.values {
			t.values[i] = 20 + 0.1*float64(rng.IntN(2))
		}
		if rng.IntN(2) == 0 {
			t.atRandomTimes(rng)
		}
		return first(atMost("the error", t.run().rmse(100), 0.025), t.learns(Noisy))
	},
	"a counter is followed, and restarts": func(rng *rand.Rand) error {
		total := 500.0
		t := newTrial(rng, 900, 0, func(i int) float64 {
			total += float64(rng.IntN(3) * (i / 40 % 2) * (1 + i%7*i%5))
			if i == 300 || i == 600 {
				total = 0
			}
			return total
		}).run()
		return first(t.has(Reset, 301, 600), t.within(0, span(0, 300)...), t.within(0, span(301, 900)...),
			t.learns(Counter))
	},
	"a counter rolls over": func(rng *rand.Rand) error {
		t := newTrial(rng, 1000, 0, func(i int) float64 { return float64(i * 211 % 65536) }).run()
		return first(t.has(Reset, 312, 622, 932), t.within(0, span(312, 1000)...))
	},
	"a counter's dropouts are not followed": func(rng *rand.Rand) error {
		t := newTrial(rng, 600, 0, func(i int) float64 { return float64(1e5 + 10*i) })
		clear(t.values[100:101])
		clear(t.values[200:220])
		clear(t.values[300:340])
		return first(t.run().has(Outlier, span(300, 340)...), t.within(400, span(220, 600)...), t.learns(Counter, 0))
	},
	"a frequent fault code is never learned": func(rng *rand.Rand) error {
		t := newTrial(rng, 1000, 0.1, steady(19))
		for i := 30; i < len(t.values); i++ {
			if rng.IntN(6) == 0 {
				t.values[i] = 85
			}
		}
		return first(t.run().within(0.5, span(100, 1000)...), t.learns(Noisy, 85))
	},
	"a fault code from the first reading on is never learned": func(rng *rand.Rand) error {
		t := newTrial(rng, 500, 0.1, steady(19))
		for i := range t.values {
			if i%7 == 0 || i == 1 || i == 3 {
				t.values[i] = 85
			}
		}
		return first(t.run().within(0.5, span(40, 500)...), t.learns(Noisy, 85))
	},
	"runs of two fault codes are never learned": func(rng *rand.Rand) error {
		t := newTrial(rng, 1000, 2, steady(50))
		for i := range t.values {
			if i%100 >= 40 && i%100 < 46 {
				t.values[i] = -127
			} else if i%100 >= 80 && i%100 < 83 {
				t.values[i] = 0
			}
		}
		return first(t.run().within(8, 46, 83), t.within(5, span(200, 1000)...), t.learns(Noisy, -127, 0))
	},
	"a machine that is off for long reads a true 0": func(rng *rand.Rand) error {
		t := newTrial(rng, 1000, 0, func(i int) float64 {
			return float64(i/25%2) * (500 + 5*rng.NormFloat64())
		}).run()
		return t.within(25, span(100, 1000)...)
	},
	"a machine that has paused twice is believed when it is switched off": func(rng *rand.Rand) error {
		t := newTrial(rng, 640, 0, func(i int) float64 {
			if i/5 == 20 || i/5 == 41 || i >= 240 && (i-240)/50%2 == 0 {
				return 0
			}
			return 2000 + 10*rng.NormFloat64()
		}).run()
		return first(t.within(50, span(264, 640)...), t.learns(Noisy))
	},
	"a daily total that once dropped out still restarts": func(rng *rand.Rand) error {
		total := 0.0
		t := newTrial(rng, 24*8, 0, func(i int) float64 {
			total += float64(1 + rng.IntN(9))
			if i%24 < 7 {
				total = 0
			}
			return total
		})
		clear(t.values[66:68])
		return t.run().within(0, span(73, 24*8)...)
	},
	"runs of a fault code on a coarse sensor are never learned": func(rng *rand.Rand) error {
		code, run := []float64{85, -127, 65535}[rng.IntN(3)], 1+rng.IntN(6)
		rise := 0.5 * float64(rng.IntN(2)) // With none, the sensor is flat at a whole number.
		t := newTrial(rng, 600, 0, func(i int) float64 { return 21 + rise*float64(i/40%3) })
		for i := 100; i < len(t.values); i++ {
			if i%50 >= 30 && i%50 < 30+run {
				t.values[i] = code
			}
		}
		return first(t.run().within(1, span(140, 600)...), t.learns(State, code))
	},
	"a switch that reports on change and now and then again has its own value": func(rng *rand.Rand) error {
		state := 0.0
		t := newTrial(rng, 400, 0, func(i int) float64 {
			if i%6 != 5 {
				state = 1 - state
			}
			return state
		}).atRandomTimes(rng).run()
		return t.within(0, span(10, 400)...)
	},
	"a compressor that reports on change has its own value": func(rng *rand.Rand) error {
		t := newTrial(rng, 300, 0, func(i int) float64 { return float64(i % 2) })
		for i := 1; i < len(t.times); i++ {
			t.times[i] = t.times[i-1] + 900 + 100*t.values[i] + 60*rng.NormFloat64()
		}
		return t.run().within(0, span(10, 300)...)
	},
	"a fault code is not learned from a sensor that reports on change": func(rng *rand.Rand) error {
		t := newTrial(rng, 200, 0, func(i int) float64 { return 18 + math.Abs(float64(i%8-4)) }).atRandomTimes(rng)
		for i := 20; i < len(t.values); i += 15 {
			t.values[i] = -127
		}
		return first(t.run().within(1, span(10, 200)...), t.learns(State, -127))
	},
	"a burst widens and narrows the band": func(rng *rand.Rand) error {
		t := newTrial(rng, 3000, 0.1, steady(0))
		for i := range t.values {
			t.values[i] *= float64(1 + 19*(i/150%2))
		}
		t.run()
		var missed, logWidth, flagged float64
		for i := 300; i < len(t.values); i++ {
			deviation := math.Sqrt(t.results[i].Variance)
			if t.results[i].Verdict != Applied {
				flagged++
			}
			if since := i % 150; since < 10 || since >= 25 {
				continue
			} else if i/150%2 == 0 {
				logWidth += math.Log(deviation) / (9 * 15)
			} else if t.errorAt(i) > 1.96*deviation {
				missed += 1.0 / (9 * 15)
			}
		}
		return first(atMost("the share outside the band in a burst", missed, 0.2),
			atMost("the deviation after a burst", math.Exp(logWidth), 0.1), atMost("the count flagged", flagged, 45))
	},
	"a daily cycle is learned": func(rng *rand.Rand) error {
		t := newTrial(rng, 24*30, 1, func(i int) float64 { return 10 * float64(i%24/8%2) })
		for i := range t.times {
			t.times[i] *= 60
		}
		return atMost("the error", t.run().rmse(24*15), 0.8)
	},
	"a rule's kind stands": func(rng *rand.Rand) error {
		state := newTrial(rng, 100, 0, func(int) float64 { return rng.NormFloat64() / rng.Float64() })
		state.settings.Kind = State
		counter := newTrial(rng, 100, 0, func(i int) float64 { return float64(i * i * i) })
		counter.values[50] = counter.values[49] - 1
		counter.settings.Kind = Counter
		noisy := newTrial(rng, 100, 0, func(i int) float64 { return float64(i / 3 % 2) })
		noisy.settings.Kind = Noisy
		return first(state.run().within(0, span(0, 100)...), state.learns(State),
			counter.run().has(Outlier, 50), counter.within(0, span(51, 100)...), noisy.run().learns(Noisy),
			atMost("the gain", noisy.results[99].Gain, 0.999))
	},
}

func TestBehaviours(t *testing.T) {
	for name, check := range behaviours {
		t.Run(name, func(t *testing.T) {
			for seed := range uint64(30) {
				if err := check(rand.New(rand.NewPCG(seed, 1))); err != nil {
					t.Errorf("seed %d: %v", seed, err)
				}
			}
		})
	}
}
