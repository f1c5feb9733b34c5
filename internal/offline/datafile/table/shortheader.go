package table

import (
	"math"
	"slices"
	"strings"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/naming"
)

// widenHeader adds unnamed columns to a header that is shorter than its rows. It does so
// only where the time columns show which names are left out, since a shifted name is a silent misread.
func (l *layout) widenHeader(lines []sampleLine, b body) {
	if len(l.header) == 0 {
		return
	}
	rows := slices.DeleteFunc(slices.Clone(lines), func(line sampleLine) bool {
		return len(line.cells) != len(b.kinds) || !b.isRow(&line)
	})
	s := shortHeader{body: b, rows: rows}
	if header := s.spreadTimeOfPadded(l.header); header != nil {
		l.header = header
		l.spans = nil
		l.isTimeSpread = true
		return
	}
	missing := len(b.kinds) - len(l.header)
	if missing <= 0 || !hasWideRows(lines, len(l.header)) {
		return
	}
	if l.delimiter == ',' && !hasDecimalPoints(lines) {
		return // The extra cells may be the decimals of numbers.
	}
	if l.aligned() && (!startsWithTwoTimeNames(l.header) || !l.namesStandInOrder(rows)) {
		return // The names may be placed over any of the columns.
	}
	atStart := slices.Concat([]string{""}, l.header)
	switch {
	case s.namesFirstColumns(l.header):
		l.header = append(l.header, make([]string, missing)...)
		l.isWidened = true
	case s.spreadsTimeBeforeUnnamed(l.header):
		l.header = slices.Concat(l.header[:1], []string{""}, l.header[1:], make([]string, missing-1))
		l.isWidened = true
		l.isTimeSpread = true
	case missing == 1 && b.kinds[0] == timeCell && !slices.Contains(b.kinds[1:], timeCell) && s.timesAgree(atStart):
		l.header = atStart
	}
}

func startsWithTwoTimeNames[T string | []byte](names []T) bool {
	if len(names) <= 2 || !naming.MayNameTime(string(names[0])) {
		return false
	}
	isMonth := naming.PartNames[naming.Key(string(names[0]))] == naming.YearPart && naming.Key(string(names[1])) == "mm"
	return isMonth || naming.MayNameTime(string(names[1]))
}

// namesStandInOrder reports whether aligned names stand over the first columns, or are only set off by a space each.
func (l *layout) namesStandInOrder(rows []sampleLine) bool {
	if len(rows) == 0 {
		return false
	}
	_, cells := headerCells(&rows[0], l.dialect, 0)
	isSingleSpaced, isOverOwnColumn := true, true
	for i, name := range l.spans {
		isSingleSpaced = isSingleSpaced && (i == 0 || name.from <= l.spans[i-1].to+1)
		isOverOwnColumn = isOverOwnColumn && i < len(cells) && name.from < cells[i].to && cells[i].from < name.to
	}
	return isSingleSpaced || isOverOwnColumn
}

// shortHeader tries out the ways in which too few names may stand over the rows.
type shortHeader struct {
	body
	rows []sampleLine // those of the usual width
}

// namesFirstColumns reports whether the names left out are those of some last columns of numbers.
func (s *shortHeader) namesFirstColumns(header []string) bool {
	isOther := func(k kind) bool { return k != numberCell }
	return s.timesAgree(header) && !slices.ContainsFunc(s.kinds[len(header):], isOther)
}

// spreadsTimeBeforeUnnamed reports whether the first name is that of a date and a time of day,
// and the other names left out are those of some last columns of numbers.
func (s *shortHeader) spreadsTimeBeforeUnnamed(header []string) bool {
	const width = 2
	return namesWholeTime(header[0]) && s.holdsDateAndClock(0, width) &&
		s.namesFirstColumns(slices.Concat(header[:1], []string{""}, header[1:]))
}

// namesWholeTime reports whether a name covers the time of day too.
// After one that means the date alone, the next may be a word for the time of day that is not known here.
func namesWholeTime(name string) bool {
	key := naming.Key(name)
	return strings.Contains(key, "time") || strings.Contains(key, "zeit") || key == "ts"
}

// timesAgree reports whether there is a time, its columns have the names of one, and no other column has.
func (s *shortHeader) timesAgree(header []string) bool {
	hasTime := s.timed
	for i, name := range header {
		hint, _ := naming.TimeHint(name)
		part := naming.PartNames[naming.Key(name)]
		switch {
		case name == "":
		case s.kinds[i] == timeCell:
			if !naming.MayNameTime(name) {
				return false
			}
		case part == naming.YearPart && s.holds(i, partRanges[0]):
			hasTime = true
		case part == naming.YearPart, part == naming.MonthPart && s.kinds[i] == numberCell && !s.holds(i, partRanges[1]):
			return false
		case hint == naming.FirmHint && s.holds(i, compactDates):
			hasTime = true
		case hint != naming.NoHint:
			// A time of day may be written in digits, if its date is beside it.
			if !hasTime || i == 0 || !s.holds(i, compactClocks) {
				return false
			}
		}
	}
	return hasTime
}

