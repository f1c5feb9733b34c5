package web

import (
	"math"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/offline/hindsight"
	"fleetfilter/internal/record"
)

// maxRefilter is the most results that one request filters again.
const maxRefilter = 200_000

// refilter runs a span through the real filter as a random walk. What is not
// given of q and r is the rule's, or else what fits the span best.
func (s *Server) refilter(r *request) (any, error) {
	q := r.number("q", math.NaN(), 0, kalman.MaxValue)
	noise := r.number("r", math.NaN(), 0, kalman.MaxValue)
	results, err := r.results(maxRefilter + 1)
	if err != nil {
		return nil, err
	}
	if len(results) > maxRefilter {
		return nil, badRequest("the range holds more than %d readings; zoom in", maxRefilter)
	}
	name := r.name()
	series := &hindsight.Series{
		Sensor: name.Sensor, Field: name.Field, Rule: r.worker.Rules().Rule(name.Sensor, name.Field), Results: results,
	}
	rule := *series.Rule
	own := rule.Model.Spec()
	usualQ := own.Parameters["q"]
	usualR := own.Parameters["r"]
	areBothGiven := !math.IsNaN(q) && !math.IsNaN(noise)
	if own.Family != kalman.RandomWalk && !areBothGiven {
		fit, err := series.Fit()
		if err != nil {
			return nil, badRequest("no model fits this range: %v", err)
		}
		interval := meanInterval(results)
		// At q = 0 or r = 0 a slider that multiplies q would do nothing.
		usualQ = max(fit.Q, 1e-6*fit.R/interval)
		usualR = max(fit.R, 1e-2*fit.Q*interval)
	}
	orElse := func(v, absent float64) float64 {
		if math.IsNaN(v) {
			return absent
		}
		return v
	}
	q = orElse(q, usualQ)
	noise = orElse(noise, usualR)
	walk := kalman.Spec{Gate: own.Gate, Wrap: own.Wrap}.AsRandomWalk(q, noise)
	rule.Model = walk.Model()
	stride := len(results)/maxPoints + 1
	return refiltered{
		points: pointsOf(series.Refilter(walk), stride),
		Q:      q, R: noise, Rule: "rules:\n" + rule.WalkYAML(series.Name()),
	}, nil
}

// refiltered is a chart, with the parameters that gave it and the rule that has them.
type refiltered struct {
	*points
	Q    float64 `json:"q"`
	R    float64 `json:"r"`
	Rule string  `json:"rule"`
}

// meanInterval returns the seconds between two results, or 1 if they span no time.
func meanInterval(results []record.Result) float64 {
	last := len(results) - 1
	if last < 1 || results[last].TS <= results[0].TS {
		return 1
	}
	return float64(results[last].TS-results[0].TS) / 1e9 / float64(last)
}
