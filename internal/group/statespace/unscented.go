package statespace

import (
	"math"

	"fleetfilter/internal/group"
)

// unscented is the filter of Julier and Uhlmann, with alpha 1, beta 2 and kappa 0. Its 2n outer
// points then share all the weight of a mean, and the middle point counts twice in a covariance.
type unscented struct{ gaussian }

const middleWeight = 2

// points returns the sigma points as rows, the middle one first.
func (u *unscented) points(out *group.Step) matrix {
	n := len(u.x)
	root, _ := u.p.cholesky(out)
	reach := math.Sqrt(float64(n))
	points := scratchMatrix(out, 2*n+1, n)
	copy(points.row(0), u.x)
	for j := range n {
		for i, x := range u.x {
			points.row(1 + j)[i] = x + reach*root.row(i)[j]
			points.row(1 + n + j)[i] = x - reach*root.row(i)[j]
		}
	}
	return points
}

func meanOf(points matrix, mean []float64) {
	clear(mean)
	for i := 1; i < points.rows; i++ {
		addScaled(mean, points.row(i), 1/float64(points.rows-1))
	}
}

// weighted turns the points' differences from their mean into columns
// that are so scaled that the products of its rows are covariances.
func weighted(differences matrix, out *group.Step) matrix {
	for i := range differences.rows {
		weight := 1 / float64(differences.rows-1)
		if i == 0 {
			weight = middleWeight
		}
		for j := range differences.columns {
			differences.row(i)[j] *= math.Sqrt(weight)
		}
	}
	return differences.transposed(out)
}

func (u *unscented) predict(dt float64, inputs []float64, out *group.Step) {
	points := u.points(out)
	next := u.model.next.bind(len(u.x), inputs, dt, out)
	moved := scratchMatrix(out, points.rows, points.columns)
	for i := range points.rows {
		next.apply(points.row(i), moved.row(i))
	}
	meanOf(moved, u.x)
	for i := range moved.rows {
		addScaled(moved.row(i), u.x, -1)
	}
	spread := weighted(moved, out)
	copy(u.p.at, u.model.q.at(dt, out).at)
	u.p.addSymmetric(spread, spread)
}

func (u *unscented) update(z seen, limit float64, out *group.Step) (distance float64) {
	m := len(z.values)
	points := u.points(out)
	readings := scratchMatrix(out, points.rows, m)
	for i := range points.rows {
		z.expected(points.row(i), readings.row(i))
		addScaled(points.row(i), u.x, -1)
	}
	expected := z.meanReading(readings, out)
	for i := range readings.rows {
		z.subtract(readings.row(i), readings.row(i), expected)
	}
	ofStates := weighted(points, out)
	ofReadings := weighted(readings, out)
	spread := scratchMatrix(out, m, m)
	copy(spread.at, z.noise.at)
	spread.addSymmetric(ofReadings, ofReadings)

	gain := times(out, ofStates, readings)
	distance = u.correct(&z, expected, spread, gain, limit, out)
	if !(distance <= limit) {
		return distance
	}
	// This is P − K·S·Kᵀ as a sum of squares, which rounding cannot make negative.
	addScaled(ofStates.at, times(out, gain, ofReadings).at, -1)
	clear(u.p.at)
	u.p.addSymmetric(ofStates, ofStates)
	u.p.addSymmetric(times(out, gain, z.noise), gain)
	return distance
}

// meanReading averages the points' differences from the middle one, so that angles on both sides of π do no harm.
func (s *seen) meanReading(readings matrix, out *group.Step) []float64 {
	differences := scratchMatrix(out, readings.rows, readings.columns)
	for i := range readings.rows {
		s.subtract(differences.row(i), readings.row(i), readings.row(0))
	}
	mean := out.Scratch(readings.columns)
	meanOf(differences, mean)
	addScaled(mean, readings.row(0), 1)
	return mean
}
