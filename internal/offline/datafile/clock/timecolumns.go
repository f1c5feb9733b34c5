package clock

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/report"
)

// sampleRows is how many rows show which columns hold the time.
const sampleRows = 1000

// Heading is what a table's header and the user's flags say about its times.
type Heading struct {
	Header      []string // one for each column; empty where it has no name
	Names       []string // the same, but distinct and never empty
	Below       []string // what the rows of units say
	HasHeader   bool
	Picked      []int // the columns that --column gives as readings
	TimeColumns []string
	TimeFormat  string
}

// RowVisitor calls visit with the cells of each sound row among the first rows of a table, as many as limit.
type RowVisitor func(limit int, visit func(cells [][]byte)) error

// Find picks a table's time columns, and returns nil if it has none. The samples describe every column.
func Find(h Heading, rows RowVisitor) (*Timing, []Sample, error) {
	if slices.Equal(h.TimeColumns, []string{naming.None}) {
		return nil, nil, nil
	}
	// Where the first rows leave a doubt, all the rows are read.
	for limit := sampleRows; ; limit = math.MaxInt {
		samples, err := sampleTimes(h, rows, limit)
		if err != nil {
			return nil, nil, err
		}
		f := timeFinder{Heading: h, samples: samples}
		found, err := f.find()
		if limit == math.MaxInt || err == nil && f.isCertain(found) {
			return found, samples, err
		}
	}
}

// timeFinder picks a table's time columns.
type timeFinder struct {
	Heading
	samples []Sample
	allowed []int
}

func (f *timeFinder) isCertain(found *Timing) bool {
	if found != nil && (found.form == serialForm || found.form == compactForm || found.clockUnit != 0 || found.clockDigits != 0) {
		return false
	}
	return !slices.ContainsFunc(f.samples, func(s Sample) bool { return s.cells == 0 && (found == nil || s.hint != naming.NoHint) })
}

func (f *timeFinder) find() (*Timing, error) {
	if err := f.allow(); err != nil {
		return nil, err
	}
	if strings.Contains(f.TimeFormat, "%") {
		return f.byPattern()
	}
	best, bestRank := f.byParts(), 0
	if best != nil {
		bestRank = f.complete(best, naming.FirmHint)
	}
	var doubt error
	for _, i := range f.allowed {
		found, err := f.byColumn(i)
		if found == nil {
			doubt = cmp.Or(doubt, err)
		} else if rank := f.complete(found, f.samples[i].hint); rank > bestRank {
			best = found
			bestRank = rank
		}
	}
	switch {
	case best == nil && doubt == nil && (len(f.TimeColumns) > 0 || f.TimeFormat != ""):
		return nil, errors.New("no column holds a time as --time-column and --time-format describe it")
	case best == nil:
		return nil, doubt
	case len(f.TimeColumns) > len(best.Columns):
		return nil, fmt.Errorf("--time-column %s do not make one time; give a pattern with --time-format", report.QuoteAll(f.TimeColumns))
	}
	return best, f.checkClock(best)
}

// allow lists the columns that may hold the time.
func (f *timeFinder) allow() error {
	for _, name := range f.TimeColumns {
		i, err := naming.FindColumn(f.Names, "--time-column", name)
		if err != nil {
			return err
		}
		f.allowed = append(f.allowed, i)
		f.samples[i].hint = naming.FirmHint
	}
	for i := range f.samples {
		if len(f.TimeColumns) == 0 && !slices.Contains(f.Picked, i) {
			f.allowed = append(f.allowed, i)
		}
	}
	return nil
}

func (f *timeFinder) byPattern() (*Timing, error) {
	pattern, err := datetime.CheckPattern(f.TimeFormat)
	if err != nil {
		return nil, err
	}
	found := newTiming(patternForm, -1)
	found.pattern = pattern
	found.Columns = f.allowed
	if len(f.TimeColumns) > 0 {
		return found, nil
	}
	firsts := make([][]byte, len(f.samples))
	for i := range firsts {
		firsts[i] = f.samples[i].first
	}
	for count := 1; count <= naming.NumParts; count++ {
		for start := 0; start+count <= len(f.allowed); start++ {
			found.Columns = f.allowed[start : start+count]
			if _, ok := found.times.ParsePattern(pattern, found.Text(firsts)); ok {
				return found, nil
			}
		}
	}
	return nil, fmt.Errorf("no column of the first row fits --time-format %q; mend the pattern, or give --time-column", f.TimeFormat)
}

// partColumns finds the columns named year, month and so on.
func (f *timeFinder) partColumns() (parts [naming.NumParts]int) {
	parts = newTiming(partsForm, -1).parts
	for _, i := range f.allowed {
		key := f.samples[i].key
		part := naming.PartNames[key]
		if key == "mm" && i > 0 && parts[naming.HourPart] == i-1 {
			part = naming.MinutePart
		} else if key == "mm" {
			part = naming.MonthPart
		}
		// Away from the hour, min is a minimum.
		inPlace := part <= naming.HourPart || parts[part-1] >= 0 && (parts[part-1] == i-1 || len(key) > len("min"))
		if part != naming.NoPart && parts[part] < 0 && inPlace && (f.samples[i].numbers > 0 || part == naming.MonthPart && f.samples[i].cells > 0) {
			parts[part] = i
		}
	}
	return parts
}

