package convert

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/interp"
)

func TestATableAgreesWithGonum(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 25))
	var w Converter
	for range 200 {
		var points []Point
		var xs, ys []float64
		for x := rng.NormFloat64(); len(xs) < 2 || rng.IntN(8) > 0; x += 0.01 + rng.ExpFloat64() {
			xs, ys = append(xs, x), append(ys, 100*rng.NormFloat64())
			points = append(points, Point{x, ys[len(ys)-1]})
		}
		if rng.IntN(2) == 0 {
			slices.Reverse(points)
		}
		table, err := Table(points)
		var lines interp.PiecewiseLinear
		if err != nil || lines.Fit(xs, ys) != nil {
			t.Fatal(err)
		}
		first, last := xs[0], xs[len(xs)-1]
		for _, x := range append(xs, first+rng.Float64()*(last-first)) {
			if got := w.Value(table, x); !(math.Abs(got-lines.Predict(x)) < 1e-9) {
				t.Fatalf("%v at %v: got %v, want %v", points, x, got, lines.Predict(x))
			}
		}
		if !math.IsNaN(w.Value(table, first-1e-9)) || !math.IsNaN(w.Value(table, last+1e-9)) {
			t.Fatalf("%v has a value outside", points)
		}
	}
}

func TestAFormulaGivesItsValueAndItsSlope(t *testing.T) {
	c, err := Formula("10 / (x - 4)")
	if err != nil {
		t.Fatal(err)
	}
	var w Converter
	if value, slope := w.Value(c, 6), w.Slope(c, 6); value != 5 || slope != -2.5 || !math.IsNaN(w.Value(c, 4)) {
		t.Errorf("got %v with the slope %v, and %v at the pole", value, slope, w.Value(c, 4))
	}
	if same, _ := Formula("10/(x-4)"); !c.Equal(same) || c.Equal(nil) {
		t.Error("only spaces must make no difference")
	}
}
