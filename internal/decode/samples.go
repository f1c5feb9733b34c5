package decode

import (
	"bytes"
	"slices"
	"strconv"

	"fleetfilter/internal/decode/lex"
)

// A list of dated samples is one series, whose name has no index. It comes in three shapes.

// isListOfSamples reports whether each element of an array is an object with a time of its own, and all are of one
// source.
func (d *Decoder) isListOfSamples(array int, outer stamp) bool {
	d.instants = d.instants[:0]
	first := array + 1
	for element, n := range d.json.children(array) {
		if n.kind != objectNode {
			return false
		}
		at, hasTime := d.sampleTime(element, outer)
		if !hasTime || !d.haveSameIdentifiers(first, element) {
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
		rank := d.timeRank(n, true)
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

// mostCompared bounds the members of two samples that are compared, so that the cost stays linear.
const mostCompared = 64

func (d *Decoder) haveSameIdentifiers(a, b int) bool {
	compared := 0
	for _, n := range d.json.children(b) {
		isName := n.kind == stringNode && (n.deviceRank > 0 || n.nameRank > 0)
		if !n.isLeaf() || n.isSerial || !n.isIdentifier && !isName {
			continue
		}
		isSame, looked := false, 0
		for _, other := range d.json.children(a) {
			looked++
			isSame = bytes.Equal(other.key, n.key) && bytes.Equal(other.text, n.text)
			if isSame || looked == mostCompared {
				break
			}
		}
		compared++
		if !isSame || compared > mostCompared {
			return false
		}
	}
	return true
}

// isListOfTimedValues reports whether each element of an array is a time with values after it, as [time, value] is.
func (d *Decoder) isListOfTimedValues(array int) bool {
	if d.json.nodes[array].kind != arrayNode {
		return false
	}
	d.instants = d.instants[:0]
	for element, n := range d.json.children(array) {
		first := element + 1
		if n.kind != arrayNode || int(n.end) <= first+1 {
			return false
		}
		at, isTime := d.calendarTime(&d.json.nodes[first])
		if !isTime {
			return false
		}
		d.instants = append(d.instants, at)
	}
	return areDistinct(d.instants)
}

func (w *walk) timedValues(array int, outer *scope) {
	var digits [20]byte
	for element, n := range w.json.children(array) {
		s := *outer
		s.source = n.text
		s.at = w.timeOf(&w.json.nodes[element+1], outer.at)
		isPair := w.json.count(element) == 2
		position := int64(0)
		for i := range w.json.children(element) {
			if position > 0 && isPair {
				w.value(i, &s, mustBeValue)
			} else if position > 0 {
				w.member(i, strconv.AppendInt(digits[:0], position, 10), &s)
			}
			position++
		}
	}
}

// timeColumn returns the member of an object that is a column of times, or -1.
func (w *walk) timeColumn(object int, outer stamp, isRoot bool) int {
	for i, n := range w.json.children(object) {
		if n.kind != arrayNode || !w.mayBeTimeColumn(n) {
			continue
		}
		// With no time around them, columns under a sure key used to be rejected, so by-place has no name to keep.
		hasNoOldName := n.isSureTime() && !outer.isDevice()
		if (isRoot || hasNoOldName || !w.byPlace()) && w.holdsOnlyTimes(i) {
			return i
		}
	}
	return -1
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
