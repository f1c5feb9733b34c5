// Package convert turns the number that a sensor has sent into the quantity that it stands for.
package convert

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"

	"fleetfilter/internal/group/expr"
)

// Conversion is a formula or a table. It never changes, so all series of an entry share one.
type Conversion struct {
	program *expr.Program // nil for a table
	points  []Point       // in rising order of what is sent
	text    string        // It is equal for two conversions that say the same.
}

// Point is one row of a table.
type Point struct{ Sent, Meant float64 }

// Formula returns the conversion by an expression of x.
func Formula(text string) (*Conversion, error) {
	program := expr.New([]string{"x"}, 1)
	if err := program.Add(text); err != nil {
		return nil, err
	}
	if !program.Uses(0) {
		return nil, errors.New("it does not use x, the number as it was sent")
	}
	return &Conversion{program: program, text: expr.Normalized(text)}, nil
}

// Table returns the conversion that draws straight lines between points. They may come in rising or falling order.
func Table(points []Point) (*Conversion, error) {
	if len(points) < 2 {
		return nil, errors.New("it needs at least two points")
	}
	points = slices.Clone(points)
	if points[0].Sent > points[len(points)-1].Sent {
		slices.Reverse(points)
	}
	for i := 1; i < len(points); i++ {
		if points[i].Sent <= points[i-1].Sent {
			return nil, fmt.Errorf("the numbers as sent must all rise or all fall, and %v and %v do not",
				points[i-1].Sent, points[i].Sent)
		}
	}
	return &Conversion{points: points, text: fmt.Sprint(points)}, nil
}

// Equal reports whether two conversions say the same. Either may be nil, which stands for none.
func (c *Conversion) Equal(other *Conversion) bool {
	return c == other || c != nil && other != nil && c.text == other.text
}

// Converter holds the memory that a formula needs, so that nothing is allocated. The zero value is ready.
type Converter struct {
	cells, slopes []float64
	result        [1]float64
}

// Value returns what a number means. That is NaN outside a table, or if a formula gives nothing finite.
func (w *Converter) Value(c *Conversion, sent float64) float64 {
	if math.IsNaN(sent) {
		return sent
	}
	if c.program == nil {
		meant, _ := c.interpolate(sent)
		return meant
	}
	w.run(c.program, sent)
	if math.IsInf(w.result[0], 0) {
		return math.NaN()
	}
	return w.result[0]
}

// Slope returns the conversion's derivative at a number.
func (w *Converter) Slope(c *Conversion, sent float64) float64 {
	if c.program == nil {
		_, slope := c.interpolate(sent)
		return slope
	}
	w.run(c.program, sent)
	w.slopes = append(w.slopes[:0], make([]float64, len(w.cells))...)
	c.program.Differentiate(w.cells, w.slopes, w.result[:])
	return w.result[0]
}

func (w *Converter) run(program *expr.Program, sent float64) {
	w.cells = slices.Grow(w.cells[:0], program.Cells())[:program.Cells()]
	w.cells[0] = sent
	program.Run(w.cells, w.result[:])
}

func (c *Conversion) interpolate(sent float64) (meant, slope float64) {
	if !(sent >= c.points[0].Sent && sent <= c.points[len(c.points)-1].Sent) {
		return math.NaN(), math.NaN()
	}
	place, isExact := slices.BinarySearchFunc(c.points, sent, func(p Point, sent float64) int {
		return cmp.Compare(p.Sent, sent)
	})
	upper := c.points[max(place, 1)]
	lower := c.points[max(place, 1)-1]
	slope = (upper.Meant - lower.Meant) / (upper.Sent - lower.Sent)
	if isExact {
		return c.points[place].Meant, slope
	}
	return lower.Meant + slope*(sent-lower.Sent), slope
}
