package table

import (
	"bytes"
	"fmt"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/report"
)

// census counts what the cells of a column hold.
type census struct {
	shapes      [number.NumShapes]int
	doubtful    string // the first number whose mark may set off thousands, with its line
	hundreds    bool   // some whole number has three digits
	unit        string // the first that followed a number
	withUnit    int
	counter     rowCounter
	digits      digitCensus
	label       []byte // the last text
	labelChange int
}

func (c *census) numbers() (n int) {
	for _, count := range c.shapes[number.Whole:] {
		n += count
	}
	return n
}

func (c *census) isWhole() bool { return c.counter.count > 0 && c.counter.count == c.numbers() }

func (c *census) add(line int, cell []byte, numbers *number.Parser) {
	s := numbers.Scan(cell)
	c.shapes[s]++
	if s != number.Missing {
		c.digits.add(cell)
	}
	switch {
	case (s == number.Point || s == number.Comma) && len(lex.BareWhole(cell)) < len(cell):
		c.counter.add(numbers.Value())
	case s == number.Whole:
		c.counter.add(numbers.Value())
		c.hundreds = c.hundreds || len(numbers.Plain) == 3 && lex.IsDigit(numbers.Plain[0])
	case s.IsInDoubt() && c.doubtful == "":
		c.doubtful = fmt.Sprintf("line %d: %s", line, report.Quote(cell))
	case s == number.NotNumber && !bytes.Equal(cell, c.label):
		c.label = append(c.label[:0], cell...)
		c.labelChange++
	}
	if s.IsNumber() && len(numbers.Unit) > 0 {
		if c.unit == "" {
			c.unit = string(numbers.Unit)
		}
		c.withUnit++
	}
}

// mayHoldValues reports whether the column has a number, or has only missing values.
func (c *census) mayHoldValues() bool {
	return c.numbers() > 0 || c.shapes[number.Missing] > 0 && c.shapes[number.NotNumber] == 0
}

// holdsLabels tells a column of text from a column of readings in which one word for a fault keeps coming back.
func (c *census) holdsLabels() bool {
	return c.numbers() == 0 || c.shapes[number.NotNumber] > c.numbers() && c.labelChange > c.numbers()
}
