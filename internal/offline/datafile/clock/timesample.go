package clock

import (
	"bytes"
	"math"
	"time"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/naming"
)

// Sample counts the ways in which the cells of a column could be times.
type Sample struct {
	name     string
	key      string
	hint     naming.Hint
	unit     time.Duration // as the name or the row of units states it
	first    []byte
	previous []byte

	cells, numbers        int
	dates, datesWithClock int
	clocks                int
	unix, compact, serial int
	rounded               int // numbers such as 1.71793E+09
	unset                 int // dates that a clock shows until it is set
	zeros                 int
	changes               int // cells that differ from the one before
	rises, falls, repeats int
	last, high            float64
	decimals, width       int // the most that any number has
	varied                bool
	isPassedOver          bool
}

// half reports whether count is at least half of the cells.
func (s *Sample) half(count int) bool { return count > 0 && 2*count >= s.cells }

// nearlyAll reports whether count is at least nine in ten of the numbers.
func (s *Sample) nearlyAll(count int) bool { return count > 0 && 10*count >= 9*s.numbers }

// step returns the resolution of a column of days. The eighth decimal is about a millisecond.
func (s *Sample) step() time.Duration {
	if s.decimals >= 8 {
		return time.Millisecond
	}
	return time.Second
}

func (s *Sample) monotonic() bool {
	return s.rises+s.falls > 0 && 20*min(s.rises, s.falls) <= s.rises+s.falls
}

// Clocks that have not been set start on these days.
var unixEpoch, gpsEpoch = [3]int{1970, 1, 1}, [3]int{1980, 1, 6}

func (s *Sample) add(cell []byte, numbers *number.Parser, times *datetime.Parser) {
	shape := numbers.Scan(cell)
	if shape == number.Missing {
		return
	}
	s.cells++
	if s.first == nil {
		s.first = bytes.Clone(cell)
	}
	s.varied = s.varied || !bytes.Equal(cell, s.first)
	if s.cells > 1 && !bytes.Equal(cell, s.previous) {
		s.changes++
	}
	s.previous = append(s.previous[:0], cell...)
	c, ok := times.Parse(cell)
	isDate := ok && c.IsDate()
	if shape.IsNumber() {
		if ok && c.IsLikelyDate() {
			s.compact++
		}
		s.addNumber(lex.BareWhole(numbers.Plain), numbers.Value())
	} else if isDate {
		s.dates++
		if c.Date == unixEpoch || c.Date == gpsEpoch {
			s.unset++
		}
		if c.Clock != 0 {
			s.datesWithClock++
		}
	}
	if _, ok := times.ParseClock(cell); ok && shape != number.Whole {
		s.clocks++
	}
}

func (s *Sample) addNumber(text []byte, v float64) {
	s.numbers++
	switch {
	case s.numbers == 1:
	case v > s.last:
		s.rises++
	case v < s.last:
		s.falls++
	default:
		s.repeats++
	}
	s.last = v
	if v == 0 {
		s.zeros++
	}
	s.high = math.Max(s.high, v)
	s.width = max(s.width, len(text))
	if mark := bytes.IndexByte(text, '.'); mark >= 0 && v != math.Trunc(v) {
		s.decimals = max(s.decimals, len(text)-mark-1)
	}
	if exponent := bytes.IndexAny(text, "eE"); exponent >= 0 && exponent <= len("1.71793") && v > 1e8 {
		s.rounded++
	}
	if datetime.IsUnixSized(v) {
		s.unix++
	} else if v >= datetime.FirstSerial && v < datetime.LastSerial {
		s.serial++
	}
}

// sampleTimes looks at the first rows, as many as limit.
func sampleTimes(h Heading, rows RowVisitor, limit int) ([]Sample, error) {
	samples := make([]Sample, len(h.Header))
	for i, name := range h.Header {
		s := &samples[i]
		s.name = h.Names[i]
		s.key = naming.Key(name)
		s.hint, s.unit = naming.TimeHint(name)
		if s.unit == 0 {
			_, s.unit = naming.TimeHint(h.Below[i])
		}
	}
	var numbers number.Parser
	var times datetime.Parser
	err := rows(limit, func(cells [][]byte) {
		for i, cell := range cells {
			// Past the first rows, only a column that may yet be the time is worth the work.
			s := &samples[i]
			mayBeTime := s.hint != naming.NoHint || naming.PartNames[s.key] != naming.NoPart ||
				s.dates+s.unix+s.compact > 0 || s.clocks > 0 && !s.HoldsNumbers()
			if s.cells < sampleRows || mayBeTime {
				s.add(cell, &numbers, &times)
			}
		}
	})
	return samples, err
}

// HoldsNumbers reports whether most cells of the column are numbers.
func (s *Sample) HoldsNumbers() bool { return s.half(s.numbers) }

// IsNumericTime reports whether the column is named as a time, and its numbers are the size of one.
func (s *Sample) IsNumericTime() bool {
	// A clock that has not been set gives zeros.
	isUnix := s.unix > 0 && s.nearlyAll(s.unix+s.zeros)
	return s.hint != naming.NoHint && (isUnix || s.nearlyAll(s.compact))
}

// IsRisingTime reports whether the column's numbers are the size of times, and pass through many values in order.
func (s *Sample) IsRisingTime() bool {
	const fewestSteps = 10
	return (s.nearlyAll(s.unix) || s.nearlyAll(s.compact)) && s.monotonic() && s.rises+s.falls >= fewestSteps
}
