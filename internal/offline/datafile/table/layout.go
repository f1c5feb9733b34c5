package table

import (
	"fmt"
	"regexp"
	"slices"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/offline/datafile/source"
)

// layout says where a table's header and rows are.
type layout struct {
	dialect
	header       []string // one for each column; empty where it has no name
	headerLine   int      // 0 if there is none
	spans        []span   // where the names of an aligned header stand
	below        []string // for each column, what the rows of units say
	firstLine    int      // no row is above it
	above        []source.Line
	isWidened    bool // The header was shorter than the rows.
	isTimeSpread bool // The header had fewer names for the time than that has columns.
	hashIsData   bool // the first column is text, so "#3" may be a name
}

// body is what most of a table's first rows look like.
type body struct {
	kinds      []kind // numberCell, timeCell or textCell
	timed      bool
	hasNumbers []bool // A column with no values counts as one of numbers too, but not here.
}

func findBody(lines []sampleLine) body {
	width := usualWidth(lines)
	rows := slices.DeleteFunc(slices.Clone(lines), func(l sampleLine) bool {
		return len(l.cells) != width || !l.hasData()
	})
	b := body{kinds: make([]kind, width), hasNumbers: make([]bool, width)}
	for i := range b.kinds {
		var count [numKinds]int
		for _, row := range rows[len(rows)/2:] { // the later half is clear of titles
			count[row.kinds[i]]++
		}
		switch {
		case count[timeCell] > 0 && count[timeCell] >= max(count[numberCell], count[textCell]):
			b.kinds[i] = timeCell
			b.timed = true
		case count[textCell] > count[numberCell]:
			b.kinds[i] = textCell
		default:
			b.kinds[i] = numberCell
			b.hasNumbers[i] = count[numberCell] > 0
		}
	}
	return b
}

// tally counts what a line has in the columns that should hold numbers and times.
func (b body) tally(line *sampleLine) (count [numKinds]int) {
	for i, k := range line.kinds[:min(len(line.kinds), len(b.kinds))] {
		if k == timeCell && b.kinds[i] == numberCell {
			k = numberCell
		}
		if b.kinds[i] != textCell {
			count[k]++
		}
	}
	return count
}

func (b body) isRow(line *sampleLine) bool {
	count := b.tally(line)
	switch {
	case line.comment || 2*len(line.cells) <= len(b.kinds) && count[numberCell] == 0:
		return false
	case b.timed:
		return count[timeCell] > 0
	}
	return count[numberCell]+count[missingCell] > count[textCell]
}

// isNote reports whether a line below the header holds units or remarks, and no number.
func (b body) isNote(line *sampleLine) bool {
	count := b.tally(line)
	if line.comment || filled(line.cells) == 0 || b.timed && ruleLine.Match(line.Text) {
		return true
	}
	for i, cell := range line.cells[:min(len(line.cells), len(b.kinds))] {
		if b.kinds[i] == timeCell && len(cell) > 0 && lex.IsDigit(cell[0]) {
			return false // a damaged time
		}
	}
	return !b.isRow(line) && count[textCell] > 0 && count[numberCell] == 0
}

// ruleLine matches dashes under a header, and the column widths of USGS files.
var ruleLine = regexp.MustCompile(`^([-=+|:\s]+|(\d+[sdn]\t?)+)$`)

func findLayout(head []source.Line, d dialect, o *Options) (*layout, error) {
	lines := cutLines(head, d)
	b := findBody(lines)
	l := &layout{dialect: d, hashIsData: len(b.kinds) > 0 && b.kinds[0] == textCell}
	header, first := b.findHeader(lines, d)
	switch {
	case o.NoHeader:
		header = -1
	case o.HeaderLine > 0:
		header = slices.IndexFunc(lines, func(l sampleLine) bool { return l.Number == o.HeaderLine })
		if header < 0 {
			return nil, fmt.Errorf("--header-line %d is empty, or not among the first %d lines",
				o.HeaderLine, head[len(head)-1].Number)
		}
	}
	if header < 0 {
		l.header = make([]string, len(b.kinds))
		l.below = make([]string, len(b.kinds))
		// A line with a number where the rows have one is a damaged row, to be reported.
		first = min(first, len(lines)-1)
		for first > 0 && len(lines[first-1].cells) == len(b.kinds) && !b.isNote(&lines[first-1]) {
			first--
		}
	} else {
		l.readHeader(lines, header, b)
		first = l.readNotes(lines, header+1, b)
	}
	l.above = head[:first]
	l.firstLine = head[len(head)-1].Number + 1
	if first < len(head) {
		l.firstLine = head[first].Number
	}
	return l, nil
}
