package statespace

import (
	"math"
	"slices"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
)

// gaussian is the Kalman filter. Where the model has expressions, it is the extended one, which uses their derivatives.
type gaussian struct {
	model *Model
	x     []float64
	p     matrix
}

func newGaussian(m *Model) gaussian {
	n := len(m.States)
	numbers := make([]float64, n+n*n)
	return gaussian{model: m, x: numbers[:n], p: matrix{n, n, numbers[n:]}}
}

func (g *gaussian) set(mean []float64, covariance matrix, _ *group.Step) {
	copy(g.x, mean)
	copy(g.p.at, covariance.at)
}

func (g *gaussian) moments(*group.Step) (mean []float64, covariance matrix) { return g.x, g.p }

func (g *gaussian) transfer(c *binio.Codec) {
	c.Floats(g.x)
	c.Floats(g.p.at)
}

// predict is x = f(x) and P = A·P·Aᵀ + Q, where A holds the derivatives of f.
func (g *gaussian) predict(dt float64, inputs []float64, out *group.Step) {
	n := len(g.x)
	next := g.model.next.bind(n, inputs, dt, out)
	moved := out.Scratch(n)
	next.apply(g.x, moved)
	copy(g.x, moved)
	a := next.jacobian(n, out)
	ap := times(out, a, g.p)
	copy(g.p.at, g.model.q.at(dt, out).at)
	g.p.addSymmetric(ap, a)
}

// update has Joseph's form, P = (I − K·H)·P·(I − K·H)ᵀ + K·R·Kᵀ, which stays positive however K is rounded.
func (g *gaussian) update(z seen, limit float64, out *group.Step) (distance float64) {
	n, m := len(g.x), len(z.values)
	expected := out.Scratch(m)
	z.expected(g.x, expected)
	slopes := z.expect.jacobian(n, out)
	h := scratchMatrix(out, m, n)
	for i := range m {
		copy(h.row(i), slopes.row(z.places[i]))
	}
	hp := times(out, h, g.p)
	spread := scratchMatrix(out, m, m)
	copy(spread.at, z.noise.at)
	spread.addSymmetric(hp, h)

	gain := hp.transposed(out)
	distance = g.correct(&z, expected, spread, gain, limit, out)
	if !(distance <= limit) {
		return distance
	}
	kept := times(out, gain, h)
	for i := range kept.at {
		kept.at[i] = -kept.at[i]
	}
	for i := range n {
		kept.row(i)[i]++
	}
	keptP := times(out, kept, g.p)
	clear(g.p.at)
	g.p.addSymmetric(keptP, kept)
	g.p.addSymmetric(times(out, gain, z.noise), gain)
	return distance
}

// correct moves the states, unless the readings are beyond the limit. Spread is the covariance of
// the readings. Gain comes as the covariance of states and readings, and is left as the Kalman gain.
func (g *gaussian) correct(z *seen, expected []float64, spread, gain matrix, limit float64, out *group.Step) float64 {
	root, isPositive := spread.cholesky(out)
	if !isPositive {
		return math.NaN()
	}
	surprise := out.Scratch(len(expected))
	z.subtract(surprise, z.values, expected)
	whitened := out.Scratch(len(expected))
	copy(whitened, surprise)
	root.whiten(whitened)
	distance := dot(whitened, whitened)
	if !(distance <= limit) {
		return distance
	}
	for state := range g.x {
		row := gain.row(state)
		root.solve(row)
		g.x[state] += dot(row, surprise)
		if reading := z.directReading(state, z.all); reading >= 0 {
			out.Outputs[state].Gain = row[slices.Index(z.places[:len(row)], reading)]
		}
	}
	return distance
}
