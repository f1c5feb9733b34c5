// Package hindsight works on series that are known whole: it fits them, smooths
// them, and filters them again with other models.
package hindsight

import (
	"iter"
	"math"
	"slices"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// Series is one series' readings with their results.
type Series struct {
	Sensor, Field string
	Rule          *rules.Rule
	Results       []record.Result
	variances     []float64 // the readings' own, or NaN
}

// NewSeries returns a series of some results. Variances has each reading's own, in the results' unit, or NaN.
func NewSeries(rule *rules.Rule, results []record.Result, variances []float64) *Series {
	return &Series{Sensor: results[0].Sensor, Field: results[0].Field, Rule: rule, Results: results, variances: variances}
}

// File is the series of a file, in the order in which they first appear.
type File struct {
	Series []*Series
	Fleet  *fleet.Fleet // is for filtering the file
	rules  *rules.Set
	byName map[record.Name]*Series
	order  []*Series // of each result
}

// NewFile returns an empty file.
func NewFile(settings fleet.Settings) *File {
	return &File{Fleet: fleet.New(settings), rules: settings.Rules, byName: map[record.Name]*Series{}}
}

// Named returns the first series that has a name, or nil.
func (f *File) Named(name string) *Series {
	for _, s := range f.Series {
		if s.Name() == name {
			return s
		}
	}
	return nil
}

// Add appends a result. Its reading is nil if a group gave it.
func (f *File) Add(in *record.Reading, out *record.Result) {
	name := record.Name{Sensor: out.Sensor, Field: out.Field}
	s := f.byName[name]
	if s == nil {
		s = &Series{Sensor: out.Sensor, Field: out.Field, Rule: f.rules.Rule(out.Sensor, out.Field)}
		if in == nil {
			s.Rule = f.rules.Derived(out.Sensor, out.Field)
		} else if in.IsSwitch {
			s.Rule = f.rules.Scaled(s.Rule, nil, in.Sent)
		}
		f.byName[name] = s
		f.Series = append(f.Series, s)
	}
	variance := math.NaN()
	if in != nil && in.HasVariance {
		converted := f.Fleet.Converted(*in)
		variance = converted.OwnVariance()
	}
	s.Results = append(s.Results, *out)
	s.variances = append(s.variances, variance)
	f.order = append(f.order, s)
}

// Results yields all results in the order in which they were added.
func (f *File) Results() iter.Seq[*record.Result] {
	return func(yield func(*record.Result) bool) {
		next := map[*Series]int{}
		for _, s := range f.order {
			next[s]++
			if !yield(&s.Results[next[s]-1]) {
				return
			}
		}
	}
}

// Name returns the series' name.
func (s *Series) Name() string { return record.SeriesName(s.Sensor, s.Field) }

// samples returns those results of a range that are in time order and that keep admits, with their indexes.
func (s *Series) samples(from, to int, keep func(*record.Result) bool) (samples []kalman.Sample, indexes []int) {
	var last int64
	for i := from; i < to; i++ {
		r := &s.Results[i]
		if r.Status == record.Late || r.Status == record.Duplicate || !keep(r) {
			continue
		}
		sample := kalman.Sample{Z: r.Value, R: math.NaN()}
		if s.variances != nil {
			sample.R = s.variances[i]
		}
		if len(samples) > 0 {
			sample.DT = secondsBetween(last, r.TS)
		}
		samples = append(samples, sample)
		indexes = append(indexes, i)
		last = r.TS
	}
	return samples, indexes
}

func secondsBetween(earlier, later int64) float64 {
	return float64(uint64(max(later, earlier)-earlier)) / 1e9 // Centuries would overflow a signed difference.
}

// Fit fits a random walk to the readings that passed the gate, starting again at each reset.
func (s *Series) Fit() (kalman.Fitted, error) {
	samples, indexes := s.samples(s.soundStart(), len(s.Results), func(r *record.Result) bool {
		return r.Status.Applied()
	})
	for k, i := range indexes {
		samples[k].Fresh = s.Results[i].Status == record.Reset
	}
	return kalman.Fit(samples, s.Rule.Model.Spec().Wrap)
}

// soundStart skips to an early reset. Before it auto had no gate, and may have applied nonsense.
func (s *Series) soundStart() int {
	if s.Rule.Model.Spec().Family != kalman.Auto {
		return 0
	}
	return max(0, slices.IndexFunc(s.Results[:min(len(s.Results)/2, 25)], func(r record.Result) bool {
		return r.Status == record.Reset
	}))
}

// SpecWithQ returns the series' model if that has a q, and else the random walk that fits best.
func (s *Series) SpecWithQ() (kalman.Spec, error) {
	spec := s.Rule.Model.Spec()
	if _, hasQ := spec.Parameters["q"]; hasQ {
		return spec, nil
	}
	fit, err := s.Fit()
	return spec.AsRandomWalk(fit.Q, fit.R), err
}

// Refilter returns the results that another model gives.
func (s *Series) Refilter(spec kalman.Spec) []record.Result {
	results, _ := s.run(spec)
	return results
}

// Learned returns what the model auto finds out about the series, whichever model its rule gives it.
func (s *Series) Learned() *listing.Learned {
	_, series := s.run(asAuto(s.Rule.Model.Spec()))
	return series.Describe(record.Name{Sensor: s.Sensor, Field: s.Field}).Learned
}

// run filters the series afresh, in a fleet of its own.
func (s *Series) run(spec kalman.Spec) ([]record.Result, *fleet.Fleet) {
	rule := *s.Rule
	if slices.ContainsFunc(s.Results, func(r record.Result) bool { return r.HasRaw }) {
		rule.Missing = nil // Those codes were taken out before the values were converted.
	}
	series := fleetWith(&rule, spec)
	results := slices.Clone(s.Results)
	for i := range results {
		in := record.Reading{Sensor: s.Sensor, Field: s.Field, TS: results[i].TS, Value: results[i].Value}
		if s.variances != nil && !math.IsNaN(s.variances[i]) {
			in.Variance = s.variances[i]
			in.HasVariance = true
		}
		series.Apply(&in, &results[i])
	}
	return results, series
}

func asAuto(spec kalman.Spec) kalman.Spec {
	if spec.Family == kalman.Auto {
		return spec
	}
	return kalman.Spec{Family: kalman.Auto, Gate: kalman.DefaultGate, Wrap: spec.Wrap}
}

// fleetWith returns a fleet that gives every series a rule, but with another model.
func fleetWith(rule *rules.Rule, spec kalman.Spec) *fleet.Fleet {
	changed := *rule
	changed.Model = spec.Model()
	return fleet.New(fleet.Settings{Rules: rules.Only(changed)})
}
