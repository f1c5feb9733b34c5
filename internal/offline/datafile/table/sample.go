package table

import (
	"bytes"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/source"
)

// kind is what a cell looks like, before anything is known of its column.
type kind uint8

const (
	emptyCell kind = iota
	missingCell
	numberCell
	timeCell // a date, a time of day, or a number the size of a Unix time
	textCell
	numKinds
)

// sampleLine is one of the first lines, cut into cells.
type sampleLine struct {
	source.Line
	cells   [][]byte
	kinds   []kind
	count   [numKinds]int
	covered int // the bytes of its numbers and times
	comment bool
}

func (l *sampleLine) hasData() bool { return l.covered > 0 }

// cutLines splits lines in one dialect and classifies their cells.
func cutLines(head []source.Line, d dialect) []sampleLine {
	var numbers number.Parser
	s := splitter{dialect: d}
	lines := make([]sampleLine, len(head))
	for i, text := range head {
		line := sampleLine{Line: text, comment: isComment(text.Text)}
		cells, _ := s.split(text.Text) // the survey reports a line that cannot be split
		for _, cell := range cells {
			k := classify(cell, &numbers, &s.times)
			line.cells = append(line.cells, bytes.Clone(cell))
			line.kinds = append(line.kinds, k)
			line.count[k]++
			if k != textCell && !line.comment {
				line.covered += len(cell) - bytes.Count(cell, []byte(" "))
			}
		}
		lines[i] = line
	}
	return lines
}

func classify(cell []byte, numbers *number.Parser, times *datetime.Parser) kind {
	switch s := numbers.Scan(cell); {
	case len(cell) == 0:
		return emptyCell
	case s == number.Missing:
		return missingCell
	case s.IsNumber() && datetime.IsUnixSized(numbers.Value()):
		return timeCell
	case s.IsNumber():
		return numberCell
	}
	if c, ok := times.Parse(cell); ok && (!c.HasDate || c.IsDate()) {
		return timeCell
	}
	if _, ok := times.ParseClock(cell); ok {
		return timeCell
	}
	return textCell
}

// isComment finds the lines that are comments in any table. Whether "#3,21.5" is one depends on its table.
func isComment(line []byte) bool {
	if len(line) == 0 || lex.IsDigit(line[0]) {
		return false
	}
	line = bytes.TrimLeft(line, " ")
	for _, start := range [...]string{"# ", "## ", "// ", "% ", "```", "/*"} {
		if bytes.HasPrefix(line, []byte(start)) {
			return true
		}
	}
	return false
}

// usualWidth returns the number of cells in the lines that hold most of the data.
func usualWidth(lines []sampleLine) (width int) {
	covered := map[int]int{}
	for _, line := range lines {
		n := len(line.cells)
		covered[n] += line.covered
		if covered[n] > covered[width] || width == 0 {
			width = n
		}
	}
	return width
}
