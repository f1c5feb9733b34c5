package datafile

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"
)

// sampleRows is how many rows show which columns hold the time.
const sampleRows = 1000

var partNames = func() map[string]int {
	names := map[string]int{}
	for part, spellings := range map[int]string{
		yearPart: "year yy yyyy yr jahr année año", monthPart: "month mo mon monat mois mes", dayPart: "day dd dy tag jour día dia",
		yearDayPart: "doy dayofyear jday julianday yday", hourPart: "hour hh hr hours stunde",
		minutePart: "minute minutes min mn mi", secondPart: "second seconds sec ss", milliPart: "ms msec millisecond milliseconds",
	} {
		for _, name := range strings.Fields(spellings) {
			names[name] = part
		}
	}
	return names
}()

// findTiming returns nil for a table with no time.
func (t *table) findTiming() (*timing, error) {
	if slices.Equal(t.TimeColumns, []string{none}) {
		return nil, nil
	}
	// Where the first rows cannot settle it, all the rows do.
	for limit := sampleRows; ; limit = math.MaxInt {
		samples, err := t.sampleTimes(limit)
		if err != nil {
			return nil, err
		}
		f := timeFinder{table: t, samples: samples}
		found, err := f.find()
		if limit == math.MaxInt || err == nil && f.isSettled(found) {
			t.samples = samples
			return found, err
		}
	}
}

// timeFinder picks a table's time columns.
type timeFinder struct {
	*table
	samples []timeSample
	allowed []int
}

func (f *timeFinder) isSettled(found *timing) bool {
	if found != nil && (found.form == serialForm || found.form == compactForm || found.clockUnit != 0 || found.clockDigits != 0) {
		return false
	}
	return !slices.ContainsFunc(f.samples, func(s timeSample) bool { return s.cells == 0 && (found == nil || s.hint != noHint) })
}

func (f *timeFinder) find() (*timing, error) {
	if err := f.allow(); err != nil {
		return nil, err
	}
	if strings.Contains(f.TimeFormat, "%") {
		return f.byPattern()
	}
	best, bestRank := f.byParts(), 0
	if best != nil {
		bestRank = f.complete(best, firmHint)
	}
	var doubt error
	for _, i := range f.allowed {
		found, err := f.byColumn(i)
		if found == nil {
			doubt = cmp.Or(doubt, err)
		} else if rank := f.complete(found, f.samples[i].hint); rank > bestRank {
			best, bestRank = found, rank
		}
	}
	switch {
	case best == nil && doubt == nil && (len(f.TimeColumns) > 0 || f.TimeFormat != ""):
		return nil, errors.New("no column holds a time as --time-column and --time-format describe it")
	case best == nil:
		return nil, doubt
	case len(f.TimeColumns) > len(best.columns):
		return nil, fmt.Errorf("--time-column %s do not make one time; give a pattern with --time-format", quoteAll(f.TimeColumns))
	}
	return best, f.checkClock(best)
}

// allow lists the columns that may hold the time.
func (f *timeFinder) allow() error {
	for _, name := range f.TimeColumns {
		i, err := findColumn(f.names, "--time-column", name)
		if err != nil {
			return err
		}
		f.allowed, f.samples[i].hint = append(f.allowed, i), firmHint
	}
	for i := range f.samples {
		if len(f.TimeColumns) == 0 && !slices.Contains(f.picked, i) {
			f.allowed = append(f.allowed, i)
		}
	}
	return nil
}

func (f *timeFinder) byPattern() (*timing, error) {
	pattern, err := checkPattern(f.TimeFormat)
	if err != nil {
		return nil, err
	}
	found := newTiming(patternForm, -1)
	if found.pattern, found.columns = pattern, f.allowed; len(f.TimeColumns) > 0 {
		return found, nil
	}
	firsts := make([][]byte, len(f.samples))
	for i := range firsts {
		firsts[i] = f.samples[i].first
	}
	for count := 1; count <= numParts; count++ {
		for start := 0; start+count <= len(f.allowed); start++ {
			found.columns = f.allowed[start : start+count]
			if _, ok := found.times.parsePattern(pattern, found.text(firsts)); ok {
				return found, nil
			}
		}
	}
	return nil, fmt.Errorf("no column of the first row fits --time-format %q; mend the pattern, or give --time-column", f.TimeFormat)
}

// partColumns finds the columns named year, month and so on.
func (f *timeFinder) partColumns() (parts [numParts]int) {
	parts = newTiming(partsForm, -1).parts
	for _, i := range f.allowed {
		key := f.samples[i].key
		part := partNames[key]
		if key == "mm" && i > 0 && parts[hourPart] == i-1 {
			part = minutePart
		} else if key == "mm" {
			part = monthPart
		}
		// Away from the hour, min is a minimum.
		inPlace := part <= hourPart || parts[part-1] >= 0 && (parts[part-1] == i-1 || len(key) > len("min"))
		if part != noPart && parts[part] < 0 && inPlace && (f.samples[i].numbers > 0 || part == monthPart && f.samples[i].cells > 0) {
			parts[part] = i
		}
	}
	return parts
}

