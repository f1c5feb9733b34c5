package table

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/text/unicode/norm"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/source"
)

// rowReader gives the rows of a table, each with one cell for every column.
type rowReader struct {
	cells    [][]byte // valid until the next call
	line     int
	problem  error  // why this row cannot be read
	short    bool   // it ended before the header does
	isSwitch []bool // for each cell, whether it was a word such as "on"
	err      error

	comments int

	layout        *layout
	in            *source.LineReader
	splitter      splitter
	named         int // columns up to the last that has a name
	repeats       map[string]bool
	switchColumns []int
	timeless      bool // so a row of totals does not give itself away by having no time
}

var (
	errWideRow  = errors.New("the row has more cells than the table has columns")
	errShortRow = errors.New("the row has too few cells, and its spacing does not show which are left out")
	errCutShort = errors.New("the file ends in the middle of this row")
	errTotals   = errors.New("the row sums up the others")
)

var totalWords = lex.WordSet("total totals sum summe gesamt subtotal mean average avg", "grand total")

func (t *Table) rows() *rowReader {
	r := &rowReader{
		layout: t.layout, splitter: splitter{dialect: t.dialect}, named: len(t.header), repeats: map[string]bool{},
	}
	r.timeless = t.timing == nil
	r.switchColumns = t.switchColumns
	r.isSwitch = make([]bool, len(t.header))
	r.in, r.err = t.src.Lines(t.delimiter)
	for t.headerLine > 0 && r.named > 0 && t.header[r.named-1] == "" {
		r.named--
	}
	for _, line := range t.above {
		r.repeats[string(line.Text)] = true
	}
	return r
}

func (r *rowReader) next() bool {
	for r.err == nil && r.in.Next() {
		text := r.in.Text
		r.line = r.in.Number
		if r.line < r.layout.firstLine || len(text) == 0 {
			continue
		}
		// A logger that restarts writes its header again, and so do joined files.
		if !lex.IsDigit(text[0]) && r.repeats[string(text)] {
			continue
		}
		r.cells, r.problem = r.splitter.split(text)
		if !lex.IsDigit(text[0]) && r.isComment(text) {
			r.comments++
			continue
		}
		if r.problem == errManyColumns {
			r.err = fmt.Errorf("line %d: %w", r.line, r.problem)
		} else if r.problem != nil || filled(r.cells) > 0 && !r.isHeader() {
			r.fit(text)
			r.readSwitches()
			return r.err == nil
		}
	}
	if r.err == nil {
		r.err = r.in.Err
	}
	return false
}

func (r *rowReader) isComment(text []byte) bool {
	if text[0] != '#' || isComment(text) {
		return isComment(text)
	}
	fits := r.problem == nil && len(r.cells) == len(r.layout.header)
	isRow := fits && (r.layout.hashIsData || number.IsMissing(r.cells[0]))
	return !isRow
}

// isHeader reports whether the row names the columns again. It fails the pass
// if it names them in another order, since every row below would be misread.
func (r *rowReader) isHeader() bool {
	const mostCompared = 64 // Each cell is compared with every name, which would be slow in a very wide table.
	header := r.layout.header
	same := 0
	moved := 0
	for _, cell := range r.cells {
		if len(cell) > 0 && (lex.IsDigit(cell[0]) || cell[0] == '-') {
			return false
		}
	}
	for i, cell := range r.cells[:min(len(r.cells), mostCompared)] {
		cell = norm.NFC.Bytes(cell) // The header's names are composed.
		is := func(name string) bool { return len(name) > 0 && bytes.EqualFold(cell, []byte(name)) }
		if i < len(header) && is(header[i]) {
			same++
		} else if slices.ContainsFunc(header, is) {
			moved++
		}
	}
	compared := min(filled(r.cells), mostCompared)
	isReordered := moved > 0 && same+moved > 1
	hasOtherNames := same > 0 && same < compared && r.holdsOnlyText()
	if isReordered || hasOtherNames {
		r.err = fmt.Errorf("line %d starts another table, with other columns than line %d; split the file there",
			r.line, r.layout.headerLine)
	}
	return same > 0 && same == compared
}

func (r *rowReader) holdsOnlyText() bool {
	var numbers number.Parser
	return !slices.ContainsFunc(r.cells[:filled(r.cells)], func(cell []byte) bool {
		return numbers.Scan(cell) != number.NotNumber
	})
}

// fit gives the row the table's width.
func (r *rowReader) fit(text []byte) {
	width := len(r.layout.header)
	r.short = len(r.cells) < r.named
	switch {
	case r.problem != nil:
	case len(r.cells) > width && filled(r.cells) > width:
		r.problem = errWideRow
	case r.timeless && lex.HasWord(totalWords, bytes.TrimSuffix(r.cells[0], []byte(":"))):
		r.problem = errTotals
	case r.short && !r.in.Ended:
		r.problem = errCutShort
	case r.short && r.layout.aligned():
		var ok bool
		r.short = false
		if len(r.layout.spans) == width {
			r.cells, ok = r.splitter.placeUnderNames(text, r.layout.spans)
		}
		if !ok {
			r.problem = errShortRow
		}
	}
	for len(r.cells) < width {
		r.cells = append(r.cells, nil)
	}
	r.splitter.cells = r.cells
	r.cells = r.cells[:width]
}
