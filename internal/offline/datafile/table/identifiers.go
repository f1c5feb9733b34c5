package table

import (
	"errors"
	"slices"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/meter"
	"fleetfilter/internal/offline/datafile/clock"
)

// This file finds the columns whose numbers label something, as a meter's number does.

// The lengths from which numbers that keep coming back are taken for labels.
const (
	shortestLabel     = 6  // if the column's name or a guard against spreadsheets also suggests it
	shortestSureLabel = 16 // even if the column holds several of them, since no total grows so large
)

// These bound the memory for a column of long readings, which all differ.
const mostNumberLabels, longestLabel = 2000, 40

// faultCodes are long numbers that a broken sensor gives in every row.
var faultCodes = []string{"2147483647", "4294967295", "9999999999"}

// digitCensus follows a column for as long as it holds only long runs of digits.
type digitCensus struct {
	isRuledOut bool
	isGuarded  bool // They are written as ="123" or '123.
	count      int
	shortest   int
	distinct   map[string]bool
}

func (c *digitCensus) add(cell []byte) {
	if c.isRuledOut {
		return
	}
	digits := bareLabel(cell)
	if length := meter.Digits(digits); length < shortestLabel || length > longestLabel || len(c.distinct) > mostNumberLabels {
		*c = digitCensus{isRuledOut: true}
		return
	}
	if c.count == 0 {
		*c = digitCensus{isGuarded: !lex.IsDigit(cell[0]), shortest: len(digits), distinct: map[string]bool{}}
	}
	c.count++
	c.shortest = min(c.shortest, len(digits))
	if !c.distinct[string(digits)] {
		c.distinct[string(digits)] = true
	}
}

func (c *digitCensus) repeats() bool { return c.count > 0 && 2*len(c.distinct) <= c.count }

// bareLabel returns a cell without what spreadsheets and pandas put around a number.
func bareLabel(cell []byte) []byte {
	if inner := lex.Unguard(cell); len(inner) < len(cell) && meter.Digits(inner) > 0 {
		return inner
	}
	return lex.BareWhole(cell)
}

// holdsMeterNumbers reports whether each number of a column is surely that of a meter or the like.
func (t *Table) holdsMeterNumbers(s *survey, i int) bool {
	digits := &s.columns[i].digits
	switch meter.NamingOf(t.header[i]) {
	case meter.Number:
		return true
	case meter.NumberIfLong:
		return digits.shortest >= meter.LongDigits
	case meter.Amount, meter.AccountNumber:
		return false
	}
	// A clock that ticks slower than the rows come repeats long numbers too.
	isClock := t.samples != nil && t.samples[i].IsRisingTime()
	return digits.repeats() && digits.shortest >= shortestSureLabel && !isClock
}

// mayHoldLabels reports whether a column's numbers are labels rather than a total that seldom moves.
// That is so if there is only one of them, or if they explain why times repeat.
func (t *Table) mayHoldLabels(s *survey, i int) bool {
	digits := &s.columns[i].digits
	naming := meter.NamingOf(t.header[i])
	isSuggested := naming != meter.Nothing || digits.isGuarded || digits.shortest >= meter.LongDigits
	return digits.repeats() && naming != meter.Amount && isSuggested
}

// holdsNumberLabels reports whether a column's numbers are labels, and so no readings.
func (t *Table) holdsNumberLabels(i int) bool {
	distinct := t.found.columns[i].digits.distinct
	isConstant := len(distinct) == 1 && !slices.ContainsFunc(faultCodes, func(code string) bool { return distinct[code] })
	return meter.NamingOf(t.header[i]) == meter.AccountNumber ||
		t.holdsMeterNumbers(t.found, i) || isConstant && t.mayHoldLabels(t.found, i)
}

// hasNumberLabels reports whether any column holds such labels. It is a column of numbers all the same,
// so that the readings beside it in a table with no header are named by their place.
func (t *Table) hasNumberLabels() bool {
	for i := range t.header {
		if !t.isTime(i) && t.holdsNumberLabels(i) {
			return true
		}
	}
	return false
}

// splitByMeter keeps the meters of a file apart. A number that splits no series is only a detail, and names nothing.
func (t *Table) splitByMeter(plain *survey) (*survey, error) {
	for i := range plain.columns {
		isKey := slices.Contains(plain.series.keys, i)
		isConstant := len(plain.columns[i].digits.distinct) == 1
		if isKey || isConstant || !t.isFree(i) || i == t.valueColumn() || !t.holdsMeterNumbers(plain, i) {
			continue
		}
		s, err := t.survey(plain.series.with(i))
		if errors.Is(err, clock.ErrManySeries) {
			break
		}
		if err != nil {
			return nil, err
		}
		hasSeveral := plain.series.sensor >= 0 || s.series.sensors() > 1
		if hasSeveral && s.series.count() > max(plain.series.count(), 1) {
			return s, nil
		}
		break // Each trial costs a pass over the file.
	}
	return plain, nil
}
