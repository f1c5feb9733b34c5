// Package kalman is the mathematics: models, self-tuning, the gate, fitting and
// smoothing. It has no clock, I/O or goroutine. Times are in seconds, and NaN is
// an unknown number.
//
// A Spec describes a model, as a rule does. A Model is made from it once, and makes a Filter for each series.
package kalman

import "fleetfilter/internal/binio"

// MaxValue bounds the readings that are applied: beyond it, squares would overflow.
const MaxValue = 1e100

// maxVariance stands for "nothing is known". The product of two is still finite.
const maxVariance = 1e150

// Model is a way to filter, with its parameters. It never changes, so all series of a rule share one.
type Model interface {
	// Spec returns what the model was made from.
	Spec() Spec
	// Tag names the layout of its filters in a checkpoint.
	Tag() uint8
	// Wrap is Spec().Wrap, which every result needs.
	Wrap() float64
	// New returns a filter that has seen no reading.
	New() Filter
	// Adopt returns a filter that goes on from another model's, and expects the same reading as that did.
	Adopt(previous Filter) Filter
}

// Filter is the state of one series. Its methods write their answer to out, whose memory they reuse.
type Filter interface {
	// Current gives the estimate as of the last observation that was applied.
	Current(out *Step)
	// Predict gives what is expected dt after that observation, and changes nothing.
	Predict(dt float64, out *Step)
	// Update takes an observation that was made dt after it. An outlier leaves the estimate and its time alone.
	Update(dt float64, z *Observation, out *Step)
	// Restart drops the estimate and starts again from an observation. What was learned about the noise stays.
	Restart(z *Observation, out *Step)
	// Estimate returns what a filter of another model can take over.
	Estimate() Estimate
	// Noise returns the variance of a reading, or NaN while that is not known.
	Noise() float64
	// Transfer writes the filter to c, or reads it from c, to the bit.
	Transfer(c *binio.Codec)
}

// Observation is the readings that a filter takes at one time. The caller owns the slices.
type Observation struct {
	Values    []float64
	Variances []float64 // of each value, or NaN where the model's stands
}

// Step is a filter's answer.
type Step struct {
	Verdict Verdict
	Outputs []Output // one for each quantity that the model estimates
}

// Output is what a filter says of one quantity.
type Output struct {
	Predicted, Estimate, Variance, Gain float64
}

// Verdict says what became of an observation.
type Verdict uint8

// The verdicts.
const (
	Applied Verdict = iota
	Outlier
	Reset
)

// Estimate is what a series keeps when its model changes.
type Estimate struct {
	Reading  float64 // the reading that the filter expects
	Variance float64 // of that expectation, without the sensor's noise
	History
}

// set makes the step an answer about one quantity.
func (s *Step) set(verdict Verdict, output Output) {
	s.Verdict = verdict
	s.Outputs = append(s.Outputs[:0], output)
}
