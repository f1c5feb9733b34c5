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

var delimiterNames = map[string]byte{
	"comma": ',', "semicolon": ';', "tab": '\t', `\t`: '\t', "space": ' ', "pipe": '|', naming.None: 0,
}

var delimitedDialects = []dialect{{delimiter: '\t'}, {delimiter: ';'}, {delimiter: '|'}, {delimiter: ','}}

var alignedDialects = []dialect{{delimiter: ' '}, {delimiter: ' ', joinTime: true}, {delimiter: ' ', wideGaps: true}}

var (
	sepLine   = regexp.MustCompile(`^"?(?i:sep)=([^"\w])"?[,;]*$`)
	quotedRow = regexp.MustCompile(`^"[^"]*[,;\t][^"]*\d"$`)
)

// guessDialect picks the delimiter that finds the most numbers and times, unless one is given.
func guessDialect(head []source.Line, given string) (dialect, error) {
	if m := sepLine.FindSubmatch(head[0].Text); m != nil && given == "" && len(m[1]) == 1 {
		given = string(m[1])
	}
	if given != "" {
		d, err := givenDialect(given)
		if d.aligned() {
			d = bestDialect(head, alignedDialects, d)
		}
		return d, err
	}
	best := bestDialect(head, slices.Concat(delimitedDialects, alignedDialects), dialect{})
	switch last := head[len(head)-1]; {
	case best.delimiter == 0 && isQuotedRow(lex.Trim(last.Text)):
		return best, fmt.Errorf("line %d is one quoted cell, "+
			"as when a spreadsheet opens a file with the wrong delimiter and saves it; "+
			"use the original, or give --delimiter", last.Number)
	case best.delimiter == ',':
		return commaOrDecimal(cutLines(head, best))
	}
	return best, nil
}

func givenDialect(given string) (dialect, error) {
	if delimiter, isName := delimiterNames[strings.ToLower(given)]; isName {
		return dialect{delimiter: delimiter}, nil
	}
	if len(given) > 1 || given == `"` {
		return dialect{}, fmt.Errorf("--delimiter must be one ASCII character, or comma, semicolon, tab, "+
			"space or none, not %q", given)
	}
	return dialect{delimiter: given[0]}, nil
}

// bestDialect returns the choice with the highest score, or fallback if none has any.
func bestDialect(head []source.Line, choices []dialect, fallback dialect) dialect {
	best := fallback
	bestScore := 0
	for _, d := range choices {
		hasDelimiter := func(l source.Line) bool { return bytes.IndexByte(l.Text, d.delimiter) >= 0 }
		if !d.aligned() && !slices.ContainsFunc(head, hasDelimiter) {
			continue
		}
		if score := scoreDialect(cutLines(head, d), d); score > bestScore {
			best = d
			bestScore = score
		}
	}
	return best
}

// isQuotedRow reports whether a line is a whole row within one pair of quotes.
func isQuotedRow(line []byte) bool {
	return quotedRow.Match(line) && classify(line[1:len(line)-1], &number.Parser{}, &datetime.Parser{}) == textCell
}

// scoreDialect counts the bytes that a dialect finds in numbers and times. A header that fits doubles the score.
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
		isAllText := line.count[textCell] > 0 && line.count[numberCell]+line.count[timeCell] == 0
		// A header that names the date and the time of day apart fits rows that join them only by being too short.
		if d.joinTime && startsWithTwoTimeNames(line.cells) {
			continue
		}
		if isAllText && (n == width || filled(line.cells) == width) {
			headed = true
		}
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
	return two, fmt.Errorf("%s could be two columns, or one with a decimal comma; "+
		"give --delimiter comma or --delimiter none", example)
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
