// Command plots draws the pictures of the docs into the folder that it is given.
package main

import (
	"log"
	"os"
	"path/filepath"
	"slices"
	"time"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/offline/hindsight"
	"fleetfilter/internal/offline/plot"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/simulate"
)

const q, r = 0.1, 0.3 * 0.3

func series(n int, q, r float64) *hindsight.Series {
	next := simulate.Walks{Sensors: 1, Q: q, R: r, Seed: 3, Start: time.Unix(0, 0), Interval: time.Second}.Generator()
	s := &hindsight.Series{Sensor: "walk", Rule: &rules.Rule{}}
	for range n {
		sample := next()
		s.Results = append(s.Results, record.Result{TS: sample.TS, Value: sample.Value})
	}
	return s
}

func walk(q, r float64) kalman.Spec { return kalman.Spec{}.AsRandomWalk(q, r) }

// average is worked out here, apart from the filters, with the weight that it gives the k-th reading.
func average(s *hindsight.Series, weight func(k float64) float64) []record.Result {
	results := slices.Clone(s.Results)
	mean := s.Results[0].Value
	for i := range results {
		results[i].Gain = weight(float64(i + 1))
		mean += results[i].Gain * (results[i].Value - mean)
		results[i].Estimate = mean
	}
	return results
}

func main() {
	still := series(60, 0, r)
	slow := series(60, 0.002, r)
	moving := series(60, q, r)
	_, gain := kalman.SteadyState(0.002, r)
	for name, charts := range map[string][]plot.Chart{
		"gain.png": {{
			Title:   "The gain falls as 1/k for a constant, and settles for a random walk",
			Label:   "constant",
			Results: still.Refilter(kalman.Spec{Family: "constant", Parameters: map[string]float64{"r": r}}),
			Others:  []plot.Line{{Label: "random-walk, q = 0.01", Results: still.Refilter(walk(0.01, r))}},
		}},
		"tuning.png": {{
			Title: "One walk (q = 0.1, noise deviation 0.3) under three filters", Label: "matched, q = 0.1",
			Results: moving.Refilter(walk(q, r)),
			Others: []plot.Line{
				{
					Label: "sleepy, q = 0.01", Results: moving.Refilter(walk(q/10, r)),
				}, {Label: "jumpy, q = 1", Results: moving.Refilter(walk(10*q, r))},
			},
		}},
		"limits.png": {{
			Title: "A constant with a wrong prior converges on the running mean", Label: "constant",
			Results: still.Refilter(kalman.Spec{
				Family: "constant", Parameters: map[string]float64{"r": r}, HasPrior: true, X0: 19, P0: 0.1,
			}),
			Others: []plot.Line{{Label: "running mean", Results: average(still, func(k float64) float64 {
				return 1 / k
			})}},
		}, {
			Title: "A random walk converges on the exponential average of its steady gain", Label: "random-walk",
			Results: slow.Refilter(walk(0.002, r)),
			Others: []plot.Line{{Label: "exponential average", Results: average(slow, func(float64) float64 {
				return gain
			})}},
		}},
		"auto-jumps.png":   autoChart("Three spikes, a step, a gap and the return", jumps()),
		"auto-state.png":   autoChart("A setpoint", setpoint()),
		"auto-flicker.png": autoChart("A quantised sensor that flickers between steps", flicker()),
		"auto-counter.png": autoChart("A counter with two dropouts and a restart", counter()),
		"auto-codes.png":   autoChart("A thermometer that often says 85", faultCodes()),
		"auto-bursts.png":  autoChart("Noise that comes and goes", bursts()),
		"track.png":        truckChart(),
		"swell.png":        swellChart(),
		"fuse.png":         tankChart(),
		"auto-daily.png":   autoChart("The last four of twenty days, read every half hour", daily()),
	} {
		if err := plot.Save(filepath.Join(os.Args[1], name), charts...); err != nil {
			log.Fatal(err)
		}
	}
}
