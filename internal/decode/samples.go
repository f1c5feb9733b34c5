package decode

import (
	"slices"
	"strconv"

	"fleetfilter/internal/decode/lex"
)

// A list of dated samples is one series, whose name has no index. It comes in three shapes.

// isListOfSamples reports whether each element of an array is an object with a time of its own, and all are of one
// source.
func (d *Decoder) isListOfSamples(array int, outer stamp) bool {
	d.instants = d.instants[:0]
	var source uint64
	for element, n := range d.json.children(array) {
		if n.kind != objectNode {
			return false
		}
		if element == array+1 {
			source = d.json.sourceHash(element)
		}
		at, hasTime := d.sampleTime(element, outer)
		if !hasTime || d.json.sourceHash(element) != source {
			return false
		}
		d.instants = append(d.instants, at)
	}
	return areDistinct(d.instants)
}

// areDistinct sorts the times that it is given.
func areDistinct(times []int64) bool {
	slices.Sort(times)
	return len(times) > 0 && len(slices.Compact(times)) == len(times)
}

// sampleTime returns an object's own time as it is written, before any rule about clocks.
func (d *Decoder) sampleTime(object int, outer stamp) (at int64, hasTime bool) {
	var best uint8
	for _, n := range d.json.children(object) {
		rank := d.timeRank(n, &dating{outer: outer, isSample: true, countsCreatedAt: true})
		if rank == 0 || hasTime && rank >= best {
			continue
		}
		if ns, ok := d.calendarTime(n); ok && !isCounter(n, ns, outer) {
			at = ns
			hasTime = true
			best = rank
		}
	}
	return at, hasTime
}

// isListOfTimedValues reports whether each element of an array is a time with values, as [time, value] is.
func (d *Decoder) isListOfTimedValues(array int) bool {
	if d.json.nodes[array].kind != arrayNode {
		return false
	}
	d.instants = d.instants[:0]
	hasOnlyPairs := true
	for element := range d.json.children(array) {
		timeNode, at := d.timeInRow(element)
		if timeNode < 0 {
			return false
		}
		hasOnlyPairs = hasOnlyPairs && d.json.count(element) == 2
		d.instants = append(d.instants, at)
	}
	// A clock that counts seconds may date two samples alike. Longer rows of one time are rather of several sources.
	isCoarse := hasOnlyPairs && len(d.instants) > 0 && slices.Min(d.instants) != slices.Max(d.instants)
	return isCoarse || areDistinct(d.instants)
}

// timeInRow returns the element that dates a row, or -1. It is the first, or else the second of two if that is recent.
func (d *Decoder) timeInRow(row int) (timeNode int, at int64) {
	first := row + 1
	if n := &d.json.nodes[row]; n.kind != arrayNode || int(n.end) <= first+1 {
		return -1, 0
	}
	if at, isTime := d.calendarTime(&d.json.nodes[first]); isTime {
		return first, at
	}
	if at, isTime := d.calendarTime(&d.json.nodes[first+1]); isTime && d.json.isPair(row) && d.isRecent(at) {
		return first + 1, at
	}
	return -1, 0
}

// isTimedValue reports whether an array is one recent time and its value, as Prometheus gives them.
func (d *Decoder) isTimedValue(array int) bool {
	timeNode, at := d.timeInRow(array)
	if timeNode != array+1 || !d.json.isPair(array) || !d.isRecent(at) {
		return false
	}
	_, isSpan := d.calendarTime(&d.json.nodes[array+2])
	return !isSpan
}

// isPair reports whether an array holds two plain values.
func (p *parser) isPair(array int) bool {
	return int(p.nodes[array].end) == array+3 && p.nodes[array+1].isLeaf()
}

func (w *walk) timedValues(array int, outer *scope) {
	for row := range w.json.children(array) {
		w.timedRow(row, *outer)
	}
}

func (w *walk) timedRow(row int, s scope) {
	timeNode, _ := w.timeInRow(row)
	s.source = w.json.nodes[row].text
	s.at = w.timeOf(&w.json.nodes[timeNode], s.at)
	isPair := w.json.count(row) == 2
	var digits [20]byte
	position := int64(0)
	for i := range w.json.children(row) {
		switch {
		case i == timeNode:
		case isPair:
			w.value(i, &s, mustBeValue)
		default:
			w.member(i, strconv.AppendInt(digits[:0], position, 10), &s)
		}
		position++
	}
}

// timeColumn returns the member of an object that is a column of times, or -1.
func (w *walk) timeColumn(object int, outer stamp, isRoot bool) int {
	dates := -1 // A column under a key such as date counts only if there is no other.
	for i, n := range w.json.children(object) {
		if n.kind != arrayNode || !w.mayBeTimeColumn(n) {
			continue
		}
		// With no time around them, columns under a sure key used to be rejected, so by-place has no name to keep.
		hasNoOldName := n.isSureTime() && !outer.isDevice()
		isAllowed := isRoot || hasNoOldName || !w.byPlace()
		switch {
		case !isAllowed || !w.holdsOnlyTimes(i):
		case !n.isDateKey || len(w.input.TimeField) > 0:
			return i
		case dates < 0 && w.datesObject(&w.json.nodes[w.json.nodes[i].end-1], outer, true):
			dates = i
		}
	}
	return dates
}

func (d *Decoder) mayBeTimeColumn(n *node) bool {
	if len(d.input.TimeField) > 0 {
		return len(d.input.TimeField) == 1 && lex.IsWord(n.key, d.input.TimeField[0])
	}
	return n.timeRank > 0 || lex.IsWord(n.key, "times", "timestamps")
}

func (d *Decoder) holdsOnlyTimes(array int) bool {
	for _, n := range d.json.children(array) {
		if _, isTime := d.calendarTime(n); !isTime {
			return false
		}
	}
	return int(d.json.nodes[array].end) > array+1
}

func (w *walk) timesOf(column int, outer stamp) (times []stamp) {
	for _, n := range w.json.children(column) {
		n.isUTC = w.json.nodes[column].isUTC
		times = append(times, w.timeOf(n, outer))
	}
	return times
}

// isColumn reports whether an array holds so many plain values.
func (d *Decoder) isColumn(array, length int) bool {
	return int(d.json.nodes[array].end) == array+1+length && d.json.count(array) == length
}

func (w *walk) column(array int, s *scope) {
	for row, at := range s.columnTimes {
		s.at = at
		// A gap in a column of numbers is a missing value, but a column of text is no series.
		where := place(w.json.nodes[array+1+row].kind == nullNode)
		w.value(array+1+row, s, where)
	}
}
