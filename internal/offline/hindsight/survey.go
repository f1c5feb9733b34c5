package hindsight

import (
	"math"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// Survey keeps just what fitting a file's series needs, which is a fifth of what a File keeps.
type Survey struct {
	Series []*Surveyed  // in the order in which they first appear
	Fleet  *fleet.Fleet // is for filtering the file
	byName map[record.Name]*Surveyed
	// learners runs auto beside each rule that has another model.
	learners map[*rules.Rule]*fleet.Fleet
}

// Surveyed is one series of a survey.
type Surveyed struct {
	record.Name
	Rule    *rules.Rule
	learner *fleet.Fleet
	samples []kalman.Sample
	lastTS  int64
}

// NewSurvey returns an empty survey.
func NewSurvey(set *rules.Set) *Survey {
	return &Survey{
		Fleet: fleet.New(fleet.Settings{Rules: set}), byName: map[record.Name]*Surveyed{},
		learners: map[*rules.Rule]*fleet.Fleet{},
	}
}

// Add takes a reading with its result.
func (v *Survey) Add(in *record.Reading, out *record.Result) {
	name := record.Name{Sensor: out.Sensor, Field: out.Field}
	s := v.byName[name]
	if s == nil {
		rule := v.Fleet.Rules().Rule(out.Sensor, out.Field)
		s = &Surveyed{Name: name, Rule: rule, learner: v.learnerFor(rule)}
		v.byName[name] = s
		v.Series = append(v.Series, s)
	}
	if s.learner != v.Fleet {
		s.learner.Apply(in, new(record.Result))
	}
	if !out.Status.Applied() && (out.Status != record.Outlier || math.Abs(out.Value) > kalman.MaxValue) {
		return
	}
	sample := kalman.Sample{Z: out.Value}
	if len(s.samples) > 0 {
		sample.DT = secondsBetween(s.lastTS, out.TS)
	}
	s.samples = append(s.samples, sample)
	s.lastTS = out.TS
}

func (v *Survey) learnerFor(rule *rules.Rule) *fleet.Fleet {
	if rule.Model.Spec().Family == kalman.Auto {
		return v.Fleet
	}
	if v.learners[rule] == nil {
		v.learners[rule] = fleetWith(rule, asAuto(rule.Model.Spec()))
	}
	return v.learners[rule]
}

// Fit fits a random walk to all readings, outliers included.
func (s *Surveyed) Fit() (kalman.Fitted, error) { return kalman.Fit(s.samples, s.Rule.Model.Wrap()) }

// Learned returns what the model auto has found out about the series, whichever model its rule gives it.
func (s *Surveyed) Learned() *listing.Learned { return s.learner.Describe(s.Name).Learned }
