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
	switch {
	case (s == number.Point || s == number.Comma) && len(lex.BareWhole(cell)) < len(cell):
		c.counter.add(numbers.Value())
	case s == number.Whole:
		c.counter.add(numbers.Value())
		c.hundreds = c.hundreds || len(numbers.Plain) == 3 && lex.IsDigit(numbers.Plain[0])
	case s >= number.PointOrGap && c.doubtful == "":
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

// rowCounter recognises a column that numbers the rows.
type rowCounter struct {
	count, ups, downs, repeats int
	first, last                float64
}

func (c *rowCounter) add(v float64) {
	c.count++
	switch {
	case c.count == 1:
		c.first = v
	case v == c.last+1:
		c.ups++
	case v == c.last-1:
		c.downs++
	case v == c.last:
		c.repeats++
	}
	c.last = v
}

// isPlain reports whether the numbers were 1, 2, 3 and so on, or the same from 0, or backwards.
func (c *rowCounter) isPlain() bool {
	return c.count >= 3 && max(c.ups, c.downs) == c.count-1 && (min(c.first, c.last) == 0 || min(c.first, c.last) == 1)
}

// isRough allows gaps, fresh starts, and one number for the rows of several sensors.
func (c *rowCounter) isRough() bool {
	steps := max(c.ups, c.downs)
	return steps > 0 && 4*steps >= 3*(c.count-1-c.repeats)
}
