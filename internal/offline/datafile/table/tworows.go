package table

import (
	"slices"
	"strings"

	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/naming"
)

// This file mends headers whose names stand in two rows.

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
