// Package clock finds the columns that hold a table's times, reads them, and learns the order of the rows.
package clock

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"regexp"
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
	// hasRivals says that the choice went by the gaps in the columns, of which any row may add one.
	hasRivals bool
}

// isCertain reports whether later rows could not change what was found.
func (f *timeFinder) isCertain(found *Timing) bool {
	if f.hasRivals {
		return false
	}
	if found != nil {
		goesBySize := found.form == serialForm || found.form == compactForm
		hasNumericClock := found.clockUnit != 0 || found.clockDigits != 0
		if goesBySize || hasNumericClock {
			return false
		}
	}
	// A column that has been empty so far may yet turn out to be the time.
	return !slices.ContainsFunc(f.samples, func(s Sample) bool {
		return s.cells == 0 && (found == nil || s.hint != naming.NoHint)
	})
}

func (f *timeFinder) find() (*Timing, error) {
	if err := f.allow(); err != nil {
		return nil, err
	}
	if strings.Contains(f.TimeFormat, "%") {
		return f.byPattern()
	}
	var candidates []candidate
	if found := f.byParts(); found != nil {
		candidates = append(candidates, f.candidate(found, naming.FirmHint))
	}
	var doubt error
	for _, i := range f.allowed {
		if found, err := f.byColumn(i); found != nil {
			candidates = append(candidates, f.candidate(found, f.samples[i].hint))
		} else {
			doubt = cmp.Or(doubt, err)
		}
	}
	best := f.choose(candidates)
	if (best == nil || best.form == clockForm) && len(f.TimeColumns) == 0 && f.TimeFormat == "" {
		dated, err := f.lastResort()
		if dated != nil {
			return dated, f.checkClock(dated)
		}
		if err != nil {
			return nil, cmp.Or(doubt, err)
		}
	}
	switch {
	case best == nil && doubt == nil && (len(f.TimeColumns) > 0 || f.TimeFormat != ""):
		return nil, errors.New("no column holds a time as --time-column and --time-format describe it")
	case best == nil:
		return nil, doubt
	case len(f.TimeColumns) > len(best.Columns):
		return nil, fmt.Errorf("--time-column %s do not make one time; give a pattern with --time-format",
			report.QuoteAll(f.TimeColumns))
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
	return nil, fmt.Errorf("no column of the first row fits --time-format %q; mend the pattern, or give --time-column",
		f.TimeFormat)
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
		return nil, fmt.Errorf("the time %s in column %s cannot be read; "+
			"give a pattern with --time-format, or --time-column none", report.Quote(s.first), report.Quote(s.name))
	}
	return nil, nil
}

// yearAndMore matches text with a year beside another number, such as "2024-W11-4" or "14. März 2024".
var yearAndMore = regexp.MustCompile(`^(19|20)\d\d[-/. 年]\pL*[-/. ]?\d\d?(\D|$)|` +
	`(^|\D)\d\d?[-/. ][\pL\d., /-]{0,16}\D(19|20)\d\d(\D|$)`)

// lastResort looks for dates whatever a column's name and place, since the rows would otherwise count from 1970.
// It returns an error if a column looks like dates, but cannot be read.
func (f *timeFinder) lastResort() (*Timing, error) {
	for _, i := range f.allowed {
		s := &f.samples[i]
		isOnlyColumn := len(f.samples) == 1 || slices.Contains(naming.ValueNames, s.key)
		if s.compact > 0 && s.compact == s.cells && !isOnlyColumn && !naming.IsID(s.name) {
			found := newTiming(compactForm, i)
			f.complete(found, s.hint)
			if s.varied || len(found.Columns) > 1 {
				return found, nil
			}
		}
	}
	for _, i := range f.allowed {
		if s := &f.samples[i]; !s.half(s.numbers) && yearAndMore.Match(s.first[:min(len(s.first), 64)]) {
			return nil, fmt.Errorf("%s in column %s looks like a date, but cannot be read; "+
				"give a pattern with --time-format, or --time-column none", report.Quote(s.first), report.Quote(s.name))
		}
	}
	return nil, nil
}