func (f *timeFinder) byParts() *Timing {
	found := newTiming(partsForm, -1)
	named := f.partColumns()
	switch {
	case named[naming.YearPart] >= 0 && named[naming.MonthPart] >= 0 && (named[naming.DayPart] >= 0 || named[naming.YearDayPart] < 0):
		found.useParts(named, naming.YearPart, naming.MonthPart, naming.DayPart)
	case named[naming.YearPart] >= 0 && named[naming.YearDayPart] >= 0:
		found.useParts(named, naming.YearPart, naming.YearDayPart)
	case len(f.TimeColumns) >= 3 && !slices.ContainsFunc(f.allowed, func(i int) bool { return f.samples[i].numbers == 0 }):
		order := []int{naming.YearPart, naming.MonthPart, naming.DayPart, naming.HourPart, naming.MinutePart, naming.SecondPart}
		for i, column := range f.allowed[:min(len(f.allowed), len(order))] {
			named[order[i]] = column
		}
		found.useParts(named, order[:min(len(f.allowed), len(order))]...)
	default:
		return nil
	}
	return found
}

func (t *Timing) useParts(columns [naming.NumParts]int, parts ...int) {
	for _, part := range parts {
		t.parts[part] = columns[part]
		if columns[part] >= 0 {
			t.Columns = append(t.Columns, columns[part])
		}
	}
}

// byColumn returns nil if the column is no time, with an error if its name says that it should be.
func (f *timeFinder) byColumn(i int) (*Timing, error) {
	switch s := &f.samples[i]; {
	case s.cells == 0:
		return nil, nil
	case s.half(s.dates):
		return newTiming(textForm, i), nil
	case s.half(s.numbers):
		return f.byNumbers(i)
	case s.half(s.clocks) && (s.hint != naming.NoHint || i == 0):
		return newTiming(clockForm, i), nil
	case s.dates > 0 && s.hint == naming.FirmHint:
		return newTiming(textForm, i), nil
	case s.hint == naming.FirmHint:
		return nil, fmt.Errorf("the time %s in column %s cannot be read; give a pattern with --time-format, or --time-column none", report.Quote(s.first), report.Quote(s.name))
	}
	return nil, nil
}

var formNames = map[string]timeForm{"unix": unixForm, "spreadsheet": serialForm, "excel": serialForm, "compact": compactForm}

func (f *timeFinder) byNumbers(i int) (*Timing, error) {
	s := &f.samples[i]
	found := newTiming(unixForm, i)
	found.step = s.step()
	form, isForm := formNames[f.TimeFormat]
	switch {
	case !f.countsTime(i) && !f.holdsDates(i):
		return nil, nil
	case isForm:
		found.form = form
	case f.TimeFormat != "":
		found.form = countForm
		found.unit = naming.TimeUnits[f.TimeFormat]
	case s.nearlyAll(s.rounded) && s.repeats > s.rises+s.falls:
		return nil, fmt.Errorf("times such as %s in column %s were rounded by a spreadsheet; export them with all their digits, or give --time-format unix", report.Quote(s.first), report.Quote(s.name))
	case s.nearlyAll(s.compact):
		found.form = compactForm
	case s.nearlyAll(s.unix):
	case s.nearlyAll(s.serial) && (s.unit == 0 || s.unit == datetime.Day):
		return f.bySerial(found, s)
	case s.unit != 0:
		found.form = countForm
		found.unit = s.unit
	}
	return found, nil
}

// leads reports whether a column stands where a time usually does.
func (f *timeFinder) leads(i int) bool {
	key := f.samples[i].key
	return i == 0 && len(f.samples) > 1 && !slices.Contains(naming.ValueNames, key) && !slices.Contains(naming.SensorNames, key)
}

// countsTime reports whether a column is the time whatever the size of its numbers.
func (f *timeFinder) countsTime(i int) bool {
	s := &f.samples[i]
	words := naming.Words(f.samples[i].name)
	if s.hint == naming.FirmHint {
		return s.name != "Ts" || s.monotonic() // Ts and T are also temperatures
	}
	named := s.name == "t" || s.hint == naming.LooseHint || s.unit != 0 && len(words) > 0 && (len(words) == 1 && len(s.key) > 1 || words[0] == "t")
	return f.leads(i) && (f.TimeFormat != "" || named && s.monotonic())
}

// holdsDates reports whether a column's numbers are the size of dates, and its name or place agrees.
func (f *timeFinder) holdsDates(i int) bool {
	s := &f.samples[i]
	unnamed := !f.HasHeader && len(f.samples) > 1
	agrees := s.hint != naming.NoHint || unnamed && i == 0 || (unnamed || f.leads(i)) && s.monotonic()
	return agrees && (s.nearlyAll(s.compact) || s.nearlyAll(s.unix) || s.nearlyAll(s.serial))
}

// bySerial tells a spreadsheet's days from a count of seconds of the same size.
func (f *timeFinder) bySerial(found *Timing, s *Sample) (*Timing, error) {
	found.form = serialForm
	switch {
	case s.hint != naming.NoHint && strings.Contains(s.key, "dat"), s.serial == s.numbers && (s.decimals >= 5 || s.unit == datetime.Day):
		return found, nil
	case s.hint == naming.NoHint:
		return nil, nil
	}
	return nil, fmt.Errorf("the time %s in column %s could be a spreadsheet's date or a count of seconds; give --time-format spreadsheet or --time-format s",
		report.Quote(s.first), report.Quote(s.name))
}

// IsTimeFormat reports whether a value of --time-format is a pattern, a unit or the name of a form.
func IsTimeFormat(name string) bool {
	_, isForm := formNames[name]
	return isForm || naming.TimeUnits[name] != 0 || strings.Contains(name, "%")
}
