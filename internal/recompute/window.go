package recompute

import (
	"context"
	"slices"

	"fleetfilter/internal/offline/hindsight"
	"fleetfilter/internal/record"
)

// window is the last results of a series that is being smoothed. Windows overlap, and each gives only its middle.
type window struct {
	results   []record.Result
	variances []float64
	given     int // The first so many results have been given by the window before.
}

// windowSize shares the memory among the series that a pass has at one time.
func (p *pass) windowSize() int {
	const inAll, least, most = 400_000, 500, 50_000
	return max(least, min(inAll/len(p.series), most))
}

func (p *pass) addToWindow(ctx context.Context, s *series, r *record.Result) error {
	if s.window == nil {
		s.window = new(window)
	}
	w := s.window
	converted := p.fleet.Converted(r.Reading())
	w.results = append(w.results, *r)
	w.variances = append(w.variances, converted.OwnVariance())
	if len(w.results) < p.windowSize() {
		return nil
	}
	margin := len(w.results) / 10
	end := max(len(w.results)-margin, w.given)
	err := p.smooth(ctx, w, end)
	dropped := max(end-margin, 0)
	w.results = slices.Delete(w.results, 0, dropped)
	w.variances = slices.Delete(w.variances, 0, dropped)
	w.given = end - dropped
	return err
}

// smooth gives a window's results up to a place.
func (p *pass) smooth(ctx context.Context, w *window, end int) error {
	if w.results[end-1].TS < p.From {
		return nil
	}
	first := &w.results[0]
	rule := p.Rules.Scaled(p.Rules.Rule(first.Sensor, first.Field), nil, record.Sent{IsSwitch: first.IsSwitch})
	smoothed := hindsight.NewSeries(rule, slices.Clone(w.results), w.variances)
	smoothed.Smooth()
	for i := w.given; i < end; i++ {
		if r := &smoothed.Results[i]; r.TS >= p.From {
			if err := p.to.takeResult(ctx, r); err != nil {
				return err
			}
		}
	}
	return nil
}
