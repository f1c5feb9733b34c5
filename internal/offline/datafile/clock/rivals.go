package clock

import (
	"math"
	"slices"

	"fleetfilter/internal/offline/datafile/naming"
)

// A logger with two clocks, such as its own and that of a GPS receiver, may leave gaps in one of them.

// candidate is one way to read the time of the rows.
type candidate struct {
	*Timing
	rank int
	kind int // the rank without what the column's name adds to it
}

func (f *timeFinder) candidate(t *Timing, h naming.Hint) candidate {
	c := candidate{Timing: t, rank: f.complete(t, h)}
	c.kind = c.rank
	if c.rank != undatedRank {
		c.kind -= int(h)
	}
	return c
}

// timesIn returns how many cells of a column hold a time, or a part of one.
func (f *timeFinder) timesIn(t *Timing, column int) int {
	s := &f.samples[column]
	switch {
	case column == t.stamp && t.form == textForm:
		return s.dates + s.unix - s.unset
	case column == t.stamp && t.form == unixForm && s.unix > 0:
		return s.unix
	case column == t.stamp && t.form == clockForm, column == t.clock && !s.HoldsNumbers():
		return s.clocks
	}
	return s.cells
}

// datedRows returns how many rows would have a time.
func (f *timeFinder) datedRows(t *Timing) int {
	rows := math.MaxInt
	for _, column := range t.Columns {
		rows = min(rows, f.timesIn(t, column))
	}
	return rows
}

// ticks returns how often the time changes from one row to the next.
func (f *timeFinder) ticks(t *Timing) (most int) {
	for _, column := range t.Columns {
		most = max(most, f.samples[column].changes)
	}
	return most
}

// choose returns the candidate of the highest rank, unless one that is as good but for its name dates more rows.
func (f *timeFinder) choose(candidates []candidate) *Timing {
	if len(candidates) == 0 {
		return nil
	}
	slices.SortStableFunc(candidates, func(a, b candidate) int { return b.rank - a.rank })
	first := candidates[0]
	best := first.Timing
	for _, rival := range candidates[1:] {
		// Two counts may have different starts, and the second is as likely a reading, such as a response time.
		isCount := rival.kind == countRank
		// A time that seldom changes, as that of the last calibration, is not that of the rows.
		if isCount || rival.kind < first.kind || 2*f.ticks(rival.Timing) < f.ticks(first.Timing) {
			continue
		}
		f.hasRivals = true
		if f.datedRows(rival.Timing) > f.datedRows(best) {
			best = rival.Timing
		}
	}
	for _, column := range first.Columns {
		f.samples[column].isPassedOver = !slices.Contains(best.Columns, column)
	}
	return best
}

// fullestClock returns the first of some columns with times of day, unless a later one has fewer gaps.
func (f *timeFinder) fullestClock(columns []int) int {
	f.hasRivals = f.hasRivals || len(columns) > 1
	first := &f.samples[columns[0]]
	best := columns[0]
	for _, column := range columns[1:] {
		if s := &f.samples[column]; s.clocks > f.samples[best].clocks && 2*s.changes >= first.changes {
			best = column
		}
	}
	return best
}

// IsPassedOver reports whether the column would have given the time, had another not had fewer gaps.
func (s *Sample) IsPassedOver() bool { return s.isPassedOver }
