package main

import (
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/offline/hindsight"
	"fleetfilter/internal/offline/plot"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// readings makes n readings, a step apart. Value gets each one's number, and a draw of standard Gaussian noise.
func readings(n int, step time.Duration, value func(i int, noise float64) float64) (results []record.Result) {
	rng := rand.New(rand.NewPCG(1, 1))
	for i := range n {
		results = append(results, record.Result{TS: int64(i) * int64(step), Value: value(i, rng.NormFloat64())})
	}
	return results
}

// withAuto filters readings with default settings.
func withAuto(results []record.Result) []record.Result {
	s := &hindsight.Series{Sensor: "example", Rule: &rules.Rule{}, Results: results}
	return s.Refilter(kalman.Spec{Family: kalman.Auto, Gate: kalman.DefaultGate})
}

func autoChart(title string, results []record.Result) []plot.Chart {
	return []plot.Chart{{Title: title, Results: results}}
}

func jumps() []record.Result {
	all := readings(400, time.Second, func(i int, noise float64) float64 {
		value := 20 + 0.3*math.Sin(float64(i)/40) + 0.2*noise
		if i >= 200 && i < 330 {
			return value + 8
		} else if i < 200 && i%60 == 50 {
			return value + 3
		}
		return value
	})
	return withAuto(slices.Delete(all, 250, 290))
}

func setpoint() []record.Result {
	levels := []float64{17, 21, 17, 21.5, 19, 17}
	return withAuto(readings(180, time.Second, func(i int, _ float64) float64 { return levels[i/30] }))
}

func flicker() []record.Result {
	return withAuto(readings(400, time.Second, func(i int, noise float64) float64 {
		return math.Round(200+float64(i)/130+0.4*noise) / 10
	}))
}

func counter() []record.Result {
	total := 500.0
	return withAuto(readings(300, time.Second, func(i int, noise float64) float64 {
		total += math.Round(4 * math.Abs(noise))
		switch i {
		case 60, 120:
			return 0
		case 200:
			total = 3
		}
		return total
	}))
}

func faultCodes() []record.Result {
	return withAuto(readings(300, time.Second, func(i int, noise float64) float64 {
		if i > 20 && i*i%37 < 5 {
			return 85
		}
		return 19 + math.Sin(float64(i)/50) + 0.2*noise
	}))
}

func bursts() []record.Result {
	return withAuto(readings(500, time.Second, func(i int, noise float64) float64 {
		return 20 + noise*[]float64{0.1, 1.5}[i/100%2]
	}))
}

func daily() []record.Result {
	const perDay = 48
	results := withAuto(readings(20*perDay, 30*time.Minute, func(i int, noise float64) float64 {
		return 10*max(0, -math.Cos(2*math.Pi*float64(i)/perDay)) + noise
	}))
	return results[16*perDay:]
}
