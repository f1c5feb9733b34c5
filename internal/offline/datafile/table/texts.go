package table

import (
	"bytes"
	"fmt"
	"slices"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/source"
)

// ReadTexts reads a table whose cells stay text. Its header is the first line that has a column of a name, in any case.
// Visit gets that line, and then each row that is not empty. The list of cells is reused.
func ReadTexts(src *source.Source, column string, visit func(line int, cells []string) error) error {
	d, headerLine, err := findColumn(src, column)
	if err != nil {
		return err
	}
	in, err := src.Lines(d.delimiter)
	if err != nil {
		return err
	}
	s := splitter{dialect: d}
	var header, texts []string
	for in.Next() {
		if in.Number < headerLine || len(in.Text) == 0 || in.Number > headerLine && isComment(in.Text) {
			continue
		}
		cells, err := s.splitTexts(in.Text)
		texts = texts[:0]
		for _, cell := range cells[:filled(cells)] {
			texts = append(texts, naming.Clean(unguard(cell)))
		}
		// Files that were joined have their header several times.
		if err == nil && len(texts) > 0 && !slices.Equal(texts, header) {
			err = visit(in.Number, texts)
		}
		if err != nil {
			return fmt.Errorf("line %d: %w", in.Number, err)
		}
		if header == nil {
			header = slices.Clone(texts)
		}
	}
	return in.Err
}

// unguard keeps an apostrophe that is part of a text, as in 's-Hertogenbosch.
func unguard(cell []byte) []byte {
	if len(cell) > 1 && cell[0] == '\'' && lex.IsLetter(cell[1]) {
		return cell
	}
	return lex.Unguard(cell)
}

// findColumn returns the first line that has a cell of a name, and the dialect that gives it most cells.
func findColumn(src *source.Source, column string) (best dialect, line int, err error) {
	head, err := src.Head(0)
	if err != nil {
		return best, 0, err
	}
	isColumn := func(cell []byte) bool { return bytes.EqualFold(cell, []byte(column)) }
	for _, candidate := range head {
		most := 0
		for _, d := range delimitedDialects {
			s := splitter{dialect: d}
			cells, _ := s.splitTexts(candidate.Text)
			if len(cells) > most && slices.ContainsFunc(cells, isColumn) {
				best, most = d, len(cells)
			}
		}
		if most > 0 {
			return best, candidate.Number, nil
		}
	}
	return best, 0, fmt.Errorf("no line at its start has a column named %s, between commas, semicolons or tabs", column)
}

// splitTexts is split for a line whose last cell may end in a comma of its own.
func (s *splitter) splitTexts(line []byte) ([][]byte, error) {
	return s.split(append(line[:len(line):len(line)], s.delimiter))
}
