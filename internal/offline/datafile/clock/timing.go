package clock

import (
	"errors"
	"math"
	"time"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/naming"
)

// timeForm is how a table writes its times.
type timeForm uint8

const (
	textForm    timeForm = iota
	unixForm             // the unit goes by the size
	countForm            // so many of timing.unit since 1970, or since the start
	serialForm           // a spreadsheet's days
	compactForm          // 202406091140
	partsForm            // year, month and so on, a column each
	clockForm            // a time of day, with no date
	patternForm
)

// Timing reads the time of a row. A column that it does not have is -1.
type Timing struct {
	form    timeForm
	Columns []int // all that it reads
	stamp   int
	parts   [naming.NumParts]int
	unit    time.Duration // of countForm
	step    time.Duration // what a fraction of a day is rounded to
	pattern string

	clock       int           // a time of day in its own column
	clockUnit   time.Duration // if that is a count
	clockDigits int           // if that is HHMM or HHMMSS
	suffixes    []int         // AM or PM, and the zone

	times   datetime.Parser
	numbers number.Parser
	joined  []byte
}

func newTiming(form timeForm, stamp int) *Timing {
	t := &Timing{form: form, stamp: stamp, clock: -1, unit: time.Second}
	for i := range t.parts {
		t.parts[i] = -1
	}
	if stamp >= 0 {
		t.Columns = []int{stamp}
	}
	return t
}

// ErrNoTime refuses a row whose time column is empty.
var ErrNoTime = errors.New("it is empty")

// Text returns the row's time as it is written, valid until the next call.
func (t *Timing) Text(cells [][]byte) []byte {
	if len(t.Columns) == 1 {
		return cells[t.Columns[0]]
	}
	t.joined = t.joined[:0]
	for _, i := range t.Columns {
		t.joined = append(append(t.joined, cells[i]...), ' ')
	}
	return lex.Trim(t.joined)
}

// Read returns the row's time as an instant if it is a Unix number, and otherwise leaves it in c.
func (t *Timing) Read(cells [][]byte, c *datetime.Civil) (at int64, isInstant bool, err error) {
	if len(cells[t.Columns[0]]) == 0 {
		return 0, false, ErrNoTime
	}
	ok := false
	switch t.form {
	case unixForm, countForm, textForm:
		at, err = t.instant(cells[t.stamp])
		if err != datetime.ErrSyntax {
			return at, true, err
		}
		fallthrough
	case compactForm:
		*c, ok = t.times.Parse(cells[t.stamp])
		ok = ok && c.HasDate
	case clockForm:
		*c, ok = t.times.ParseClock(cells[t.stamp])
	case serialForm:
		*c, ok = t.serial(cells[t.stamp])
	case partsForm:
		*c, ok = t.date(cells)
	case patternForm:
		*c, ok = t.times.ParsePattern(t.pattern, t.Text(cells))
	}
	if ok && t.form != patternForm && len(t.Columns) > 1 {
		ok = t.addClock(cells, c)
	}
	if !ok {
		return 0, false, datetime.ErrSyntax
	}
	return 0, false, nil
}

func (t *Timing) instant(cell []byte) (int64, error) {
	if t.form == textForm && number.PlainShape(cell) == number.NotNumber {
		return 0, datetime.ErrSyntax
	}
	shape := t.numbers.Scan(cell)
	switch {
	case !shape.IsNumber():
		return 0, datetime.ErrSyntax
	case len(t.numbers.Unit) > 0 && naming.TimeUnits[string(t.numbers.Unit)] != t.unit:
		return 0, datetime.ErrSyntax
	case t.form == countForm:
		return datetime.ParseCount(t.numbers.Plain, t.unit)
	case t.form == textForm && !datetime.IsUnixSized(t.numbers.Value()):
		return 0, datetime.ErrSyntax
	}
	return datetime.ParseUnix(t.numbers.Plain)
}

func (t *Timing) serial(cell []byte) (datetime.Civil, bool) {
	if !t.numbers.Scan(cell).IsNumber() {
		c, ok := t.times.Parse(cell)
		return c, ok && c.HasDate
	}
	days := t.numbers.Value()
	c := datetime.Civil{
		Date: [3]int{1899, 12, 30}, HasDate: true, Clock: time.Duration(days * float64(datetime.Day)).Round(t.step),
	}
	return c, days >= 1 && days < 100_000
}

