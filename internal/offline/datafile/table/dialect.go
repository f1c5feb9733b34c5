package table

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/report"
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

// isComment is sure of its answer. A line such as "#3,21.5" depends on its table.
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

var delimiterNames = map[string]byte{"comma": ',', "semicolon": ';', "tab": '\t', `\t`: '\t', "space": ' ', "pipe": '|', naming.None: 0}

var alignedDialects = []dialect{{delimiter: ' '}, {delimiter: ' ', joinTime: true}, {delimiter: ' ', wideGaps: true}}

var (
	sepLine   = regexp.MustCompile(`^"?(?i:sep)=([^"\w])"?[,;]*$`)
	quotedRow = regexp.MustCompile(`^"[^"]*[,;\t][^"]*\d"$`)
)

// guessDialect picks the delimiter that finds the most numbers and times.
func guessDialect(head []source.Line, given string) (dialect, error) {
	if m := sepLine.FindSubmatch(head[0].Text); m != nil && given == "" && len(m[1]) == 1 {
		given = string(m[1])
	}
	choices := append([]dialect{{delimiter: '\t'}, {delimiter: ';'}, {delimiter: '|'}, {delimiter: ','}}, alignedDialects...)
	best, bestScore := dialect{}, 0
	if given != "" {
		delimiter, named := delimiterNames[strings.ToLower(given)]
		if !named && (len(given) > 1 || given == `"`) {
			return best, fmt.Errorf("--delimiter must be one ASCII character, or comma, semicolon, tab, space or none, not %q", given)
		} else if !named {
			delimiter = given[0]
		}
		best = (dialect{delimiter: delimiter})
		choices = alignedDialects
		if !best.aligned() {
			return best, nil
		}
	}
	for _, d := range choices {
		if !slices.ContainsFunc(head, func(l source.Line) bool { return bytes.IndexByte(l.Text, d.delimiter) >= 0 || d.aligned() }) {
			continue
		}
		if score := scoreDialect(cutLines(head, d), d); score > bestScore {
			best = d
			bestScore = score
		}
	}
	if last := lex.Trim(head[len(head)-1].Text); best.delimiter == 0 && quotedRow.Match(last) && classify(last[1:len(last)-1], &number.Parser{}, &datetime.Parser{}) == textCell {
		return best, fmt.Errorf("line %d is one quoted cell, as when a spreadsheet opens a file with the wrong delimiter and saves it; use the original, or give --delimiter", head[len(head)-1].Number)
	}
	if best.delimiter == ',' {
		return commaOrDecimal(cutLines(head, best))
	}
	return best, nil
}

func scoreDialect(lines []sampleLine, d dialect) int {
	width := usualWidth(lines)
	covered := 0
	headed := false
	for _, line := range lines {
		n := len(line.cells)
		if n > 1 {
			covered += line.covered
		}
		if line.comment && d.aligned() {
			n--
		}
		headed = headed || line.count[textCell] > 0 && line.count[numberCell]+line.count[timeCell] == 0 && (n == width || filled(line.cells) == width)
	}
	if width < 2 {
		return 0
	}
	covered++
	if headed {
		covered *= 2
	}
	if d.aligned() {
		return 3 * covered // spaces are found in text too
	}
	return 4 * covered
}

var decimalCommaLine = regexp.MustCompile(`^\s*[-+]?\d+(,\d+)?\s*$`)

// commaOrDecimal tells whether lines such as "21,5" are two columns or one.
func commaOrDecimal(lines []sampleLine) (dialect, error) {
	two := dialect{delimiter: ','}
	first := slices.IndexFunc(lines, func(l sampleLine) bool { return l.hasData() })
	if first < 0 || usualWidth(lines) != 2 {
		return two, nil
	}
	var numbers number.Parser
	var counter rowCounter
	example := ""
	for _, line := range lines[first:] {
		if len(line.cells) < 2 || !line.hasData() {
			continue
		}
		if !decimalCommaLine.Match(line.Text) || line.kinds[0] == timeCell {
			return two, nil
		}
		numbers.Scan(line.cells[0])
		if example == "" {
			example = fmt.Sprintf("line %d: %s", line.Number, report.Quote(line.Text))
		}
		counter.add(numbers.Value())
	}
	switch {
	case first > 0 && len(lines[first-1].cells) == 2, counter.isPlain():
		return two, nil
	case first > 0 && !lines[first-1].comment:
		return dialect{}, nil
	}
	return two, fmt.Errorf("%s could be two columns, or one with a decimal comma; give --delimiter comma or --delimiter none", example)
}

func (d dialect) String() string {
	switch d.delimiter {
	case 0:
		return "one column"
	case ',':
		return "commas"
	case ';':
		return "semicolons"
	case '\t':
		return "tabs"
	case ' ':
		return "aligned with spaces"
	}
	return fmt.Sprintf("delimiter %q", d.delimiter)
}
