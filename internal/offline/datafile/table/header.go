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

// mostDetails bounds the lines above a header that may look like rows.
const mostDetails = 100

// firstRow passes over details such as "Serial,1234" that look like rows, but have a header below them.
func (b body) firstRow(lines []sampleLine) int {
	none := len(lines)
	first := none
	hasReadings := false
	isHeader := func(l sampleLine) bool { return b.isFullHeader(&l) }
	for i := range lines {
		line := &lines[i]
		switch {
		case i >= mostDetails && first != none:
			return first
		case b.isRow(line):
			first = min(first, i)
			hasReadings = hasReadings || b.timed && line.count[numberCell] > 0
		case first < i && !hasReadings && i+1 < len(lines) && isHeader(*line):
			if !slices.ContainsFunc(lines[:first], isHeader) {
				first = none // What looked like rows was above the header.
			}
		}
	}
	return first
}

// isFullHeader reports whether a line has a name for every column.
func (b body) isFullHeader(line *sampleLine) bool {
	if len(b.kinds) < 2 || line.comment || line.count[textCell] != len(b.kinds) {
		return false
	}
	return b.timed || slices.ContainsFunc(line.cells, func(cell []byte) bool {
		return naming.IsKnownName(string(cell))
	})
}

// headerCells splits a line as a header, which may be written as a comment.
func headerCells(line *sampleLine, d dialect, width int) (cells [][]byte, spans []span) {
	s := splitter{dialect: d}
	text := bytes.Clone(line.Text)
	hashIsName := d.aligned() && width > 0 && len(line.cells) == width && string(line.cells[0]) == "#"
	if !hashIsName && (line.comment || text[0] == '#') {
		// Blanks keep the names above their columns.
		copy(text, bytes.Repeat([]byte(" "), len(text)-len(bytes.TrimLeft(text, " #/%"))))
	}
	cells, _ = s.split(text)
	for _, at := range s.spans {
		spans = append(spans, at.inCharacters(text))
	}
	return cells, spans
}

// notNames matches what stands in rows of units and remarks.
var notNames = regexp.MustCompile(`^(?i:\(.*\)|\[.*\]|units?|[mk]|rn|smp|avg|tot|err|error|utc|` +
	`[ymdhs]{2,4}([-/:. ][ymdhs]{2,4})+)$|[:=]$`)

// nameCount is what the cells of a line show of being names.
type nameCount struct {
	names    float64 // A cell that is more likely a unit or a value counts as a quarter.
	hasKnown bool    // One is a name that headers often have.
	hasProse bool
}

func countNames(cells [][]byte, kinds []kind) (count nameCount) {
	const longestName = 200
	seen := map[string]bool{}
	for i, cell := range cells {
		name := string(cell)
		isMonthOrMinute := count.hasKnown && strings.EqualFold(name, "mm")
		isKnown := len(name) <= longestName && naming.IsKnownName(name) && name != "UTC"
		isValue := name != "" && lex.IsDigit(cell[0]) && i < len(kinds) && kinds[i] != textCell
		switch {
		case name == "" || len(name) > longestName:
		case (isKnown || isMonthOrMinute) && !seen[name]:
			count.names++
			count.hasKnown = true
		case seen[name] || isValue || number.IsUnit(cell) || notNames.MatchString(name):
			count.names += 0.25
		default:
			count.names++
		}
		seen[name] = true
		count.hasProse = count.hasProse || strings.Count(name, " ") > 1 || strings.Contains(name, ": ")
	}
	return count
}

// scoreHeader says how much a line looks like the names of the columns: 0 for not at all.
func (b body) scoreHeader(line *sampleLine, d dialect) float64 {
	const knownBonus, fitBonus, paddedBonus = 1, 1.5, 0.9
	width := len(b.kinds)
	cells, _ := headerCells(line, d, width)
	count := countNames(cells, line.kinds)
	fits := len(cells) == width || filled(cells) == width || !d.aligned() && len(cells) > width
	hasDecimals := slices.ContainsFunc(cells, func(cell []byte) bool { return number.PlainShape(cell) > number.Whole })
	switch {
	case count.names == 0 || sepLine.Match(line.Text) || bytes.HasPrefix(line.Text, []byte("```")):
		return 0
	case !count.hasKnown && hasDecimals:
		return 0 // It is a damaged row.
	case !count.hasKnown && bytes.Contains(cells[0], []byte(": ")):
		return 0 // It is a detail such as "Site: North, Berlin".
	case line.comment && (!fits || count.hasProse && !count.hasKnown):
		return 0 // It is a remark.
	case !fits && (filled(cells) < 2 || d.aligned() && !count.hasKnown && len(cells) != width-1):
		return 0 // It is a title.
	}
	score := 0.0
	if count.hasKnown {
		score += knownBonus
	}
	// A title that a spreadsheet has padded must not beat a header that is too short.
	isPadded := !count.hasKnown && filled(cells) == 1 && len(cells) > 2
	if fits && isPadded {
		score += paddedBonus
	} else if fits {
		score += fitBonus
	}
	return score + count.names/float64(max(width, filled(cells)))
}

func (l *layout) readHeader(lines []sampleLine, at int, b body) {
	cells, spans := headerCells(&lines[at], l.dialect, len(b.kinds))
	l.headerLine = lines[at].Number
	l.spans = spans
	if len(cells) == len(b.kinds)-1 && b.startsWithRowNames(lines[at+1:]) {
		l.header = []string{""}
		l.spans = nil
	}
	for _, cell := range cells {
		l.header = append(l.header, naming.Clean(cell))
	}
	l.widenHeader(lines[at+1:], b)
	l.joinSecondRow(lines, at, b)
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
		return at // So many lines of text are damaged rows, which must be reported.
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
