package expr

import (
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

// evaluate returns an expression's value at x and y, and its derivatives by them.
func evaluate(text string, x, y float64) (v float64, slopes []float64, err error) {
	p := New([]string{"x", "y", "a.b"}, 2)
	if err := p.Add(text); err != nil {
		return 0, nil, err
	}
	cells, results, slopes := make([]float64, p.Cells()), make([]float64, 1), make([]float64, 2)
	copy(cells, []float64{x, y, 10})
	p.Run(cells, results)
	p.Differentiate(cells, make([]float64, 2*p.Cells()), slopes)
	return results[0], slopes, nil
}

func TestPrecedence(t *testing.T) {
	for text, want := range map[string]float64{
		"1 + 2*3": 7, "-x^2": -9, "2^3^2": 512, "2**-1": 0.5, "x - y - 1": 0, "12/x/y": 2, "(x + y)*a.b": 50,
		"1.5e1 + .5": 15.5, "max(x, y) - -1": 4, "cos(pi)": -1, "atan2(0, -1)": math.Pi, "(-y)^3": -8,
	} {
		if got, _, err := evaluate(text, 3, 2); got != want || err != nil {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
}

func TestConditions(t *testing.T) {
	nan := math.NaN()
	for text, want := range map[string]float64{
		"x > y": 1, "x<=y": 0, "x - 1 == y": 1, "x != 3": 0, "x >= 3 and y < 2": 0, "x < 0 or y > 0 and x > 0": 1,
		"not x < y": 1, "not not x": 1, "not (x and 0) and y": 1, "10 * (x > y)": 10, "if(x > y, x, y) + 1": 4,
		"if(x < 0, sqrt(-x), if(y == 2, 7, 8))": 7, "x < 0 and ln(-x) > 1": 0, "x > 0 or ln(-x) > 1": 1,
		"ln(-x) > 1": nan, "if(ln(-x), 1, 2)": nan, "not ln(-x)": nan, "x > 0 and ln(-x)": nan,
	} {
		got, _, err := evaluate(text, 3, 2)
		if err != nil || got != want && !(math.IsNaN(got) && math.IsNaN(want)) {
			t.Errorf("%s: got %v, %v", text, got, err)
		}
	}
	if _, slopes, _ := evaluate("if(x > y, x*y, sqrt(x - 3))", 3, 2); !slices.Equal(slopes, []float64{2, 3}) {
		t.Errorf("the branch that is not taken has a say in the slopes %v", slopes)
	}
}

func TestADeclaredNameKeepsItsMeaning(t *testing.T) {
	p := New([]string{"not", "and", "or", "if"}, 0)
	if err := p.Add("not - and * or + if + if(and and or, 100, 0)"); err != nil {
		t.Fatal(err)
	}
	cells, results := make([]float64, p.Cells()), make([]float64, 1)
	copy(cells, []float64{1, 2, 3, 4})
	p.Run(cells, results)
	if results[0] != 99 {
		t.Errorf("got %v", results[0])
	}
}

func TestMistakesAreNamed(t *testing.T) {
	for text, want := range map[string]string{
		"": "ends too soon", "x +": "ends too soon", "2x": `"x" is not expected`, "(x": "not closed", "z": `"z" is not known`,
		"foo(x)": "no function", "hypot(x)": "takes 2", "x % 2": `"%" is not expected`, "1/0": "not a finite", "*x": "stands where",
		"x = 1": "compare with ==", "0 < x < 1": "cannot be chained", "if(x, 1)": "takes 3", "x && y": "write and",
		"(x * 1,5)":                      "decimal mark",
		strings.Repeat("(", MaxLength+1): "longer than",
	} {
		if _, _, err := evaluate(text, 1, 1); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%.20q: got %v", text, err)
		}
	}
}

func randomExpression(rng *rand.Rand, depth int) string {
	if depth == 0 {
		return []string{"x", "y", "0.7", "2"}[rng.IntN(4)]
	}
	a, b := randomExpression(rng, depth-1), randomExpression(rng, rng.IntN(depth))
	names := slices.Sorted(maps.Keys(functions))
	switch name := names[rng.IntN(len(names))]; {
	case rng.IntN(2) == 0:
		return fmt.Sprintf("(%s %c %s)", a, "+-*/^"[rng.IntN(5)], b)
	case functions[name].arguments == 1:
		return fmt.Sprintf("%s(%s)", name, a)
	default:
		return fmt.Sprintf("%s(%s, %s)", name, a, b)
	}
}

func TestDerivativesEqualSmallDifferences(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 14))
	compared := 0
	for range 5000 {
		text, x, y := randomExpression(rng, 3), rng.Float64(), 2*rng.Float64()
		v, slopes, err := evaluate(text, x, y)
		difference := func(h float64) float64 {
			above, _, _ := evaluate(text, x+h, y)
			below, _, _ := evaluate(text, x-h, y)
			return (above - below) / (2 * h)
		}
		// Where two steps disagree, the function is not smooth enough for a difference to be the judge.
		want := difference(1e-6)
		if err != nil || !(math.Abs(v) < 1e3 && math.Abs(want-difference(1e-5)) < 1e-6) {
			continue
		}
		compared++
		if !(math.Abs(slopes[0]-want) < 1e-5) && !math.IsNaN(slopes[0]) {
			t.Errorf("%s at %v, %v: got %v, want %v", text, x, y, slopes[0], want)
		}
	}
	if compared < 2500 {
		t.Errorf("only %d were compared", compared)
	}
}
