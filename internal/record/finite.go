package record

import "math"

// IsFinite reports whether a number is neither infinite nor NaN.
func IsFinite(v float64) bool { return math.Abs(v) <= math.MaxFloat64 }

// FiniteOrNaN turns an infinite number into NaN, which records show as no value.
func FiniteOrNaN(v float64) float64 {
	if math.IsInf(v, 0) {
		return math.NaN()
	}
	return v
}
