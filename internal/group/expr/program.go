// Package expr evaluates the arithmetic of a rules file, and its exact derivatives. An expression cannot loop.
package expr

import "math"

// Program evaluates several expressions of the same variables. It shares what they have in common.
//
// It works in cells. The variables come first, and each step then fills one more cell from earlier ones.
type Program struct {
	variables []string
	states    int // The derivatives are by the first so many variables.
	steps     []step
	results   []int // the cell of each expression
	known     map[step]int
}

// step is a constant if it has no function.
type step struct {
	function *function
	a, b     int
	constant uint64 // as bits, so that NaN equals itself
	hasSlope bool   // It depends on a state.
}

// New returns a program with no expressions yet. Its derivatives are by the first so many variables.
func New(variables []string, states int) *Program {
	return &Program{variables: variables, states: states, known: map[step]int{}}
}

// Cells returns the room that Run needs.
func (p *Program) Cells() int { return len(p.variables) + len(p.steps) }

// Len returns the number of expressions.
func (p *Program) Len() int { return len(p.results) }

// Variable returns the variable that an expression consists of, or -1 if it is anything else.
func (p *Program) Variable(expression int) int {
	if cell := p.results[expression]; cell < len(p.variables) {
		return cell
	}
	return -1
}

// Uses reports whether any expression depends on a variable.
func (p *Program) Uses(variable int) bool {
	for _, s := range p.steps {
		if s.function != nil && (s.a == variable || s.b == variable) {
			return true
		}
	}
	for _, cell := range p.results {
		if cell == variable {
			return true
		}
	}
	return false
}

func (p *Program) cellOf(s step) int {
	cell, isKnown := p.known[s]
	if !isKnown {
		cell = p.Cells()
		p.steps = append(p.steps, s)
		p.known[s] = cell
	}
	return cell
}

func (p *Program) constant(v float64) int { return p.cellOf(step{constant: math.Float64bits(v)}) }

func (p *Program) constantAt(cell int) (v float64, isConstant bool) {
	if cell < len(p.variables) {
		return 0, false
	}
	s := &p.steps[cell-len(p.variables)]
	return math.Float64frombits(s.constant), s.function == nil
}

func (p *Program) hasSlope(cell int) bool {
	return cell < p.states || cell >= len(p.variables) && p.steps[cell-len(p.variables)].hasSlope
}

// apply returns the cell of a function of two cells. A function of one is given that cell twice.
func (p *Program) apply(f *function, a, b int) int {
	valueA, isConstantA := p.constantAt(a)
	valueB, isConstantB := p.constantAt(b)
	if isConstantA && isConstantB {
		return p.constant(f.value(valueA, valueB))
	}
	return p.cellOf(step{function: f, a: a, b: b, hasSlope: p.hasSlope(a) || p.hasSlope(b)})
}

// Run evaluates the expressions into results. The caller has put the variables at the start of cells.
func (p *Program) Run(cells, results []float64) {
	at := len(p.variables)
	for i := range p.steps {
		if s := &p.steps[i]; s.function == nil {
			cells[at+i] = math.Float64frombits(s.constant)
		} else {
			cells[at+i] = s.function.value(cells[s.a], cells[s.b])
		}
	}
	for i, cell := range p.results {
		results[i] = cells[cell]
	}
}

// Differentiate follows Run. It fills jacobian with a row for each expression, and a column for each state.
// Room must be zeros, as many as there are cells times states.
func (p *Program) Differentiate(cells, room, jacobian []float64) {
	n := p.states
	slopesOf := func(cell int) []float64 { return room[cell*n : (cell+1)*n] }
	for state := range n {
		slopesOf(state)[state] = 1
	}
	for i := range p.steps {
		s := &p.steps[i]
		if !s.hasSlope {
			continue
		}
		cell := len(p.variables) + i
		byA, byB := s.function.slopes(cells[s.a], cells[s.b], cells[cell])
		addScaled(slopesOf(cell), slopesOf(s.a), byA)
		addScaled(slopesOf(cell), slopesOf(s.b), byB)
	}
	for i, cell := range p.results {
		copy(jacobian[i*n:], slopesOf(cell))
	}
}

// addScaled leaves out each product that has a zero, since a factor that is not finite means nothing there.
func addScaled(sum, slopes []float64, factor float64) {
	if factor == 0 {
		return
	}
	for i, slope := range slopes {
		if slope != 0 {
			sum[i] += factor * slope
		}
	}
}
