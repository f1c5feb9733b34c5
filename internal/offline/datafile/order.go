package datafile

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"fleetfilter/internal/offline/datafile/source"
	"fleetfilter/internal/record"
)

// deliver streams a file that is in order, and sorts any other in memory.
func (j *job) deliver(r reader, emit emitFunc) error {
	order := r.Order()
	if j.KeepOrder || !order.Unsorted && !order.NewestFirst {
		j.src.Progress.Stage(source.Surveyed, 1)
		return r.Scan(emit)
	}
	if order.Readings > maxSorted {
		return fmt.Errorf("the rows are not in time order, and more than %d readings cannot be sorted; "+
			"give --keep-order, or fewer columns with --column", maxSorted)
	}
	if order.NewestFirst {
		j.report.Tell("the rows are newest first, and were put in time order; --keep-order leaves them as they are")
	} else if !order.Timeless {
		j.report.Tell("the rows were put in time order; --keep-order leaves them as they are")
	}
	s := sorter{reversed: order.NewestFirst, entries: make([]entry, 0, order.Readings), index: map[shared]int32{}}
	j.src.Progress.Stage(source.Surveyed, source.Collected)
	if err := r.Scan(s.add); err != nil {
		return err
	}
	j.src.Progress.Stage(source.Collected, 1)
	return s.drain(j.src.Progress, emit)
}

type seriesName struct{ sensor, field string }

// shared is all of a reading that many have in common.
type shared struct {
	seriesName
	sent record.Sent
}

// entry is a reading with no pointers, which the garbage collector need not visit.
type entry struct {
	ts              int64
	value, variance float64 // the variance is NaN if there is none
	line            int64   // negated if the file is newest first
	place, series   int32
}

type sorter struct {
	reversed bool
	entries  []entry
	names    []shared
	index    map[shared]int32
}

func (s *sorter) add(line int, r *record.Reading) error {
	name := shared{seriesName{r.Sensor, r.Field}, r.Sent}
	series, ok := s.index[name]
	if !ok {
		series = int32(len(s.names))
		s.index[name] = series
		s.names = append(s.names, name)
	}
	e := entry{ts: r.TS, value: r.Value, variance: math.NaN(), line: int64(line), series: series}
	if r.HasVariance {
		e.variance = r.Variance
	}
	if s.reversed {
		e.line = -e.line
	}
	if n := len(s.entries); n > 0 && s.entries[n-1].line == e.line {
		e.place = s.entries[n-1].place + 1
	}
	s.entries = append(s.entries, e)
	return nil
}

func (s *sorter) drain(p *source.Progress, emit emitFunc) error {
	slices.SortFunc(s.entries, func(a, b entry) int {
		if a.ts != b.ts {
			return cmp.Compare(a.ts, b.ts)
		}
		return cmp.Or(cmp.Compare(a.line, b.line), cmp.Compare(a.place, b.place))
	})
	var r record.Reading
	for i, e := range s.entries {
		name := s.names[e.series]
		r = record.Reading{Sensor: name.sensor, Field: name.field, TS: e.ts, Value: e.value, Sent: name.sent}
		if !math.IsNaN(e.variance) {
			r.Variance = e.variance
			r.HasVariance = true
		}
		if err := emit(int(e.line), &r); err != nil {
			return err
		}
		if i%4096 == 0 || i == len(s.entries)-1 {
			p.Reached(int64(i+1), int64(len(s.entries)))
		}
	}
	return nil
}

// maxSorted bounds the readings of a file that is not in time order.
const maxSorted = 100_000_000