func (f *timeFinder) byParts() *timing {
	found, named := newTiming(partsForm, -1), f.partColumns()
	switch {
	case named[yearPart] >= 0 && named[monthPart] >= 0 && (named[dayPart] >= 0 || named[yearDayPart] < 0):
		found.use(named, yearPart, monthPart, dayPart)
	case named[yearPart] >= 0 && named[yearDayPart] >= 0:
		found.use(named, yearPart, yearDayPart)
	case len(f.TimeColumns) >= 3 && !slices.ContainsFunc(f.allowed, func(i int) bool { return f.samples[i].numbers == 0 }):
		order := []int{yearPart, monthPart, dayPart, hourPart, minutePart, secondPart}
		for i, column := range f.allowed[:min(len(f.allowed), len(order))] {
			named[order[i]] = column
		}
		found.use(named, order[:min(len(f.allowed), len(order))]...)
	default:
		return nil
	}
	return found
}

func (t *timing) use(columns [numParts]int, parts ...int) {
	for _, part := range parts {
		if t.parts[part] = columns[part]; columns[part] >= 0 {
			t.columns = append(t.columns, columns[part])
		}
	}
}

// byColumn returns nil if the column is no time, with an error if its name says that it should be.
func (f *timeFinder) byColumn(i int) (*timing, error) {
	switch s := &f.samples[i]; {
	case s.cells == 0:
		return nil, nil
	case s.most(s.dates):
		return newTiming(textForm, i), nil
	case s.most(s.numbers):
		return f.byNumbers(i)
	case s.most(s.clocks) && (s.hint != noHint || i == 0):
		return newTiming(clockForm, i), nil
	case s.dates > 0 && s.hint == firmHint:
		return newTiming(textForm, i), nil
	case s.hint == firmHint:
		return nil, fmt.Errorf("the time %s in column %s cannot be read; give a pattern with --time-format, or --time-column none", quote(s.first), quote(s.name))
	}
	return nil, nil
}

var formNames = map[string]timeForm{"unix": unixForm, "spreadsheet": serialForm, "excel": serialForm, "compact": compactForm}

func (f *timeFinder) byNumbers(i int) (*timing, error) {
	s, found := &f.samples[i], newTiming(unixForm, i)
	found.step = s.step()
	form, isForm := formNames[f.TimeFormat]
	switch {
	case !f.countsTime(i) && !f.holdsDates(i):
		return nil, nil
	case isForm:
		found.form = form
	case f.TimeFormat != "":
		found.form, found.unit = countForm, timeUnits[f.TimeFormat]
	case s.all(s.rounded) && s.repeats > s.rises+s.falls:
		return nil, fmt.Errorf("times such as %s in column %s were rounded by a spreadsheet; export them with all their digits, or give --time-format unix", quote(s.first), quote(s.name))
	case s.all(s.compact):
		found.form = compactForm
	case s.all(s.unix):
	case s.all(s.serial) && (s.unit == 0 || s.unit == day):
		return f.bySerial(found, s)
	case s.unit != 0:
		found.form, found.unit = countForm, s.unit
	}
	return found, nil
}

// leads reports whether a column stands where a time usually does.
func (f *timeFinder) leads(i int) bool {
	key := f.samples[i].key
	return i == 0 && len(f.samples) > 1 && !slices.Contains(valueNames, key) && !slices.Contains(sensorNames, key)
}

// countsTime reports whether a column is the time whatever the size of its numbers.
func (f *timeFinder) countsTime(i int) bool {
	s, words := &f.samples[i], nameWords(f.samples[i].name)
	if s.hint == firmHint {
		return s.name != "Ts" || s.monotonic() // Ts and T are also temperatures
	}
	named := s.name == "t" || s.hint == looseHint || s.unit != 0 && len(words) > 0 && (len(words) == 1 && len(s.key) > 1 || words[0] == "t")
	return f.leads(i) && (f.TimeFormat != "" || named && s.monotonic())
}

// holdsDates reports whether a column's numbers are the size of dates, and its name or place agrees.
func (f *timeFinder) holdsDates(i int) bool {
	s, unnamed := &f.samples[i], f.headerLine == 0 && len(f.samples) > 1
	agrees := s.hint != noHint || unnamed && i == 0 || (unnamed || f.leads(i)) && s.monotonic()
	return agrees && (s.all(s.compact) || s.all(s.unix) || s.all(s.serial))
}

// bySerial tells a spreadsheet's days from a count of seconds of the same size.
func (f *timeFinder) bySerial(found *timing, s *timeSample) (*timing, error) {
	found.form = serialForm
	switch {
	case s.hint != noHint && strings.Contains(s.key, "dat"), s.serial == s.numbers && (s.decimals >= 5 || s.unit == day):
		return found, nil
	case s.hint == noHint:
		return nil, nil
	}
	return nil, fmt.Errorf("the time %s in column %s could be a spreadsheet's date or a count of seconds; give --time-format spreadsheet or --time-format s",
		quote(s.first), quote(s.name))
}
