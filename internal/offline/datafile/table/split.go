package table

import (
	"bytes"
	"errors"
	"fmt"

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

// filled returns how many cells are left without the empty ones at the end.
func filled(cells [][]byte) int {
	n := len(cells)
	for n > 0 && len(cells[n-1]) == 0 {
		n--
	}
	return n
}
