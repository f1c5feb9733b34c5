package expr

import "math"

// A condition is 1 if it holds, and 0 if it does not. Any other number counts as 1. NaN is a condition that
// is not known, and it makes the answer unknown unless the answer is the same either way.

func truth(holds bool) float64 {
	if holds {
		return 1
	}
	return 0
}

// level gives the slopes of a function that changes only in steps.
func level(_, _, _ float64) (byA, byB float64) { return 0, 0 }

func comparison(holds func(a, b float64) bool) *function {
	return &function{arguments: 2, slopes: level, value: func(a, b float64) float64 {
		if math.IsNaN(a) || math.IsNaN(b) {
			return math.NaN()
		}
		return truth(holds(a, b))
	}}
}

func opposite(a float64) float64 {
	if math.IsNaN(a) {
		return a
	}
	return truth(a == 0)
}

var not = ofOne(opposite, flat)

func and(a, b float64) float64 {
	switch {
	case a == 0 || b == 0:
		return 0
	case math.IsNaN(a) || math.IsNaN(b):
		return math.NaN()
	}
	return 1
}

func or(a, b float64) float64 { return opposite(and(opposite(a), opposite(b))) }

// when is b if the condition a holds. Otherwise it is 0, even if b is not finite.
var when = &function{
	arguments: 2,
	value: func(a, b float64) float64 {
		if a == 0 || math.IsNaN(a) {
			return a
		}
		return b
	},
	slopes: func(a, _, _ float64) (byA, byB float64) { return 0, truth(a != 0) },
}
