package datafile

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
)

// survey is what one pass over all the rows of a table found.
type survey struct {
	columns []census
	series  *seriesIndex
	dates   dateTrial

	rows, dated, wide, short, comments int
	firstWide, firstShort              int // lines
	firstUndated                       string
	strangeZone                        string
}

// census counts what the cells of a column hold.
type census struct {
	shapes      [numShapes]int
	doubtful    string // the first number whose mark may set off thousands, with its line
	hundreds    bool   // some whole number has three digits
	unit        string // the first that followed a number
	withUnit    int
	counter     rowCounter
	label       []byte // the last text
	labelChange int
}

func (c *census) numbers() (n int) {
	for _, count := range c.shapes[whole:] {
		n += count
	}
	return n
}

func (c *census) isWhole() bool { return c.counter.count > 0 && c.counter.count == c.numbers() }

func (c *census) add(line int, cell []byte, numbers *numberParser) {
	s := numbers.scan(cell)
	c.shapes[s]++
	switch {
	case (s == point || s == comma) && len(bareWhole(cell)) < len(cell):
		c.counter.add(numbers.value())
	case s == whole:
		c.counter.add(numbers.value())
		c.hundreds = c.hundreds || len(numbers.plain) == 3 && isDigit(numbers.plain[0])
	case s >= pointOrGap && c.doubtful == "":
		c.doubtful = fmt.Sprintf("line %d: %s", line, quote(cell))
	case s == notNumber && !bytes.Equal(cell, c.label):
		c.label = append(c.label[:0], cell...)
		c.labelChange++
	}
	if s.isNumber() && len(numbers.unit) > 0 {
		if c.unit == "" {
			c.unit = string(numbers.unit)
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
	switch c.count++; {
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

// survey reads all the rows, telling series apart by the given key columns.
func (t *table) survey(keys seriesKeys) (*survey, error) {
	s := &survey{columns: make([]census, len(t.header)), series: newSeriesIndex(keys)}
	s.dates.lines = []*timeline{{zone: t.zone, zoneGiven: t.Timezone != nil, dateOrder: t.DateOrder}}
	var counted []int
	for i := range s.columns {
		if !t.isTime(i) {
			counted = append(counted, i)
		}
	}
	var numbers numberParser
	t.src.progress.stage(0, surveyed)
	rows := t.rows()
	for rows.next() {
		if s.noteRow(rows); rows.problem != nil {
			continue
		}
		series, err := s.series.find(rows.cells)
		if errors.Is(err, errManySeries) {
			return nil, err
		}
		// A row with no time, such as one of totals, says nothing of its columns.
		if s.date(t.timing, rows, series) {
			for _, i := range counted {
				s.columns[i].add(rows.line, rows.cells[i], &numbers)
			}
		}
	}
	s.comments = rows.comments
	return s, rows.err
}

func (s *survey) noteRow(row *rowReader) {
	switch s.rows++; {
	case row.problem == errWideRow || row.problem == errShortRow:
		if s.wide++; s.wide == 1 {
			s.firstWide = row.line
		}
	case row.short && row.problem == nil:
		if s.short++; s.short == 1 {
			s.firstShort = row.line
		}
	}
}

func (s *survey) date(timing *timing, row *rowReader, series int) bool {
	if timing == nil {
		s.dates.lines[0].tick(series)
		s.dated++
		return true
	}
	var c civil
	at, isInstant, err := timing.read(row.cells, &c)
	if err == nil && isInstant {
		for _, line := range s.dates.lines {
			line.record(series, at)
		}
	} else if err == nil {
		err = s.dates.place(row.line, series, &c, timing.text(row.cells))
	}
	switch {
	case err == nil:
		s.dated++
	case err == errStrangeZone && s.strangeZone == "":
		s.strangeZone = fmt.Sprintf("line %d: %s", row.line, timeProblem(timing.text(row.cells), err))
	case s.firstUndated == "":
		s.firstUndated = fmt.Sprintf("line %d: %s", row.line, timeProblem(timing.text(row.cells), err))
	}
	return err == nil
}

func timeProblem(text []byte, err error) string {
	if err == errNoTime {
		return "the row has no time"
	}
	return fmt.Sprintf("the time %s cannot be read: %v", quote(text), err)
}

// check refuses a table whose rows do not bear out its layout.
func (s *survey) check(t *table) error {
	switch {
	case s.rows == 0:
		return fmt.Errorf("%w: no row holds numbers", errNoReadings)
	case 2*s.wide > s.rows && t.delimiter == ',':
		return fmt.Errorf("line %d and most other rows have more cells than the header's %d; decimal commas need quotes or another delimiter, or else give --header-line or --no-header",
			s.firstWide, len(t.header))
	case 2*s.wide > s.rows:
		return fmt.Errorf("line %d and most other rows do not have the header's %d cells; give --delimiter, --header-line or --no-header", s.firstWide, len(t.header))
	case s.strangeZone != "":
		return errors.New(s.strangeZone)
	case s.dated == 0 && s.firstUndated != "":
		return fmt.Errorf("%s; give --time-format, --date-order or --time-column", s.firstUndated)
	}
	return nil
}

// clashes counts the rows whose time repeats or goes against that of their series' last row.
func (s *survey) clashes() int {
	best := slices.MinFunc(s.dates.lines, func(a, b *timeline) int { return a.failed + a.disorder() - b.failed - b.disorder() })
	return best.repeats + best.disorder()
}
