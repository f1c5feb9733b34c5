package table

import (
	"bytes"
	"errors"
	"fmt"
	"unicode/utf8"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/source"
)

// dialect says where a line's cells end.
type dialect struct {
	delimiter byte // a space: any run of blanks; 0: the line is one cell
	wideGaps  bool // between aligned cells, a single space is part of the cell
	joinTime  bool // between aligned cells, a date and its time of day are one cell
}

func (d dialect) aligned() bool { return d.delimiter == ' ' }

var (
	errOpenQuote   = errors.New("a quote is not closed")
	errManyColumns = fmt.Errorf("a row has more than %d columns", naming.MaxColumns)
)

// splitter cuts lines into trimmed, unquoted cells, and reuses its memory.
type splitter struct {
	dialect
	cells    [][]byte
	spans    []span // of aligned cells, in bytes
	unquoted []byte
	times    datetime.Parser
}

type span struct{ from, to int }

// split returns cells that are valid until the next call.
func (s *splitter) split(line []byte) ([][]byte, error) {
	s.cells = s.cells[:0]
	s.unquoted = s.unquoted[:0]
	if s.aligned() {
		return s.splitAligned(line)
	}
	// A spreadsheet that opened the file with the wrong delimiter pads lines with its own.
	for n := len(line); n > 0 && line[n-1] != s.delimiter && (line[n-1] == ',' || line[n-1] == ';'); n-- {
		line = line[:n-1]
	}
	for len(s.cells) < naming.MaxColumns {
		end := s.cellEnd(line)
		cell := lex.Trim(line[:end])
		if len(cell) > 0 && cell[0] == '"' {
			var err error
			cell, end, err = s.quoted(line)
			if err != nil {
				return s.cells, err
			}
		}
		s.cells = append(s.cells, cell)
		if end == len(line) {
			return s.cells, nil
		}
		line = line[end+1:]
	}
	return s.cells, errManyColumns
}

func (s *splitter) cellEnd(line []byte) int {
	if s.delimiter == 0 {
		return len(line)
	}
	return lex.IndexOrEnd(line, s.delimiter)
}

// quoted reads the cell that starts at line's first quote.
func (s *splitter) quoted(line []byte) (cell []byte, end int, err error) {
	start := bytes.IndexByte(line, '"') + 1
	n := source.ClosingQuote(line[start:])
	if n < 0 {
		return nil, 0, errOpenQuote
	}
	cell = line[start : start+n]
	end = start + n + 1
	rest := s.cellEnd(line[end:])
	if len(lex.Trim(line[end:end+rest])) > 0 {
		return lex.Trim(line[:end+rest]), end + rest, nil // the quotes were part of the text
	}
	if bytes.IndexByte(cell, '"') >= 0 {
		from := len(s.unquoted)
		for i := 0; i < len(cell); i++ {
			s.unquoted = append(s.unquoted, cell[i])
			if cell[i] == '"' {
				i++
			}
		}
		cell = s.unquoted[from:]
	}
	return lex.Trim(cell), end + rest, nil
}

func isGap(c byte) bool { return c == ' ' || c == '\t' }

func (s *splitter) splitAligned(line []byte) ([][]byte, error) {
	s.spans = s.spans[:0]
	for at := 0; at < len(line); at++ {
		if isGap(line[at]) {
			continue
		}
		if len(s.cells) == naming.MaxColumns {
			return s.cells, errManyColumns
		}
		word, err := s.word(line[at:])
		if err != nil {
			return s.cells, err
		}
		end := at + len(word)
		if last := len(s.cells) - 1; last >= 0 && at-s.spans[last].to == 1 && s.continues(s.cells[last], word, line[s.spans[last].from:end]) {
			s.spans[last].to = end
			s.cells[last] = line[s.spans[last].from:end]
		} else {
			if word[0] == '"' {
				word, _, _ = s.quoted(word)
			}
			s.spans = append(s.spans, span{at, end})
			s.cells = append(s.cells, lex.Trim(word))
		}
		at = end - 1
	}
	return s.cells, nil
}

func (s *splitter) word(text []byte) ([]byte, error) {
	end := 0
	if text[0] == '"' {
		end = source.ClosingQuote(text[1:]) + 2
		if end == 1 {
			return nil, errOpenQuote
		}
		return text[:end], nil
	}
	if len(text) > 1 && text[0] == '[' && lex.IsDigit(text[1]) { // the time of a log line
		end = bytes.IndexByte(text[:min(len(text), 64)], ']') + 1
	}
	for end < len(text) && (!isGap(text[end]) || s.wideGaps && text[end] == ' ' && end+1 < len(text) && !isGap(text[end+1])) {
		end++
	}
	return text[:end], nil
}

// continues reports whether word belongs to the cell before it: a unit after a
// name, or the next part of a time.
func (s *splitter) continues(cell, word, both []byte) bool {
	if len(cell) == 0 || word[0] == '"' || both[0] == '"' {
		return false
	}
	if word[0] == '(' || word[0] == '[' || bytes.HasPrefix(word, []byte("°")) {
		return !lex.IsDigit(cell[0]) && cell[0] != '-' && len(word) > 1 && !lex.IsDigit(word[1]) && cell[len(cell)-1] != ')' && cell[len(cell)-1] != ']'
	}
	hasClock := bytes.IndexByte(cell, ':') > 0
	isOffset := len(word) >= len("+0200") && (word[0] == '+' || word[0] == '-') && (word[1] == '0' || word[3] == ':') && bytes.IndexByte(word, '.') < 0
	if hasClock && (lex.IsLetter(word[0]) || isOffset) || !hasClock && s.joinTime && bytes.IndexByte(word, ':') > 0 {
		c, ok := s.times.Parse(both)
		return ok && !c.StrangeZone
	}
	return false
}

// placeUnderNames moves the cells of a short aligned row under the names that they overlap.
func (s *splitter) placeUnderNames(line []byte, names []span) ([][]byte, bool) {
	count := len(s.cells)
	for len(s.cells) < len(names) {
		s.cells = append(s.cells, nil)
	}
	column := len(names) - 1
	for i := count - 1; i >= 0; i, column = i-1, column-1 {
		cell := s.spans[i].inCharacters(line)
		for column >= i && names[column].from >= cell.to {
			column--
		}
		if column < i || names[column].to <= cell.from || column > 0 && names[column-1].to > cell.from {
			return nil, false
		}
		s.cells[i], s.cells[column] = s.cells[column], s.cells[i]
	}
	return s.cells, true
}

func (s span) inCharacters(line []byte) span {
	from := utf8.RuneCount(line[:s.from])
	return span{from, from + utf8.RuneCount(line[s.from:s.to])}
}

// filled returns how many cells are left without the empty ones at the end.
func filled(cells [][]byte) int {
	n := len(cells)
	for n > 0 && len(cells[n-1]) == 0 {
		n--
	}
	return n
}
