// Package statespace is the general Kalman filter, with its extended, unscented and particle forms.
package statespace

import (
	"errors"
	"fmt"
	"math"
	"slices"

	"fleetfilter/internal/group"
	"fleetfilter/internal/group/expr"
)

// The methods.
const (
	Kalman    = "kalman"
	Extended  = "extended"
	Unscented = "unscented"
	Particle  = "particle"
)

// The limits of one model.
const (
	MaxNames         = 32      // states, readings or inputs
	MaxParticleCells = 100_000 // particles times states
	DefaultParticles = 1000
)

// Entries is a matrix as a rule gives it. A flat list comes as one row with IsFlat.
type Entries struct {
	Rows   [][]string
	IsFlat bool
}

// Spec is a model as a rule gives it. Each field has the name of its key.
type Spec struct {
	States, Readings, Inputs, Angles []string
	A, B, H, Q, R, P0                Entries
	Next, Expect, X0                 []string
	Method                           string
	Particles                        int
	Gate                             float64
}

// Mistake says which key of a rule is wrong.
type Mistake struct{ Key, Problem string }

func (m *Mistake) Error() string { return m.Key + " " + m.Problem }

// Model is a checked Spec.
type Model struct {
	Spec
	next, expect mapping
	q, r, p0     *varying
	x0           *expr.Program // of the readings
	x0Needs      []int         // the readings that it uses
	isAngle      []bool
	direct       [][]int // for each state, the readings that are just that state
}

// builder keeps the first mistake, so that the steps of New need not each be checked.
type builder struct {
	*Model
	mistake *Mistake
}

func (b *builder) fail(key, format string, args ...any) {
	if b.mistake == nil {
		b.mistake = &Mistake{key, fmt.Sprintf(format, args...)}
	}
}

// New checks a model.
func New(s Spec) (*Model, *Mistake) {
	b := builder{Model: &Model{Spec: s}}
	b.checkNames()
	if b.mistake != nil {
		return nil, b.mistake
	}
	n, m := len(s.States), len(s.Readings)
	b.next = b.mapping("a", s.A, "next", s.Next, n)
	b.expect = b.mapping("h", s.H, "expect", s.Expect, m)
	b.addControl()
	b.q = b.covariance("q", s.Q, n)
	b.r = b.covariance("r", s.R, m)
	b.p0 = b.covariance("p0", s.P0, n)
	b.x0 = b.program("x0", s.X0, n, expr.New(s.Readings, 0))
	b.chooseMethod()
	if b.mistake != nil {
		return nil, b.mistake
	}
	b.direct = make([][]int, n)
	for i, name := range s.Readings {
		b.isAngle = append(b.isAngle, slices.Contains(s.Angles, name))
		if b.x0.Uses(i) {
			b.x0Needs = append(b.x0Needs, i)
		}
		if state := b.expect.stateIn(i); state >= 0 && state < n {
			b.direct[state] = append(b.direct[state], i)
		}
	}
	return b.Model, nil
}

func (b *builder) checkNames() {
	for _, list := range []struct {
		key   string
		names []string
	}{{"states", b.States}, {"readings", b.Readings}, {"inputs", b.Inputs}} {
		if len(list.names) > MaxNames || len(list.names) == 0 && list.key != "inputs" {
			b.fail(list.key, "must be a list of 1 to %d names", MaxNames)
		}
	}
	taken := []string{"dt"}
	for _, name := range b.States {
		if !expr.IsName(name) || slices.Contains(taken, name) {
			b.fail("states", "has %q; each needs a name of its own, of letters, digits and _, other than dt", name)
		}
		taken = append(taken, name)
	}
	for _, name := range b.Inputs {
		if slices.Contains(taken, name) {
			b.fail("inputs", "has %q, which is also a state, another input or dt", name)
		}
		taken = append(taken, name)
	}
	for _, name := range b.Angles {
		if !slices.Contains(b.Readings, name) {
			b.fail("angles", "has %q, which is not one of the readings", name)
		}
	}
}

// mapping reads a function of the states, which is given either as a matrix or as expressions.
func (b *builder) mapping(matrixKey string, entries Entries, listKey string, list []string, size int) mapping {
	n := len(b.States)
	switch {
	case entries.Rows != nil && list != nil:
		b.fail(listKey, "and %s say the same thing; give one of them", matrixKey)
	case entries.Rows != nil:
		return mapping{size: size, linear: b.matrix(matrixKey, entries, size, n)}
	case list == nil:
		b.fail(matrixKey, "is missing: give it as a matrix, or %s as a list of expressions", listKey)
	}
	variables := slices.Concat(b.States, b.Inputs, []string{"dt"})
	return mapping{size: size, program: b.program(listKey, list, size, expr.New(variables, n))}
}