// part returns the number in one of the parts' columns, or low if there is no such column.
func (t *Timing) part(cells [][]byte, part int, low, high float64) (float64, bool) {
	if t.parts[part] < 0 {
		return low, true
	}
	cell := cells[t.parts[part]]
	if !t.numbers.Scan(cell).IsNumber() {
		month, ok := lex.LookUp(datetime.Months, cell)
		return float64(month), ok && part == naming.MonthPart
	}
	v := t.numbers.Value()
	return v, v >= low && v <= high && (part > naming.DayPart || v == math.Trunc(v))
}

func (t *Timing) date(cells [][]byte) (datetime.Civil, bool) {
	year, hasYear := t.part(cells, naming.YearPart, 0, 9999)
	month, hasMonth := t.part(cells, naming.MonthPart, 1, 12)
	monthDay, hasDay := t.part(cells, naming.DayPart, 1, 31)
	yearDay, hasYearDay := t.part(cells, naming.YearDayPart, 1, 367)
	return datetime.Civil{
		Date: [3]int{datetime.FullYear(int(year)), int(month), int(monthDay)}, HasDate: true,
		Clock: time.Duration((yearDay - 1) * float64(datetime.Day)).Round(time.Second),
	}, hasYear && hasMonth && hasDay && hasYearDay
}

// clockParts are the parts of a time of day, each with the highest value that it may have.
var clockParts = [...]struct {
	part int
	high float64
	unit time.Duration
}{
	{naming.HourPart, 24, time.Hour},
	{naming.MinutePart, 59.9999, time.Minute},
	{naming.SecondPart, 61, time.Second},
	{naming.MilliPart, 999.9999, time.Millisecond},
}

// addClock adds the columns that follow the date.
func (t *Timing) addClock(cells [][]byte, c *datetime.Civil) bool {
	own, ok := t.ownClock(cells)
	for _, p := range clockParts {
		v, valid := t.part(cells, p.part, 0, p.high)
		own.Clock += time.Duration(math.Round(v * float64(p.unit)))
		ok = ok && valid
	}
	if t.clock < 0 && t.parts[naming.HourPart] < 0 {
		own = *c
		c.Clock = 0
	}
	for _, i := range t.suffixes {
		ok = ok && t.times.ParseSuffix(cells[i], &own)
	}
	c.Clock += own.Clock
	if own.Zone != (datetime.Zone{}) {
		c.Zone = own.Zone
	}
	return ok
}

// ownClock reads the time of day that has a column to itself, if there is one.
func (t *Timing) ownClock(cells [][]byte) (c datetime.Civil, ok bool) {
	if t.clock < 0 {
		return c, true
	}
	cell := cells[t.clock]
	if t.clockUnit == 0 && t.clockDigits == 0 || !t.numbers.Scan(cell).IsNumber() {
		c, ok = t.times.ParseClock(cell)
		return c, ok && c.Clock <= datetime.Day
	}
	v := t.numbers.Value()
	switch {
	case t.clockUnit == datetime.Day:
		c.Clock = time.Duration(v * float64(datetime.Day)).Round(t.step)
		ok = v >= 0 && v <= 1
	case t.clockUnit != 0:
		c.Clock = time.Duration(math.Round(v * float64(t.clockUnit)))
		ok = v >= 0 && v < 1e15
	case t.clockDigits == len("HHMM"):
		c.Clock, ok = digitsAsClock(v * 100)
	default:
		c.Clock, ok = digitsAsClock(v)
	}
	return c, ok
}

// digitsAsClock reads a number whose digits are HHMMSS.
func digitsAsClock(v float64) (time.Duration, bool) {
	hours := math.Floor(v / 1e4)
	minutes := math.Mod(math.Floor(v/100), 100)
	seconds := math.Mod(v, 100)
	clock := time.Duration(math.Round((hours*3600+minutes*60+seconds)*1e6)) * time.Microsecond
	return clock, v >= 0 && v <= 240000 && minutes < 60 && seconds < 61
}
