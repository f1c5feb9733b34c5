package datafile

import (
	"bytes"
	"errors"
	"math"
	"time"

	"fleetfilter/internal/decode"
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

// The columns of partsForm, and of a time of day that follows a date.
const (
	noPart = iota
	yearPart
	monthPart
	dayPart
	yearDayPart
	hourPart
	minutePart
	secondPart
	milliPart
	numParts
)

// timing reads the time of a row. A column that it does not have is -1.
type timing struct {
	form    timeForm
	columns []int // all that it reads
	stamp   int
	parts   [numParts]int
	unit    time.Duration // of countForm
	step    time.Duration // what a fraction of a day is rounded to
	pattern string

	clock       int           // a time of day in its own column
	clockUnit   time.Duration // if that is a count
	clockDigits int           // if that is HHMM or HHMMSS
	suffixes    []int         // AM or PM, and the zone

	times   timeParser
	numbers numberParser
	joined  []byte
}

func newTiming(form timeForm, stamp int) *timing {
	t := &timing{form: form, stamp: stamp, clock: -1, unit: time.Second}
	for i := range t.parts {
		t.parts[i] = -1
	}
	if stamp >= 0 {
		t.columns = []int{stamp}
	}
	return t
}

var errNoTime = errors.New("it is empty")

// text returns the row's time as it is written, valid until the next call.
func (t *timing) text(cells [][]byte) []byte {
	if len(t.columns) == 1 {
		return cells[t.columns[0]]
	}
	t.joined = t.joined[:0]
	for _, i := range t.columns {
		t.joined = append(append(t.joined, cells[i]...), ' ')
	}
	return trim(t.joined)
}

// read returns the row's time as an instant if it is a Unix number, and otherwise leaves it in c.
func (t *timing) read(cells [][]byte, c *civil) (at int64, isInstant bool, err error) {
	if len(cells[t.columns[0]]) == 0 {
		return 0, false, errNoTime
	}
	ok := false
	switch t.form {
	case unixForm, countForm, textForm:
		if at, err = t.instant(cells[t.stamp]); err != decode.ErrTimeSyntax {
			return at, true, err
		}
		fallthrough
	case compactForm:
		*c, ok = t.times.parse(cells[t.stamp])
		ok = ok && c.hasDate
	case clockForm:
		*c, ok = t.times.parseClock(cells[t.stamp])
	case serialForm:
		*c, ok = t.serial(cells[t.stamp])
	case partsForm:
		*c, ok = t.date(cells)
	case patternForm:
		*c, ok = t.times.parsePattern(t.pattern, t.text(cells))
	}
	if !ok || t.form != patternForm && len(t.columns) > 1 && !t.addClock(cells, c) {
		return 0, false, decode.ErrTimeSyntax
	}
	return 0, false, nil
}

func (t *timing) instant(cell []byte) (int64, error) {
	switch {
	case t.form == textForm && plainShape(cell) == notNumber, !t.numbers.scan(cell).isNumber():
		return 0, decode.ErrTimeSyntax
	case len(t.numbers.unit) > 0 && timeUnits[string(t.numbers.unit)] != t.unit:
		return 0, decode.ErrTimeSyntax
	case t.form == countForm:
		return scale(t.numbers.plain, t.unit)
	case t.form == textForm && !isUnixSized(t.numbers.value()):
		return 0, decode.ErrTimeSyntax
	}
	return decode.ParseUnix(t.numbers.plain)
}

// scale returns a count of units in nanoseconds. A float64 would lose digits of
// a Unix time, so the whole part is multiplied on its own.
func scale(number []byte, unit time.Duration) (int64, error) {
	v, _ := decode.ParseNumber(number)
	if _, err := decode.Nanos(time.Unix(int64(math.Min(math.Abs(v)*unit.Seconds(), 1e12)), 0)); err != nil {
		return 0, err
	}
	if bytes.ContainsAny(number, "eE") {
		count, fraction := math.Modf(v)
		return int64(count)*int64(unit) + int64(math.Round(fraction*float64(unit))), nil
	}
	digits, count := bytes.TrimLeft(number, "+-"), int64(0)
	end := digitsEnd(digits, 0)
	for _, c := range digits[:end] {
		count = count*10 + int64(c-'0')
	}
	fraction, _ := decode.ParseNumber(digits[end:])
	at := count*int64(unit) + int64(math.Round(fraction*float64(unit)))
	if v < 0 {
		return -at, nil
	}
	return at, nil
}

func (t *timing) serial(cell []byte) (civil, bool) {
	if !t.numbers.scan(cell).isNumber() {
		c, ok := t.times.parse(cell)
		return c, ok && c.hasDate
	}
	days := t.numbers.value()
	c := civil{date: [3]int{1899, 12, 30}, hasDate: true, clock: time.Duration(days * float64(day)).Round(t.step)}
	return c, days >= 1 && days < 100_000
}

// part returns the number in one of the parts' columns, or low if there is no such column.
func (t *timing) part(cells [][]byte, part int, low, high float64) (float64, bool) {
	if t.parts[part] < 0 {
		return low, true
	}
	cell := cells[t.parts[part]]
	if !t.numbers.scan(cell).isNumber() {
		month, ok := lookUp(months, cell)
		return float64(month), ok && part == monthPart
	}
	v := t.numbers.value()
	return v, v >= low && v <= high && (part > dayPart || v == math.Trunc(v))
}

func (t *timing) date(cells [][]byte) (civil, bool) {
	year, ok1 := t.part(cells, yearPart, 0, 9999)
	month, ok2 := t.part(cells, monthPart, 1, 12)
	monthDay, ok3 := t.part(cells, dayPart, 1, 31)
	yearDay, ok4 := t.part(cells, yearDayPart, 1, 367)
	return civil{
		date: [3]int{fullYear(int(year)), int(month), int(monthDay)}, hasDate: true,
		clock: time.Duration((yearDay - 1) * float64(day)).Round(time.Second),
	}, ok1 && ok2 && ok3 && ok4
}

// addClock adds the columns that follow the date.
func (t *timing) addClock(cells [][]byte, c *civil) bool {
	own, ok := t.ownClock(cells)
	for _, p := range [...]struct {
		part int
		high float64
		unit time.Duration
	}{{hourPart, 24, time.Hour}, {minutePart, 59.9999, time.Minute}, {secondPart, 61, time.Second}, {milliPart, 999.9999, time.Millisecond}} {
		v, valid := t.part(cells, p.part, 0, p.high)
		own.clock, ok = own.clock+time.Duration(math.Round(v*float64(p.unit))), ok && valid
	}
	if t.clock < 0 && t.parts[hourPart] < 0 {
		own, c.clock = *c, 0
	}
	for _, i := range t.suffixes {
		t.times.rest = cells[i]
		ok = ok && t.times.halfDay(&own) && t.times.suffix(&own)
	}
	if c.clock += own.clock; own.zoneText != (zoneText{}) {
		c.zoneText = own.zoneText
	}
	return ok
}

func (t *timing) ownClock(cells [][]byte) (c civil, ok bool) {
	if t.clock < 0 {
		return c, true
	}
	cell := cells[t.clock]
	if t.clockUnit == 0 && t.clockDigits == 0 || !t.numbers.scan(cell).isNumber() {
		c, ok = t.times.parseClock(cell)
		return c, ok && c.clock <= day
	}
	v := t.numbers.value()
	if t.clockUnit == day {
		c.clock = time.Duration(v * float64(day)).Round(t.step)
	} else if t.clockUnit != 0 {
		c.clock = time.Duration(math.Round(v * float64(t.clockUnit)))
	} else {
		if t.clockDigits == len("HHMM") {
			v *= 100
		}
		hours, minutes, seconds := math.Floor(v/1e4), math.Mod(math.Floor(v/100), 100), math.Mod(v, 100)
		c.clock = time.Duration(math.Round((hours*3600+minutes*60+seconds)*1e6)) * time.Microsecond
		return c, v >= 0 && v <= 240000 && minutes < 60 && seconds < 61
	}
	return c, v >= 0 && v < 1e15 && (t.clockUnit != day || v <= 1)
}
