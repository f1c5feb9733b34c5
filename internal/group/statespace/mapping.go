package statespace

import (
	"math"
	"slices"

	"fleetfilter/internal/group"
	"fleetfilter/internal/group/expr"
)

// varying is a matrix whose entries may depend on dt.
type varying struct {
	fixed   matrix        // as it is for a dt of 1
	program *expr.Program // nil if that is all there is to it
}

func newVarying(program *expr.Program, rows, columns int) *varying {
	v := &varying{fixed: matrix{rows: rows, columns: columns}, program: program}
	v.fixed = v.at(1, new(group.Step))
	if !program.Uses(0) {
		v.program = nil
	}
	return v
}

// at returns the matrix, which the caller must not change.
func (v *varying) at(dt float64, out *group.Step) matrix {
	if v.program == nil {
		return v.fixed
	}
	m := scratchMatrix(out, v.fixed.rows, v.fixed.columns)
	cells := out.Scratch(v.program.Cells())
	cells[0] = dt
	v.program.Run(cells, m.at)
	return m
}

// mapping gives the next states, or the expected readings, from the states. It has either matrices or a program.
type mapping struct {
	size            int
	linear, control *varying
	program         *expr.Program
}

// stateIn returns the state that one of the mapping's results just is, or -1.
func (m *mapping) stateIn(result int) int {
	if m.program != nil {
		return m.program.Variable(result)
	}
	row := m.linear.fixed.row(result)
	if m.linear.program != nil || dot(row, row) != 1 {
		return -1
	}
	return slices.Index(row, 1)
}

// bound is a mapping for one step, whose inputs and dt are set.
type bound struct {
	*mapping
	slopes matrix    // of a linear one
	offset []float64 // what the inputs add to that
	cells  []float64 // of a program
}

// bind takes an input that has not been seen yet for 0.
func (m *mapping) bind(states int, inputs []float64, dt float64, out *group.Step) bound {
	known := out.Scratch(len(inputs))
	for i, v := range inputs {
		if !math.IsNaN(v) {
			known[i] = v
		}
	}
	b := bound{mapping: m}
	if m.program != nil {
		b.cells = out.Scratch(m.program.Cells())
		copy(b.cells[states:], known)
		b.cells[states+len(known)] = dt
		return b
	}
	b.slopes = m.linear.at(dt, out)
	b.offset = out.Scratch(m.size)
	if m.control != nil {
		control := m.control.at(dt, out)
		for i := range b.offset {
			b.offset[i] = dot(control.row(i), known)
		}
	}
	return b
}

// apply fills results, which must not be x.
func (b *bound) apply(x, results []float64) {
	if b.program != nil {
		copy(b.cells, x)
		b.program.Run(b.cells, results)
		return
	}
	for i := range results {
		results[i] = dot(b.slopes.row(i), x) + b.offset[i]
	}
}

// jacobian returns the derivatives at the states of the last apply.
func (b *bound) jacobian(states int, out *group.Step) matrix {
	if b.program == nil {
		return b.slopes
	}
	jacobian := scratchMatrix(out, b.size, states)
	b.program.Differentiate(b.cells, out.Scratch(len(b.cells)*states), jacobian.at)
	return jacobian
}
