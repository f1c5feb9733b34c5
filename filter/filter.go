// Package filter is fleetfilter's filter for one series, to be used in a program of your own. It needs no server.
//
// Given the same rule and the same readings, it gives a worker's numbers to the bit, on processors of one kind.
// It leaves out what a worker does around the filter: reading messages, conversions, groups and events.
package filter

import (
	"errors"
	"math"
	"time"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/series"
)

// Filter follows one series. Make it with [New] or [Restore]. Only one goroutine at a time may use it.
type Filter struct {
	rule   string
	series series.Series
	scalar kalman.Scalar
}

// New returns a filter that has had no reading. The rule is an entry of the list "rules" in a rules file, in YAML or
// JSON, and needs no "match":
//
//	{model: random-walk, q: 0.01, r: 1, gate: 4}
//
// The empty rule gives the model auto, which tunes itself.
func New(rule string) (*Filter, error) {
	parsed, err := rules.ParseRule(rule)
	if err != nil {
		return nil, err
	}
	return &Filter{rule: rule, series: series.New(parsed)}, nil
}

// Reading is one value of the series.
type Reading struct {
	Time     time.Time // at which it was taken; the zero time stands for Received
	Value    float64   // NaN for "no value"
	Variance float64   // of this reading, in place of the model's; 0 for none
	// Received is when a live reading arrived, which tells a backlog from a clock that was set back.
	// Leave it zero for the rows of a file. Five late ones in a row then count as a clock that was set back.
	Received time.Time
}

// Status says what the filter did with a reading.
type Status string

// The statuses of a result.
const (
	OK        Status = "ok"        // The reading was applied.
	Outlier   Status = "outlier"   // It was set aside.
	Reset     Status = "reset"     // The filter started again with it.
	Late      Status = "late"      // It was older than the last one, and its estimate is for its own time.
	Duplicate Status = "duplicate" // It repeated the last one.
	Missing   Status = "missing"   // It had no usable value, so the estimate is the prediction.
)

// Result is what the filter made of a reading. A number that is not known is NaN.
type Result struct {
	Predicted float64 // what the filter expected
	Estimate  float64 // of the true value
	Variance  float64 // of the estimate, so the 95% band is Estimate ± 1.96·√Variance
	Gain      float64 // the weight that the reading got
	Status    Status
}

// Add gives the filter its next reading. It fails, and changes nothing, only if the time or the variance is not valid.
func (f *Filter) Add(r Reading) (Result, error) {
	in := record.Reading{TS: r.Time.UnixNano(), Value: r.Value, Variance: r.Variance, HasVariance: r.Variance != 0}
	how := series.Arrival{Source: series.FromFile}
	if !r.Received.IsZero() {
		how = series.Arrival{Source: series.FromDevice, Received: r.Received.UnixNano(), EndsMessage: true}
	}
	if r.Time.IsZero() {
		in.TS = how.Received
		in.Clock = record.BrokerClock
	}
	if err := r.check(); err != nil {
		return Result{}, err
	}
	if math.IsInf(in.Value, 0) {
		in.Value = math.NaN()
	}
	out := f.series.Take(&in, how, &f.scalar)
	known := record.FiniteOrNaN
	return Result{
		Predicted: known(out.Predicted), Estimate: known(out.Estimate), Variance: known(out.Variance),
		Gain: known(out.Gain), Status: Status(out.Status.String()),
	}, nil
}

func (r *Reading) check() error {
	isOutOfRange := func(t time.Time) bool { return !t.IsZero() && (t.UTC().Year() < 1900 || t.UTC().Year() > 2261) }
	switch {
	case r.Time.IsZero() && r.Received.IsZero():
		return errors.New("the reading has no time")
	case isOutOfRange(r.Time) || isOutOfRange(r.Received):
		return errors.New("a time must be from 1900 to 2261")
	case r.Variance < 0 || !record.IsFinite(r.Variance):
		return errors.New("the variance must be a finite number, 0 or more")
	}
	return nil
}
