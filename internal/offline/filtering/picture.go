package filtering

import (
	"fmt"
	"maps"

	"fleetfilter/internal/offline/hindsight"
	"fleetfilter/internal/offline/plot"
)

// seriesToDraw returns all series, or only those of groups if a picture has no room for more.
func (f *Job) seriesToDraw(file *hindsight.File) (map[*hindsight.Series]bool, error) {
	drawn := map[*hindsight.Series]bool{}
	if f.Plot == "" {
		return drawn, nil
	}
	for _, s := range file.Series {
		if len(file.Series) <= plot.MaxCharts || s.Rule.Group != nil {
			drawn[s] = true
		}
	}
	if len(drawn) == 0 || len(drawn) > plot.MaxCharts {
		return nil, fmt.Errorf("the file has %d series, and a picture holds %d; choose with --column",
			len(file.Series), plot.MaxCharts)
	}
	return drawn, nil
}

func compare(s *hindsight.Series) (lines []plot.Line, err error) {
	spec, err := s.SpecWithQ()
	if err != nil {
		return nil, fmt.Errorf("--compare: %s: %w", s.Name(), err)
	}
	for i, factor := range []float64{0.1, 10, 0} {
		other := spec
		other.Parameters = maps.Clone(spec.Parameters)
		other.Parameters["q"] *= factor
		if _, hasSlope := other.Parameters["q_slope"]; hasSlope {
			other.Parameters["q_slope"] *= factor
		}
		label := fmt.Sprintf("%s, q = %.3g", [...]string{"sleepy", "jumpy", "frozen"}[i], other.Parameters["q"])
		lines = append(lines, plot.Line{Label: label, Results: s.Refilter(other)})
	}
	return lines, nil
}
