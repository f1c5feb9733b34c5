// Package fitting finds the q and r of a file's series, and prints them as rules or as JSON.
package fitting

import (
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"os"
	"strings"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/offline/hindsight"
	"fleetfilter/internal/record"
)

// Report is what fitting has found out about one series.
type Report struct {
	Sensor       string           `json:"sensor"`
	Field        string           `json:"field"`
	Q            float64          `json:"q"`
	R            float64          `json:"r"`
	Interval     float64          `json:"interval"`
	Gain         float64          `json:"gain"`
	TimeConstant record.Number    `json:"time_constant"`
	Notes        []string         `json:"notes"`
	Learned      *listing.Learned `json:"learned"`
}

// Describe adds to a fit what follows from it, and notes on where a random walk does not suit.
func Describe(s *hindsight.Surveyed, fit kalman.Fitted) Report {
	_, gain := kalman.SteadyState(fit.Q*fit.Interval, fit.R)
	r := Report{
		Sensor: s.Sensor, Field: s.Field, Q: fit.Q, R: fit.R, Interval: fit.Interval, Gain: gain,
		TimeConstant: record.Number(-fit.Interval / math.Log1p(-gain)), Notes: []string{},
		Learned: s.Learned(),
	}
	note := func(holds bool, format string, args ...any) {
		if holds {
			r.Notes = append(r.Notes, fmt.Sprintf(format, args...))
		}
	}
	note(fit.Q == 0, "q = 0: no drift shows, so the estimate is the running mean and would not follow a later change")
	note(fit.R == 0, "r = 0: no noise shows beside the drift, so the estimate is the last reading")
	note(fit.Correlated, "the model does not suit the data: its errors are correlated (%.2f), "+
		"as with a trend or a cycle; try auto or trend", fit.Correlation)
	note(fit.Kurtosis > 6, "the model does not suit the data: its errors have heavy tails (kurtosis %.0f), "+
		"as with spikes or steps; try auto, or gate and missing", fit.Kurtosis)
	return r
}

// Print writes the report as a rule with comments, or as a line of JSON.
func (r Report) Print(s *hindsight.Surveyed, asJSON bool) error {
	if asJSON {
		return json.NewEncoder(os.Stdout).Encode(r)
	}
	var text strings.Builder
	fmt.Fprintf(&text, "  # %s\n", describeLearned(r.Learned))
	if r.Q > 0 {
		fmt.Fprintf(&text, "  # With readings %.4g s apart the gain settles at %.4g: an exponential average\n"+
			"  # with alpha %.4g and a time constant of %.4g s.\n",
			r.Interval, r.Gain, r.Gain, r.TimeConstant)
	}
	for _, note := range r.Notes {
		fmt.Fprintf(&text, "  # %s\n", note)
	}
	rule := *s.Rule
	rule.Model = kalman.Spec{Wrap: rule.Model.Spec().Wrap}.AsRandomWalk(r.Q, r.R).Model()
	_, err := fmt.Print(text.String(), rule.WalkYAML(record.SeriesName(s.Sensor, s.Field)))
	return err
}

func describeLearned(l *listing.Learned) string {
	text := fmt.Sprintf("auto learns: kind %s", l.Kind)
	if l.Noise > 0 {
		text += fmt.Sprintf(", noise %.3g", l.Noise)
	}
	text += fmt.Sprintf(", interval %.3g s", l.Interval)
	if len(l.FaultCodes) > 0 {
		text += fmt.Sprintf(", fault codes %v", l.FaultCodes)
	}
	return text
}

// PrintAll fits each series of a file, and prints the outcomes as rules, or as JSON.
func PrintAll(file *hindsight.Survey, asJSON bool) error {
	fitted := 0
	for _, s := range file.Series {
		fit, err := s.Fit()
		if err != nil {
			fmt.Fprintf(os.Stderr, "%q is left out: %v\n", record.SeriesName(s.Sensor, s.Field), err)
			continue
		}
		fitted++
		if fitted == 1 && !asJSON {
			fmt.Println("rules:")
		}
		if err := Describe(s, fit).Print(s, asJSON); err != nil {
			return err
		}
	}
	if fitted == 0 {
		return errors.New("no series can be fitted")
	}
	return nil
}
