// Package group says what a filter of several readings is. Its models are the packages below it.
// Like the package kalman, they have no clock and no I/O.
package group

import (
	"math"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/record"
)

// Model is what a rule says. It never changes, and all the filters of that rule share it.
type Model interface {
	// Fields describes the series that the model gives.
	Fields() []Field
	// New returns a filter that has seen nothing. Any random numbers are seeded from the name.
	New(name string) Filter
	// Adopt returns a filter that goes on from one of another model, with as much as still has a meaning.
	Adopt(name string, previous Filter) Filter
}

// Field is one series that a model gives.
type Field struct {
	Name string  // It follows the group's name, and may be empty.
	Wrap float64 // the period of a circular quantity, or 0
	// HasNoVariance says that the field never has one, so that alerts and formulas take it as it is.
	HasNoVariance bool
	// Unit returns the field's unit, given that of the group's rule and that of its member. Either may be empty.
	// If it is nil, the field has the rule's.
	Unit func(ofRule, ofMember string) string
}

// Filter is the state of one group.
type Filter interface {
	// Step takes an observation that was made dt seconds after the one before. Out has been cleared.
	Step(dt float64, z *Observation, out *Step)
	// Side returns a filter for readings of another time. It has what was learned of the sensors, but no estimate.
	Side() Filter
	// Transfer writes the filter to c, or reads it from c, to the bit.
	Transfer(c *binio.Codec)
}

// Observation is the readings of one time. NaN stands for one that is absent. The caller owns the slices.
type Observation struct {
	Values    []float64
	Variances []float64 // of each value, where the reading gives its own
	Inputs    []float64 // as last seen

	// These are given only to a model whose rule sees results.
	TS      int64
	Results []Result // one for each reading
}

// Result is what a member's own series has made of a reading.
type Result struct {
	IsGiven bool // The observation has a reading of this member. If not, all else is zero.
	// Value is the reading, or the estimate if the member is derived. Both are NaN if the reading is missing.
	Value, Estimate, Variance float64
	Interval                  float64 // the usual seconds between the member's readings, or 0 while that is not known
	Wrap                      float64
	Status                    record.Status
	IsRescaled                bool // It has another conversion than the reading before, so the two cannot be compared.
}

// Output is what a filter says of one field. NaN stands for a number that is not known.
type Output struct {
	Value, Predicted, Estimate, Variance, Gain float64
}

// Step is a filter's answer. It is reused, so that a step allocates nothing.
type Step struct {
	Status    record.Status
	Outputs   []Output // one for each field
	HasFailed bool     // The step gave no finite result, so the filter has started again.

	scratch []float64
	used    int
}

// Clear prepares for a filter with so many fields.
func (s *Step) Clear(fields int) {
	nan := math.NaN()
	s.Status = record.OK
	s.HasFailed = false
	s.used = 0
	s.Outputs = s.Outputs[:0]
	for range fields {
		s.Outputs = append(s.Outputs, Output{nan, nan, nan, nan, nan})
	}
}

// Scratch returns n zeros, which are the caller's until the next Clear.
func (s *Step) Scratch(n int) []float64 {
	if s.used+n > len(s.scratch) {
		s.scratch = make([]float64, 2*(s.used+n))
	}
	part := s.scratch[s.used : s.used+n : s.used+n]
	s.used += n
	clear(part)
	return part
}

// MemberState says whether a fused sensor counts, and if not, why.
type MemberState string

// The states of a member.
const (
	Unseen   MemberState = "unseen"
	Learning MemberState = "learning"
	InUse    MemberState = "ok"
	Stuck    MemberState = "stuck"
	Jumped   MemberState = "jumped"
	Silent   MemberState = "silent"
)

// IsSetAside reports whether the member has a fault.
func (s MemberState) IsSetAside() bool { return s == Stuck || s == Jumped || s == Silent }

// Member is what a filter has learned of one of its readings.
type Member struct {
	State         MemberState
	Offset, Noise float64 // what it reads above the estimate, and the standard deviation about that
	IsDrifting    bool    // Its offset has moved well beyond its usual wander.
}

// Judge is a filter that judges its members.
type Judge interface {
	// AppendMembers appends one for each of the group's readings.
	AppendMembers(list []Member, scratch *Step) []Member
	// Forget drops what is known of one.
	Forget(member int)
}

// Heir is a filter that keeps a total.
type Heir interface {
	// Inherit adds the total of the filter whose place this one takes, to its own and to that of its last step.
	Inherit(previous Filter, last *Step)
}

// StateBytes returns how large a filter of a model is, as a checkpoint holds it.
func StateBytes(m Model) int {
	var c binio.Codec
	m.New("").Transfer(&c)
	return len(c.Buf)
}
