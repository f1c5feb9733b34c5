package table

import (
	"bytes"
	"unicode/utf8"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/source"
)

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
		last := len(s.cells) - 1
		followsClosely := last >= 0 && at-s.spans[last].to == 1
		if followsClosely && s.continues(s.cells[last], word, line[s.spans[last].from:end]) {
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
	for end < len(text) && !s.endsCell(text[end:]) {
		end++
	}
	return text[:end], nil
}

// endsCell reports whether text starts with a gap between aligned cells.
func (s *splitter) endsCell(text []byte) bool {
	isLoneSpace := text[0] == ' ' && len(text) > 1 && !isGap(text[1])
	return isGap(text[0]) && (!s.wideGaps || !isLoneSpace)
}

// continues reports whether word belongs to the cell before it: a unit after a
// name, or the next part of a time.
func (s *splitter) continues(cell, word, both []byte) bool {
	if len(cell) == 0 || word[0] == '"' || both[0] == '"' {
		return false
	}
	if word[0] == '(' || word[0] == '[' || bytes.HasPrefix(word, []byte("°")) {
		isName := !lex.IsDigit(cell[0]) && cell[0] != '-'
		hasUnit := cell[len(cell)-1] == ')' || cell[len(cell)-1] == ']'
		return isName && !hasUnit && len(word) > 1 && !lex.IsDigit(word[1])
	}
	hasClock := bytes.IndexByte(cell, ':') > 0
	mayBeSuffix := hasClock && (lex.IsLetter(word[0]) || isOffset(word))
	mayBeClock := !hasClock && s.joinTime && bytes.IndexByte(word, ':') > 0
	if !mayBeSuffix && !mayBeClock {
		return false
	}
	c, ok := s.times.Parse(both)
	return ok && !c.StrangeZone
}

// isOffset tells a zone such as +0200 or -11:00 from a signed reading.
func isOffset(word []byte) bool {
	if len(word) < len("+0200") || word[0] != '+' && word[0] != '-' {
		return false
	}
	return (word[1] == '0' || word[3] == ':') && bytes.IndexByte(word, '.') < 0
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
