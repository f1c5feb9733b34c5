package kalman

import (
	"maps"
	"math"
	"slices"

	"fleetfilter/internal/kalman/auto"
)

// Families lists the models that a rule can name. A tag is stored in checkpoints, so it is never changed or used again.
var Families = []Family{
	{Name: Auto, Tag: 8, DefaultGate: DefaultGate, build: newAutoModel},
	fixedFamily("constant", 2, constantParameters, newConstant),
	fixedFamily(RandomWalk, 3, randomWalkParameters, newRandomWalk),
	fixedFamily("ema", 4, emaParameters, newEMA),
	fixedFamily("linear", 5, linearParameters, newLinear),
	fixedFamily("gauss-markov", 6, gaussMarkovParameters, newGaussMarkov),
	fixedFamily("trend", 7, trendParameters, newTrend),
}

// The families that other packages choose by themselves.
const (
	Auto       = "auto"
	RandomWalk = "random-walk"
)

// Family is the models that differ only in their parameters.
type Family struct {
	Name        string
	Tag         uint8
	Parameters  []Parameter
	DefaultGate float64

	build func(common) Model
}

// FamilyNamed returns the family that a rule calls by a name.
func FamilyNamed(name string) (family Family, exists bool) {
	i := slices.IndexFunc(Families, func(f Family) bool { return f.Name == name })
	if i < 0 {
		return Family{}, false
	}
	return Families[i], true
}

// IsKnownTag reports whether this release can load a filter that was stored under a tag.
func IsKnownTag(tag uint8) bool {
	return tag == HeldTag ||
		slices.ContainsFunc(Families, func(f Family) bool { return f.Tag == tag })
}

// Parameter is a number that a family takes from a rule.
type Parameter struct {
	Key      string
	Domain   Domain
	Optional bool
	Default  float64 // stands if it is optional and not given
}

// Domain is the numbers that a parameter allows.
type Domain struct {
	Words string // for an error message
	Holds func(float64) bool
}

// The domains that several parameters share.
var (
	AnyNumber   = Domain{"a number", func(float64) bool { return true }}
	NotNegative = Domain{"a number, 0 or more", func(v float64) bool { return v >= 0 }}
	Positive    = Domain{"a number above 0", func(v float64) bool { return v > 0 }}
)

// The parameters that several families share.
var (
	processNoise = Parameter{Key: "q", Domain: NotNegative}
	sensorNoise  = Parameter{Key: "r", Domain: NotNegative}
)

// Spec describes a model.
type Spec struct {
	Family     string
	Parameters map[string]float64 // all of the family's, each within its domain
	HasPrior   bool
	X0, P0     float64   // the prior's value and variance
	Gate       float64   // in standard deviations; 0 is off
	Kind       auto.Kind // of an Auto series, if its rule gives that
	Wrap       float64   // the period of a circular quantity; 0 is none
}

// Model makes the model. The family must be one of Families.
func (s Spec) Model() Model {
	family, exists := FamilyNamed(s.Family)
	if !exists {
		panic("kalman: there is no family " + s.Family)
	}
	return family.build(common{spec: s, tag: family.Tag, circle: circle(s.Wrap), scale: 1})
}

// Equal reports whether two specs give the same model.
func (s Spec) Equal(other Spec) bool {
	return s.Family == other.Family && maps.Equal(s.Parameters, other.Parameters) &&
		s.HasPrior == other.HasPrior && s.X0 == other.X0 && s.P0 == other.P0 &&
		s.Gate == other.Gate && s.Wrap == other.Wrap && s.Kind == other.Kind
}

// AsRandomWalk returns a spec of a random walk that has the same prior, gate and wrap.
func (s Spec) AsRandomWalk(q, r float64) Spec {
	s.Family = RandomWalk
	s.Kind = auto.Unknown
	s.Parameters = map[string]float64{"q": q, "r": r}
	return s
}

// common is what every model of one quantity has.
type common struct {
	spec   Spec
	tag    uint8
	circle circle
	scale  float64 // the factor from the state to a reading
}

func (m *common) Spec() Spec    { return m.spec }
func (m *common) Wrap() float64 { return m.spec.Wrap }
func (m *common) Tag() uint8    { return m.tag }

// output describes a belief. Predicted is the state before the reading.
func (m *common) output(predicted float64, b belief, gain float64) Output {
	if b.p >= maxVariance {
		b.p = math.NaN()
	}
	return Output{
		Predicted: m.circle.principal(m.scale * predicted),
		Estimate:  m.circle.principal(b.x),
		Variance:  b.p,
		Gain:      gain,
	}
}
