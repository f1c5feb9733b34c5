package datafile

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"
)

// layout says where a table's header and rows are.
type layout struct {
	dialect
	header     []string // one for each column; empty where it has no name
	headerLine int      // 0 if there is none
	headerText []byte
	spans      []span   // where the names of an aligned header stand
	below      []string // for each column, what the rows of units say
	firstLine  int      // no row is above it
	above      []textLine
	hashIsData bool // the first column is text, so "#3" may be a name
}

// body is what most of a table's first rows look like.
type body struct {
	kinds []kind // numberCell, timeCell or textCell
	timed bool
}

func findBody(lines []sampleLine) body {
	width := usualWidth(lines)
	rows := slices.DeleteFunc(slices.Clone(lines), func(l sampleLine) bool { return len(l.cells) != width || !l.hasData() })
	b := body{kinds: make([]kind, width)}
	for i := range b.kinds {
		var count [numKinds]int
		for _, row := range rows[len(rows)/2:] { // the later half is clear of titles
			count[row.kinds[i]]++
		}
		switch {
		case count[timeCell] > 0 && count[timeCell] >= max(count[numberCell], count[textCell]):
			b.kinds[i], b.timed = timeCell, true
		case count[textCell] > count[numberCell]:
			b.kinds[i] = textCell
		default:
			b.kinds[i] = numberCell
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
	if line.comment || filled(line.cells) == 0 || b.timed && ruleLine.Match(line.text) {
		return true
	}
	for i, cell := range line.cells[:min(len(line.cells), len(b.kinds))] {
		if b.kinds[i] == timeCell && len(cell) > 0 && isDigit(cell[0]) {
			return false // a damaged time
		}
	}
	return !b.isRow(line) && count[textCell] > 0 && count[numberCell] == 0
}

// ruleLine matches dashes under a header, and the column widths of USGS files.
var ruleLine = regexp.MustCompile(`^([-=+|:\s]+|(\d+[sdn]\t?)+)$`)

func findLayout(head []textLine, d dialect, o *Options) (*layout, error) {
	lines := cutLines(head, d)
	b := findBody(lines)
	l := &layout{dialect: d, hashIsData: len(b.kinds) > 0 && b.kinds[0] == textCell}
	header, first := b.findHeader(lines, d)
	switch {
	case o.NoHeader:
		header = -1
	case o.HeaderLine > 0:
		if header = slices.IndexFunc(lines, func(l sampleLine) bool { return l.number == o.HeaderLine }); header < 0 {
			return nil, fmt.Errorf("--header-line %d is empty, or not among the first %d lines", o.HeaderLine, head[len(head)-1].number)
		}
	}
	if header < 0 {
		l.header, l.below = make([]string, len(b.kinds)), make([]string, len(b.kinds))
		// A line with a number where the rows have one is a damaged row, to be reported.
		for first = min(first, len(lines)-1); first > 0 && len(lines[first-1].cells) == len(b.kinds) && !b.isNote(&lines[first-1]); {
			first--
		}
	} else {
		l.readHeader(lines, header, b)
		first = l.readNotes(lines, header+1, b)
	}
	l.above, l.firstLine = head[:first], head[len(head)-1].number+1
	if first < len(head) {
		l.firstLine = head[first].number
	}
	return l, nil
}

// findHeader returns the places of the header, or -1, and of the first row.
func (b body) findHeader(lines []sampleLine, d dialect) (header, first int) {
	first = b.firstRow(lines)
	header, best := -1, 0.0
	for i := range min(first, len(lines)) {
		score := b.scoreHeader(&lines[i], d)
		if score > best || score == best && score > 0 && first < len(lines) {
			header, best = i, score
		}
	}
	return header, first
}

// firstRow passes over details such as "Serial,1234" that look like rows, but have a header below them.
func (b body) firstRow(lines []sampleLine) int {
	first, hasNumbers := len(lines), false
	for i := range lines[:min(len(lines), 100)] {
		line := &lines[i]
		if b.isRow(line) {
			first, hasNumbers = min(first, i), hasNumbers || b.timed && line.count[numberCell] > 0
		} else if first < i && !hasNumbers && i+1 < len(lines) && b.isFullHeader(line) &&
			!slices.ContainsFunc(lines[:first], func(l sampleLine) bool { return b.isFullHeader(&l) }) {
			first = len(lines)
		}
	}
	for i := 100; i < len(lines) && first == len(lines); i++ {
		if b.isRow(&lines[i]) {
			first = i
		}
	}
	return first
}

func (b body) isFullHeader(line *sampleLine) bool {
	return len(b.kinds) > 1 && !line.comment && line.count[textCell] == len(b.kinds) &&
		(b.timed || slices.ContainsFunc(line.cells, func(cell []byte) bool { return isKnownName(string(cell)) }))
}

// headerCells splits a line as a header, which may be written as a comment.
func headerCells(line *sampleLine, d dialect, width int) (cells [][]byte, spans []span) {
	s, text := splitter{dialect: d}, bytes.Clone(line.text)
	if lone := d.aligned() && width > 0 && len(line.cells) == width && string(line.cells[0]) == "#"; !lone && (line.comment || text[0] == '#') {
		// Blanks keep the names above their columns.
		copy(text, bytes.Repeat([]byte(" "), len(text)-len(bytes.TrimLeft(text, " #/%"))))
	}
	cells, _ = s.split(text)
	for _, at := range s.spans {
		spans = append(spans, at.inCharacters(text))
	}
	return cells, spans
}

var notNames = regexp.MustCompile(`^(?i:\(.*\)|\[.*\]|units?|[mk]|rn|smp|avg|tot|err|error|utc|[ymdhs]{2,4}([-/:. ][ymdhs]{2,4})+)$|[:=]$`)

// scoreHeader says how much a line looks like the names of the columns: 0 for not at all.
func (b body) scoreHeader(line *sampleLine, d dialect) float64 {
	width := len(b.kinds)
	cells, _ := headerCells(line, d, width)
	names, known, prose, seen := 0.0, 0.0, false, map[string]bool{}
	for i, cell := range cells {
		name := string(cell)
		switch {
		case name == "" || len(name) > 200:
		case !seen[name] && (isKnownName(name) && name != "UTC" || known > 0 && strings.EqualFold(name, "mm")):
			names, known = names+1, 1
		case seen[name] || hasWord(units, cell) || notNames.MatchString(name) || isDigit(cell[0]) && i < len(line.kinds) && line.kinds[i] != textCell:
			names += 0.25
		default:
			names++
		}
		seen[name], prose = true, prose || bytes.Count(cell, []byte(" ")) > 1 || bytes.Contains(cell, []byte(": "))
	}
	fits := len(cells) == width || filled(cells) == width || !d.aligned() && len(cells) > width
	switch {
	case known == 0 && slices.ContainsFunc(cells, func(cell []byte) bool { return plainShape(cell) > whole }):
		return 0 // a damaged row
	case known == 0 && len(cells) > 0 && bytes.Contains(cells[0], []byte(": ")):
		return 0 // a detail such as "Site: North, Berlin"
	case names == 0 || sepLine.Match(line.text) || bytes.HasPrefix(line.text, []byte("```")):
		return 0
	case line.comment && (!fits || prose && known == 0) || !fits && (filled(cells) < 2 || d.aligned() && known == 0 && len(cells) != width-1):
		return 0
	case fits:
		known += 1.5
	}
	return known + names/float64(max(width, filled(cells)))
}

func (l *layout) readHeader(lines []sampleLine, at int, b body) {
	cells, spans := headerCells(&lines[at], l.dialect, len(b.kinds))
	l.headerLine, l.headerText, l.spans = lines[at].number, lines[at].text, spans
	if len(cells) == len(b.kinds)-1 && b.startsWithRowNames(lines[at+1:]) {
		l.header, l.spans = []string{""}, nil
	}
	for _, cell := range cells {
		l.header = append(l.header, cleanName(cell))
	}
	l.below = make([]string, len(l.header))
}

// startsWithRowNames recognises R and pandas, whose header has no cell for the row numbers.
func (b body) startsWithRowNames(lines []sampleLine) bool {
	var numbers numberParser
	var counter rowCounter
	sure := b.timed && b.kinds[0] != timeCell
	for i := range lines {
		if !b.isRow(&lines[i]) {
			continue
		}
		// With a comma before a last cell of digits, the extra cell may be the decimals of a number.
		last := lines[i].cells[len(lines[i].cells)-1]
		if numbers.scan(lines[i].cells[0]) != whole || len(last) == 0 {
			return false
		}
		counter.add(numbers.value())
		sure = sure || lines[i].text[0] == '"' || plainShape(last) != whole
	}
	return counter.isPlain() && sure
}

// readNotes keeps the rows of units that start at a line, and returns where the rows start.
func (l *layout) readNotes(lines []sampleLine, at int, b body) int {
	const mostNotes = 5
	end, notes := at, 0
	for ; end < len(lines) && b.isNote(&lines[end]); end++ {
		if !lines[end].comment && filled(lines[end].cells) > 0 {
			notes++
		}
	}
	if notes > mostNotes {
		return at // so many are damaged rows
	}
	for _, line := range lines[at:end] {
		for i, cell := range line.cells[:min(len(line.cells), len(l.below))] {
			if !line.comment {
				l.below[i] += " " + string(cell)
			}
		}
	}
	return end
}
