package datafile

import (
	"bytes"
	"math"
	"time"
)

// timeSample counts the ways in which the cells of a column could be times.
type timeSample struct {
	name  string
	key   string
	hint  hint
	unit  time.Duration // as the name or the row of units states it
	first []byte

	cells, numbers        int
	dates, datesWithClock int
	clocks                int
	unix, compact, serial int
	rounded               int // numbers such as 1.71793E+09
	rises, falls, repeats int
	last, high            float64
	decimals, width       int // the most that any number has
	varied                bool
}

// Days since 1900 in this range are the years 1954 to 2119. Smaller numbers are more likely seconds.
const firstSerial, lastSerial = 20_000, 80_000

func (s *timeSample) most(count int) bool { return count > 0 && 2*count >= s.cells }
func (s *timeSample) all(count int) bool  { return count > 0 && 10*count >= 9*s.numbers }

// step returns the resolution of a column of days. The eighth decimal is about a millisecond.
func (s *timeSample) step() time.Duration {
	if s.decimals >= 8 {
		return time.Millisecond
	}
	return time.Second
}

func (s *timeSample) monotonic() bool {
	return s.rises+s.falls > 0 && 20*min(s.rises, s.falls) <= s.rises+s.falls
}

// sampleTimes looks at the first rows, as many as given.
func (t *table) sampleTimes(limit int) ([]timeSample, error) {
	samples := make([]timeSample, len(t.header))
	for i, name := range t.header {
		s := &samples[i]
		s.name, s.key = t.names[i], nameKey(name)
		if s.hint, s.unit = timeHint(name); s.unit == 0 {
			_, s.unit = timeHint(t.below[i])
		}
	}
	var numbers numberParser
	var times timeParser
	rows := t.rows()
	for n := 0; n < limit && rows.next(); n++ {
		for i, cell := range rows.cells {
			// Past the first rows, only a column that may yet be the time is worth the work.
			if s := &samples[i]; rows.problem == nil && (s.cells < sampleRows || s.hint != noHint || partNames[s.key] == hourPart) {
				s.add(cell, &numbers, &times)
			}
		}
	}
	return samples, rows.err
}

func (s *timeSample) add(cell []byte, numbers *numberParser, times *timeParser) {
	shape := numbers.scan(cell)
	if shape == missing {
		return
	}
	if s.cells++; s.first == nil {
		s.first = bytes.Clone(cell)
	}
	s.varied = s.varied || !bytes.Equal(cell, s.first)
	c, ok := times.parse(cell)
	isDate := ok && c.isDate()
	if shape.isNumber() {
		if isDate && c.date[0] >= 1800 && c.date[0] < 2100 {
			s.compact++
		}
		s.addNumber(bareWhole(numbers.plain), numbers.value())
	} else if isDate {
		if s.dates++; c.clock != 0 {
			s.datesWithClock++
		}
	}
	if _, ok := times.parseClock(cell); ok && shape != whole {
		s.clocks++
	}
}

func (s *timeSample) addNumber(text []byte, v float64) {
	switch s.numbers++; {
	case s.numbers == 1:
	case v > s.last:
		s.rises++
	case v < s.last:
		s.falls++
	default:
		s.repeats++
	}
	s.last, s.high, s.width = v, math.Max(s.high, v), max(s.width, len(text))
	if mark := bytes.IndexByte(text, '.'); mark >= 0 && v != math.Trunc(v) {
		s.decimals = max(s.decimals, len(text)-mark-1)
	}
	if exponent := bytes.IndexAny(text, "eE"); exponent >= 0 && exponent <= len("1.71793") && v > 1e8 {
		s.rounded++
	}
	if isUnixSized(v) {
		s.unix++
	} else if v >= firstSerial && v < lastSerial {
		s.serial++
	}
}
