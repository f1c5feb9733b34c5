package table

import (
	"slices"
	"strings"

	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/naming"
)

// This file mends headers that do not give each column one name: those that are too short, and those of two rows.

// widenHeader adds unnamed columns to a header that is shorter than its rows. It does so
// only where the time columns show which names are left out, since a shifted name is a silent misread.
func (l *layout) widenHeader(rows []sampleLine, b body) {
	missing := len(b.kinds) - len(l.header)
	if missing <= 0 || l.aligned() || !b.timed || !hasWideRows(rows, len(l.header)) {
		return
	}
	if l.delimiter == ',' && !hasDecimalPoints(rows) {
		return // The extra cells may be the decimals of numbers.
	}
	timesAgree := func(header []string) bool {
		for i, name := range header {
			hint, _ := naming.TimeHint(name)
			if name != "" && (hint != naming.NoHint) != (b.kinds[i] == timeCell) {
				return false
			}
		}
		return true
	}
	atStart := slices.Concat([]string{""}, l.header)
	switch {
	case timesAgree(l.header) && !slices.ContainsFunc(b.kinds[len(l.header):], func(k kind) bool {
		return k != numberCell
	}):
		l.header = append(l.header, make([]string, missing)...)
		l.isWidened = true
	case missing == 1 && b.kinds[0] == timeCell && !slices.Contains(b.kinds[1:], timeCell) && timesAgree(atStart):
		l.header = atStart
	}
}

// hasWideRows tells rows with more values than the header from rows that end in a stray delimiter.
func hasWideRows(rows []sampleLine, width int) bool {
	wide := 0
	for i := range rows {
		if filled(rows[i].cells) > width {
			wide++
		}
	}
	return 2*wide > len(rows)
}

func hasDecimalPoints(rows []sampleLine) bool {
	return slices.ContainsFunc(rows, func(row sampleLine) bool {
		for i, cell := range row.cells {
			if row.kinds[i] == numberCell && strings.Contains(string(cell), ".") {
				return true
			}
		}
		return false
	})
}

// joinSecondRow completes names that repeat or are blank with the row of text above or below them.
func (l *layout) joinSecondRow(lines []sampleLine, at int, b body) {
	if l.isWidened || namesEachNumberColumn(l.header, b) {
		return
	}
	for _, other := range []int{at - 1, at + 1} {
		if other < 0 || other == len(lines) || !b.isNote(&lines[other]) || ruleLine.Match(lines[other].Text) {
			continue
		}
		apart := lines[other].Number - lines[at].Number
		upper := l.namesInRow(&lines[other], len(b.kinds))
		lower := l.header
		if other > at {
			upper, lower = lower, upper
		}
		if apart*apart != 1 || upper == nil || lower == nil || other > at && slices.ContainsFunc(lower, isUnitText) {
			continue
		}
		if joined := joinNames(upper, lower, b, !l.aligned()); namesEachNumberColumn(joined, b) {
			l.header = joined
			return
		}
	}
}

// isUnitText reports whether a cell is more likely a unit than the second half of a name.
func isUnitText(cell string) bool {
	first, _, _ := strings.Cut(cell, " ")
	isAlsoAWord := strings.EqualFold(first, "in") || strings.EqualFold(first, "min")
	return number.IsUnit([]byte(first)) && !isAlsoAWord || strings.ContainsAny(cell, "[(°/%")
}

func namesEachNumberColumn(header []string, b body) bool {
	seen := map[string]bool{"": true}
	for i, name := range header[:min(len(header), len(b.kinds))] {
		if b.hasNumbers[i] && seen[name] && (i > 0 || name != "") {
			return false
		}
		seen[name] = true
	}
	return true
}

// namesInRow returns what a line has over or under each name of the header, or nil if it does not fit them.
func (l *layout) namesInRow(line *sampleLine, width int) []string {
	cells, spans := headerCells(line, l.dialect, width)
	if filled(cells) < 2 || !l.aligned() && filled(cells) > len(l.header) {
		return nil
	}
	names := make([]string, len(l.header))
	for i, cell := range cells[:filled(cells)] {
		column := i
		if l.aligned() {
			column = slices.IndexFunc(l.spans, func(name span) bool {
				return name.from < spans[i].to && spans[i].from < name.to
			})
		}
		if column < 0 || names[column] != "" {
			return nil
		}
		names[column] = naming.Clean(cell)
	}
	return names
}

// joinNames puts two rows of names together. In a spreadsheet, an upper name may be merged over the blanks after it.
func joinNames(upper, lower []string, b body, mayBeMerged bool) []string {
	joined := make([]string, len(lower))
	group := ""
	for i := range lower {
		isNumber := i < len(b.kinds) && b.kinds[i] == numberCell
		if upper[i] != "" || !isNumber || !mayBeMerged || lower[i] == "" {
			group = upper[i]
		}
		joined[i] = strings.TrimSpace(group + " " + lower[i])
		if !isNumber {
			group = ""
		}
	}
	return joined
}
