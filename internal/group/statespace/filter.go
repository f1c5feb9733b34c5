package statespace

import (
	"math"
	"slices"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
)

// belief is what a method knows of the states.
type belief interface {
	set(mean []float64, covariance matrix, out *group.Step)
	moments(out *group.Step) (mean []float64, covariance matrix)
	predict(dt float64, inputs []float64, out *group.Step)
	// update applies the readings, unless their squared distance from the expected ones is beyond the limit.
	// It takes them by value, because a pointer through an interface would be allocated.
	// It returns that distance, which is NaN if there is none. It may set the gains of the outputs.
	update(z seen, limit float64, out *group.Step) (distance float64)
	transfer(c *binio.Codec)
}

type filter struct {
	*Model
	name      string
	belief    belief
	isStarted bool
	outliers  uint8 // in a row
}

// New returns a filter that has seen nothing.
func (m *Model) New(name string) group.Filter { return m.newFilter(name) }

func (m *Model) newFilter(name string) *filter {
	f := &filter{Model: m, name: name}
	switch m.Method {
	case Particle:
		f.belief = newCloud(m, name)
	case Unscented:
		f.belief = &unscented{newGaussian(m)}
	default:
		f.belief = new(newGaussian(m))
	}
	return f
}

// Adopt keeps the estimate, if the states are the same.
func (m *Model) Adopt(name string, previous group.Filter) group.Filter {
	f := m.newFilter(name)
	if old, ok := previous.(*filter); ok && old.isStarted && slices.Equal(old.States, m.States) {
		var scratch group.Step
		mean, covariance := old.belief.moments(&scratch)
		f.belief.set(mean, covariance, &scratch)
		f.isStarted = true
	}
	return f
}

func (f *filter) Side() group.Filter { return f.New(f.name) }

func (f *filter) Transfer(c *binio.Codec) {
	c.Bool(&f.isStarted)
	c.Uint8(&f.outliers)
	f.belief.transfer(c)
}

func (f *filter) Step(dt float64, z *group.Observation, out *group.Step) {
	if f.try(dt, z, out) {
		return
	}
	wasStarted := f.isStarted
	f.isStarted = false
	out.Clear(len(f.States))
	if !wasStarted || !f.try(0, z, out) {
		f.isStarted = false
		out.Clear(len(f.States))
		out.Status = record.Missing
	} else if f.isStarted {
		out.Status = record.Reset
	}
	out.HasFailed = true
}

// try takes an observation, and reports whether all stayed finite.
func (f *filter) try(dt float64, z *group.Observation, out *group.Step) bool {
	f.showValues(z, out)
	isFirst := !f.isStarted
	if isFirst {
		dt = 0
		if !f.start(z, out) {
			out.Status = record.Missing
			return true
		}
		if len(f.x0Needs) > 0 {
			return f.showEstimates(out) // These readings have set the state, and must not count twice.
		}
	} else {
		f.belief.predict(dt, z.Inputs, out)
	}
	predicted, _ := f.belief.moments(out)
	for i, v := range predicted {
		out.Outputs[i].Predicted = v
	}
	present := f.see(dt, z, out)
	if len(present.values) == 0 {
		out.Status = record.Missing
		return f.showEstimates(out)
	}
	return f.apply(&present, isFirst, out) && f.showEstimates(out)
}

func (f *filter) start(z *group.Observation, out *group.Step) bool {
	if slices.ContainsFunc(f.x0Needs, func(reading int) bool { return math.IsNaN(z.Values[reading]) }) {
		return false
	}
	cells := out.Scratch(f.x0.Cells())
	copy(cells, z.Values)
	mean := out.Scratch(len(f.States))
	f.x0.Run(cells, mean)
	f.belief.set(mean, f.p0.fixed, out)
	f.isStarted = true
	f.outliers = 0
	return true
}