func (b *builder) addControl() {
	hasB := b.B.Rows != nil
	isUsed := func(input int) bool {
		uses := func(p *expr.Program) bool { return p != nil && p.Uses(len(b.States)+input) }
		return hasB || uses(b.next.program) || uses(b.expect.program)
	}
	switch {
	case hasB && b.next.linear == nil:
		b.fail("b", "goes with a; with next, write the inputs into the expressions")
	case hasB && len(b.Inputs) == 0:
		b.fail("b", "needs inputs")
	case hasB:
		b.next.control = b.matrix("b", b.B, len(b.States), len(b.Inputs))
	}
	for i, name := range b.Inputs {
		if !isUsed(i) {
			b.fail("inputs", "has %q, which neither b nor an expression uses", name)
		}
	}
}

func (b *builder) program(key string, list []string, size int, p *expr.Program) *expr.Program {
	if len(list) != size {
		b.fail(key, "must be a list of %d, and has %d", size, len(list))
		return p
	}
	for _, text := range list {
		if err := p.Add(text); err != nil {
			b.fail(key, "has %.60q: %v", text, err)
		}
	}
	return p
}

// matrix takes a flat list for a diagonal, or for the one row or column that there is.
func (b *builder) matrix(key string, given Entries, rows, columns int) *varying {
	var flat []string
	isRagged := slices.ContainsFunc(given.Rows, func(row []string) bool { return len(row) != columns })
	switch {
	case given.Rows == nil:
		b.fail(key, "is missing")
	case given.IsFlat && rows == columns && len(given.Rows[0]) == rows:
		flat = slices.Repeat([]string{"0"}, rows*columns)
		for i, text := range given.Rows[0] {
			flat[i*columns+i] = text
		}
	case given.IsFlat && min(rows, columns) == 1 && len(given.Rows[0]) == rows*columns:
		flat = given.Rows[0]
	case given.IsFlat || len(given.Rows) != rows || isRagged:
		b.fail(key, "must have %d rows of %d", rows, columns)
	default:
		flat = slices.Concat(given.Rows...)
	}
	program := b.program(key, flat, rows*columns, expr.New([]string{"dt"}, 0))
	if b.mistake != nil {
		return nil
	}
	return newVarying(program, rows, columns)
}

func (b *builder) covariance(key string, given Entries, size int) *varying {
	v := b.matrix(key, given, size, size)
	if v == nil {
		return nil
	}
	var scratch group.Step
	for _, dt := range []float64{1, 0.3} {
		if err := checkCovariance(v.at(dt, &scratch), &scratch); err != nil {
			b.fail(key, "is no covariance: %v", err)
		}
	}
	return v
}

func checkCovariance(m matrix, scratch *group.Step) error {
	const slack = 1e-6 // of an entry, for numbers that were rounded when they were written down
	widened := scratchMatrix(scratch, m.rows, m.rows)
	copy(widened.at, m.at)
	for i := range m.rows {
		for j := range i {
			if a, b := m.row(i)[j], m.row(j)[i]; !(math.Abs(a-b) <= slack*math.Abs(a)) {
				return fmt.Errorf("row %d and column %d differ", i+1, i+1)
			}
		}
		if !(m.row(i)[i] >= 0) {
			return fmt.Errorf("the variance in row %d is negative", i+1)
		}
		widened.row(i)[i] += slack*m.row(i)[i] + math.SmallestNonzeroFloat64
	}
	if _, isPositive := widened.cholesky(scratch); !isPositive {
		return errors.New("its entries off the diagonal are too large for its variances")
	}
	return nil
}

func (b *builder) chooseMethod() {
	isLinear := b.next.linear != nil && b.expect.linear != nil
	switch {
	case b.Method == "" && isLinear:
		b.Method = Kalman
	case b.Method == "":
		b.Method = Extended
	case b.Method == Kalman && !isLinear:
		b.fail("method", "needs the matrices a and h; for expressions use extended, unscented or particle")
	case !slices.Contains([]string{Kalman, Extended, Unscented, Particle}, b.Method):
		b.fail("method", "must be kalman, extended, unscented or particle")
	}
	switch most := MaxParticleCells / len(b.States); {
	case b.Method != Particle && b.Particles != 0:
		b.fail("particles", "goes with method: particle")
	case b.Method == Particle && b.Particles == 0:
		b.Particles = DefaultParticles
	case b.Particles > most:
		b.fail("particles", "must be at most %d for %d states", most, len(b.States))
	}
}

// Fields gives a series for each state.
func (m *Model) Fields() (fields []group.Field) {
	for _, name := range m.States {
		fields = append(fields, group.Field{Name: name})
	}
	return fields
}
