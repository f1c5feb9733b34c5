package expr

import "math"

// function is an operator, or a function that an expression can call.
type function struct {
	arguments int
	value     func(a, b float64) float64
	// slopes returns the derivatives by a and by b, given the function's value v.
	slopes func(a, b, v float64) (byA, byB float64)
}

func ofOne(value func(float64) float64, slope func(a, v float64) float64) *function {
	return &function{
		arguments: 1,
		value:     func(a, _ float64) float64 { return value(a) },
		slopes:    func(a, _, v float64) (float64, float64) { return slope(a, v), 0 },
	}
}

func flat(_, _ float64) float64 { return 0 }

func sign(a float64) float64 {
	if a == 0 || math.IsNaN(a) {
		return a
	}
	return math.Copysign(1, a)
}

// chosen gives the slopes of a function whose value is one of its arguments.
func chosen(a, _, v float64) (byA, byB float64) {
	if v == a {
		return 1, 0
	}
	return 0, 1
}

var negate = ofOne(func(a float64) float64 { return -a }, func(_, _ float64) float64 { return -1 })

var power = &function{
	2, func(a, b float64) float64 {
		if b == 2 {
			return a * a
		}
		return math.Pow(a, b)
	},
	func(a, b, v float64) (byA, byB float64) {
		if b != 0 {
			byA = b * math.Pow(a, b-1)
		}
		if v != 0 {
			byB = v * math.Log(a)
		}
		return byA, byB
	},
}

var operators = map[string]*function{
	"+": {2, func(a, b float64) float64 { return a + b }, func(_, _, _ float64) (float64, float64) { return 1, 1 }},
	"-": {2, func(a, b float64) float64 { return a - b }, func(_, _, _ float64) (float64, float64) { return 1, -1 }},
	"*": {2, func(a, b float64) float64 { return a * b }, func(a, b, _ float64) (float64, float64) { return b, a }},
	"/": {2, func(a, b float64) float64 { return a / b }, func(_, b, v float64) (float64, float64) { return 1 / b, -v / b }},
	"^": power,

	"<":   comparison(func(a, b float64) bool { return a < b }),
	"<=":  comparison(func(a, b float64) bool { return a <= b }),
	">":   comparison(func(a, b float64) bool { return a > b }),
	">=":  comparison(func(a, b float64) bool { return a >= b }),
	"==":  comparison(func(a, b float64) bool { return a == b }),
	"!=":  comparison(func(a, b float64) bool { return a != b }),
	"and": {2, and, level},
	"or":  {2, or, level},
}

var logarithm = ofOne(math.Log, func(a, _ float64) float64 { return 1 / a })

var functions = map[string]*function{
	"abs":   ofOne(math.Abs, func(a, _ float64) float64 { return sign(a) }),
	"sqrt":  ofOne(math.Sqrt, func(_, v float64) float64 { return 0.5 / v }),
	"exp":   ofOne(math.Exp, func(_, v float64) float64 { return v }),
	"log":   logarithm,
	"ln":    logarithm,
	"log10": ofOne(math.Log10, func(a, _ float64) float64 { return 1 / (a * math.Ln10) }),
	"log2":  ofOne(math.Log2, func(a, _ float64) float64 { return 1 / (a * math.Ln2) }),
	"sin":   ofOne(math.Sin, func(a, _ float64) float64 { return math.Cos(a) }),
	"cos":   ofOne(math.Cos, func(a, _ float64) float64 { return -math.Sin(a) }),
	"tan":   ofOne(math.Tan, func(_, v float64) float64 { return 1 + v*v }),
	"asin":  ofOne(math.Asin, func(a, _ float64) float64 { return 1 / math.Sqrt(1-a*a) }),
	"acos":  ofOne(math.Acos, func(a, _ float64) float64 { return -1 / math.Sqrt(1-a*a) }),
	"atan":  ofOne(math.Atan, func(a, _ float64) float64 { return 1 / (1 + a*a) }),
	"sinh":  ofOne(math.Sinh, func(a, _ float64) float64 { return math.Cosh(a) }),
	"cosh":  ofOne(math.Cosh, func(a, _ float64) float64 { return math.Sinh(a) }),
	"tanh":  ofOne(math.Tanh, func(_, v float64) float64 { return 1 - v*v }),
	"floor": ofOne(math.Floor, flat),
	"ceil":  ofOne(math.Ceil, flat),
	"round": ofOne(math.Round, flat),
	"sign":  ofOne(sign, flat),
	"pow":   power,
	"min":   {2, math.Min, chosen},
	"max":   {2, math.Max, chosen},
	"hypot": {2, math.Hypot, func(a, b, v float64) (float64, float64) { return a / v, b / v }},
	"atan2": {2, math.Atan2, func(y, x, _ float64) (float64, float64) { return x / (x*x + y*y), -y / (x*x + y*y) }},
}