// apply puts the readings through the gate. The third surprise in a row is a jump, as it is for one series.
func (f *filter) apply(z *seen, isFirst bool, out *group.Step) (isFinite bool) {
	const jumpRun = 3
	limit := math.Inf(1)
	if f.Gate > 0 && !isFirst {
		// With this, chance passes the gate about as seldom for several readings as for one.
		width := f.Gate + math.Sqrt(float64(len(z.values))) - 1
		limit = width * width
	}
	distance := f.belief.update(*z, limit, out)
	if !(distance > limit) {
		f.outliers = 0
		return !math.IsNaN(distance)
	}
	f.outliers++
	out.Status = record.Outlier
	if f.outliers < jumpRun {
		return true
	}
	f.outliers = 0
	out.Status = record.Reset
	return f.jump(z, distance, out)
}

// jump widens the belief until the readings are no surprise, and applies them.
// It does so as the extended filter would, since no particle may be near them.
func (f *filter) jump(z *seen, distance float64, out *group.Step) (isFinite bool) {
	const margin = 100 // The readings then count for far more than the old belief.
	mean, covariance := f.belief.moments(out)
	widened := newGaussian(f.Model)
	copy(widened.x, mean)
	addScaled(widened.p.at, covariance.at, margin*distance)
	if math.IsNaN(widened.update(*z, math.Inf(1), out)) {
		return false
	}
	f.belief.set(widened.x, widened.p, out)
	return true
}

// showValues gives each state that is read directly its reading.
func (f *filter) showValues(z *group.Observation, out *group.Step) {
	for state := range f.direct {
		if reading := f.directReading(state, z.Values); reading >= 0 {
			out.Outputs[state].Value = z.Values[reading]
		}
	}
}

// directReading returns the first reading that is present and is just this state, or -1.
func (m *Model) directReading(state int, values []float64) int {
	for _, reading := range m.direct[state] {
		if !math.IsNaN(values[reading]) {
			return reading
		}
	}
	return -1
}

func (f *filter) showEstimates(out *group.Step) (isFinite bool) {
	mean, covariance := f.belief.moments(out)
	for i, v := range mean {
		out.Outputs[i].Estimate = v
		out.Outputs[i].Variance = covariance.row(i)[i]
		if !out.Status.Applied() {
			out.Outputs[i].Gain = 0
		}
	}
	return areFinite(mean) && areFinite(covariance.at)
}

// seen is the readings that an observation has, with their part of the model.
type seen struct {
	*Model
	all    []float64     // with NaN for those that are absent
	places [MaxNames]int // in all, of each of values
	values []float64
	noise  matrix
	expect bound
	every  []float64 // room for what is expected of all readings
}

func (f *filter) see(dt float64, z *group.Observation, out *group.Step) seen {
	s := seen{Model: f.Model, all: z.Values, values: out.Scratch(len(z.Values))[:0], every: out.Scratch(len(z.Values))}
	for i, v := range z.Values {
		if !math.IsNaN(v) {
			s.places[len(s.values)] = i
			s.values = append(s.values, v)
		}
	}
	places := s.places[:len(s.values)]
	r := f.r.at(dt, out)
	s.noise = scratchMatrix(out, len(places), len(places))
	for i, row := range places {
		for j, column := range places {
			// A reading that gives its own variance shares no noise with the others.
			if math.IsNaN(z.Variances[row]) && math.IsNaN(z.Variances[column]) {
				s.noise.row(i)[j] = r.row(row)[column]
			} else if i == j {
				s.noise.row(i)[j] = z.Variances[row]
			}
		}
	}
	s.expect = f.expect.bind(len(f.States), z.Inputs, dt, out)
	return s
}

// expected fills in what these readings would be at the states x.
func (s *seen) expected(x, values []float64) {
	s.expect.apply(x, s.every)
	for i := range values {
		values[i] = s.every[s.places[i]]
	}
}

// subtract fills difference with a − b, which for an angle goes the short way round.
func (s *seen) subtract(difference, a, b []float64) {
	for i := range difference {
		difference[i] = a[i] - b[i]
		if s.isAngle[s.places[i]] && math.Abs(difference[i]) > math.Pi {
			difference[i] = math.Remainder(difference[i], 2*math.Pi)
		}
	}
}
