package table

import (
	"bytes"
	"regexp"
	"slices"
	"strings"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/naming"
)

// findHeader returns the places of the header, or -1, and of the first row.
func (b body) findHeader(lines []sampleLine, d dialect) (header, first int) {
	first = b.firstRow(lines)
	header, best := -1, 0.0
	for i := range min(first, len(lines)) {
		score := b.scoreHeader(&lines[i], d)
		if score > best || score == best && score > 0 && first < len(lines) {
			header = i
			best = score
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
			first = min(first, i)
			hasNumbers = hasNumbers || b.timed && line.count[numberCell] > 0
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
		(b.timed || slices.ContainsFunc(line.cells, func(cell []byte) bool { return naming.IsKnownName(string(cell)) }))
}

// headerCells splits a line as a header, which may be written as a comment.
func headerCells(line *sampleLine, d dialect, width int) (cells [][]byte, spans []span) {
	s := splitter{dialect: d}
	text := bytes.Clone(line.Text)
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
	names := 0.0
	known := 0.0
	prose := false
	seen := map[string]bool{}
	for i, cell := range cells {
		name := string(cell)
		switch {
		case name == "" || len(name) > 200:
		case !seen[name] && (naming.IsKnownName(name) && name != "UTC" || known > 0 && strings.EqualFold(name, "mm")):
			names++
			known = 1
		case seen[name] || number.IsUnit(cell) || notNames.MatchString(name) || lex.IsDigit(cell[0]) && i < len(line.kinds) && line.kinds[i] != textCell:
			names += 0.25
		default:
			names++
		}
		seen[name] = true
		prose = prose || bytes.Count(cell, []byte(" ")) > 1 || bytes.Contains(cell, []byte(": "))
	}
	fits := len(cells) == width || filled(cells) == width || !d.aligned() && len(cells) > width
	switch {
	case known == 0 && slices.ContainsFunc(cells, func(cell []byte) bool { return number.PlainShape(cell) > number.Whole }):
		return 0 // a damaged row
	case known == 0 && len(cells) > 0 && bytes.Contains(cells[0], []byte(": ")):
		return 0 // a detail such as "Site: North, Berlin"
	case names == 0 || sepLine.Match(line.Text) || bytes.HasPrefix(line.Text, []byte("```")):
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
	l.headerLine = lines[at].Number
	l.headerText = lines[at].Text
	l.spans = spans
	if len(cells) == len(b.kinds)-1 && b.startsWithRowNames(lines[at+1:]) {
		l.header = []string{""}
		l.spans = nil
	}
	for _, cell := range cells {
		l.header = append(l.header, naming.Clean(cell))
	}
	l.below = make([]string, len(l.header))
}

// startsWithRowNames recognises R and pandas, whose header has no cell for the row numbers.
func (b body) startsWithRowNames(lines []sampleLine) bool {
	var numbers number.Parser
	var counter rowCounter
	sure := b.timed && b.kinds[0] != timeCell
	for i := range lines {
		if !b.isRow(&lines[i]) {
			continue
		}
		// With a comma before a last cell of digits, the extra cell may be the decimals of a number.
		last := lines[i].cells[len(lines[i].cells)-1]
		if numbers.Scan(lines[i].cells[0]) != number.Whole || len(last) == 0 {
			return false
		}
		counter.add(numbers.Value())
		sure = sure || lines[i].Text[0] == '"' || number.PlainShape(last) != number.Whole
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