// wholeRange is the whole numbers from low to high.
type wholeRange struct{ low, high float64 }

var (
	compactDates  = wholeRange{1800_01_01, 2099_12_31_23_59_59}
	compactClocks = wholeRange{0, 24_00_00}
	// partNames and partRanges are those of a time with a column for each part, from the year downwards.
	partNames  = []string{"year", "month", "day", "hour", "minute", "second"}
	partRanges = []wholeRange{{0, 2099}, {1, 12}, {1, 31}, {0, 24}, {0, 59}, {0, 60}}
	fullYears  = wholeRange{1800, 2099}
)

// mostly reports whether nine in ten cells of a column pass a test, since a damaged row must not decide the layout.
func (s *shortHeader) mostly(column int, passes func(cell []byte) bool) bool {
	count := 0
	for i := range s.rows {
		if passes(s.rows[i].cells[column]) {
			count++
		}
	}
	return count > 0 && 10*count >= 9*len(s.rows)
}

func (s *shortHeader) holds(column int, r wholeRange) bool {
	return s.mostly(column, func(cell []byte) bool {
		v, isNumber := number.Parse(cell)
		return isNumber && v == math.Trunc(v) && v >= r.low && v <= r.high
	})
}

// spreadTimeOfPadded is spreadTime for a header and rows that may end in stray delimiters.
func (s *shortHeader) spreadTimeOfPadded(header []string) []string {
	names := header
	for len(names) > 0 && names[len(names)-1] == "" {
		names = names[:len(names)-1]
	}
	// A last column that is empty may still have its name, so the time is given at least one column more.
	width := min(len(s.kinds), max(len(names)+1, usuallyFilled(s.rows)))
	// Where the blanks leave it open whether the header is short, only the time's name can show that it is.
	isShort := len(header) < len(s.kinds) && hasWideRows(s.rows, len(names))
	if width <= len(names) || !isShort && !slices.ContainsFunc(names, namesWholeTime) {
		return nil
	}
	spread := s.spreadTime(names, width-len(names))
	if spread == nil {
		return nil
	}
	return append(spread, make([]string, len(s.kinds)-width)...)
}

// spreadTime returns the header with room for a time that has one name, or none, and several columns.
// It returns nil unless that makes up for just the names that are missing.
func (s *shortHeader) spreadTime(header []string, missing int) []string {
	at := slices.IndexFunc(header, naming.MayNameTime)
	width := missing + 1
	var names, after []string
	switch {
	case at < 0:
		at = 0
		width = missing
		after = header
	case at+1 < len(header) && naming.MayNameTime(header[at+1]):
		// The date and the time of day have their names, which leaves only AM or PM to lack one.
		after = header[at+2:]
		if missing == 1 && len(after) > 0 && !halfDayNames[naming.Key(after[0])] && s.holdsDateAndClock(at, 3) {
			return slices.Concat(header[:at+2], []string{""}, after)
		}
		return nil
	default:
		names = header[at : at+1]
		after = header[at+1:]
	}
	switch {
	case s.holdsParts(at, width):
		return slices.Concat(header[:at], partNames[:width], after)
	case s.holdsDateAndClock(at, width):
		return slices.Concat(header[:at], names, make([]string, width-len(names)), after)
	}
	return nil
}

var halfDayNames = lex.WordSet("ampm am pm ap meridiem period")

// holdsParts reports whether so many columns hold a year, a month, a day and so on.
func (s *shortHeader) holdsParts(first, width int) bool {
	const fewest = 3
	if width < fewest || width > len(partRanges) || !s.holds(first, fullYears) {
		return false
	}
	for i, r := range partRanges[:width] {
		if !s.holds(first+i, r) {
			return false
		}
	}
	return true
}

// holdsDateAndClock reports whether so many columns hold a date and a time of day in either order, and any AM or PM.
func (s *shortHeader) holdsDateAndClock(first, width int) bool {
	if width != 2 && (width != 3 || !s.mostly(first+2, datetime.IsHalfDay)) {
		return false
	}
	var times datetime.Parser
	isDate := func(cell []byte) bool {
		c, ok := times.Parse(cell)
		return ok && c.IsDate() && !c.HasClock()
	}
	isClock := func(cell []byte) bool {
		_, ok := times.ParseClock(cell)
		return ok && number.PlainShape(cell) == number.NotNumber
	}
	return s.mostly(first, isDate) && s.mostly(first+1, isClock) || s.mostly(first, isClock) && s.mostly(first+1, isDate)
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

// usuallyFilled returns how many cells most rows fill at least.
func usuallyFilled(rows []sampleLine) int {
	if len(rows) == 0 {
		return 0
	}
	counts := make([]int, len(rows))
	for i := range rows {
		counts[i] = filled(rows[i].cells)
	}
	slices.Sort(counts)
	return counts[(len(counts)-1)/2]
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
