package statespace

import (
	"math"

	"fleetfilter/internal/group"
)

// The matrices here are so small that gonum's checks and allocations would cost several times the arithmetic.

// matrix holds its entries row by row.
type matrix struct {
	rows, columns int
	at            []float64
}

func scratchMatrix(out *group.Step, rows, columns int) matrix {
	return matrix{rows, columns, out.Scratch(rows * columns)}
}

func (m matrix) row(i int) []float64 { return m.at[i*m.columns : (i+1)*m.columns] }

func dot(a, b []float64) (sum float64) {
	for i, v := range a {
		sum += v * b[i]
	}
	return sum
}

func addScaled(sum, v []float64, factor float64) {
	for i := range sum {
		sum[i] += factor * v[i]
	}
}

// times returns a·b.
func times(out *group.Step, a, b matrix) matrix {
	product := scratchMatrix(out, a.rows, b.columns)
	for i := range a.rows {
		for k, factor := range a.row(i) {
			if factor != 0 {
				addScaled(product.row(i), b.row(k), factor)
			}
		}
	}
	return product
}

// addSymmetric adds a·bᵀ, which must be symmetric. It works out one half, so that rounding cannot make the two differ.
func (m matrix) addSymmetric(a, b matrix) {
	for i := range m.rows {
		for j := range i + 1 {
			v := m.at[i*m.columns+j] + dot(a.row(i), b.row(j))
			m.at[i*m.columns+j] = v
			m.at[j*m.columns+i] = v
		}
	}
}

func (m matrix) transposed(out *group.Step) matrix {
	t := scratchMatrix(out, m.columns, m.rows)
	for i := range m.rows {
		for j, v := range m.row(i) {
			t.at[j*m.rows+i] = v
		}
	}
	return t
}

// cholesky returns the lower triangle L with L·Lᵀ = m. A direction in which m is not positive gets a column of zeros.
func (m matrix) cholesky(out *group.Step) (root matrix, isPositive bool) {
	n := m.rows
	root = scratchMatrix(out, n, n)
	isPositive = true
	for j := range n {
		pivot := m.at[j*n+j] - dot(root.row(j)[:j], root.row(j))
		if !(pivot > 0) {
			isPositive = false
			continue
		}
		diagonal := math.Sqrt(pivot)
		root.at[j*n+j] = diagonal
		for i := j + 1; i < n; i++ {
			root.at[i*n+j] = (m.at[i*n+j] - dot(root.row(i)[:j], root.row(j))) / diagonal
		}
	}
	return root, isPositive
}

// whiten replaces v by L⁻¹·v, where the matrix is L.
func (m matrix) whiten(v []float64) {
	for i := range v {
		row := m.row(i)
		v[i] = (v[i] - dot(v[:i], row)) / row[i]
	}
}

// solve replaces v by (L·Lᵀ)⁻¹·v, where the matrix is L.
func (m matrix) solve(v []float64) {
	m.whiten(v)
	for i := len(v) - 1; i >= 0; i-- {
		v[i] /= m.row(i)[i]
		addScaled(v[:i], m.row(i), -v[i])
	}
}

func areFinite(numbers []float64) bool {
	for _, v := range numbers {
		if math.IsNaN(v) || math.IsInf(v, 0) {
			return false
		}
	}
	return true
}
