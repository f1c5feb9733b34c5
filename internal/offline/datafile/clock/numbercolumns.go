package clock

import (
	"fmt"
	"slices"
	"strings"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/meter"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/report"
)

var formNames = map[string]timeForm{
	"unix": unixForm, "spreadsheet": serialForm, "excel": serialForm, "compact": compactForm,
}

// IsTimeFormat reports whether a value of --time-format is a pattern, a unit or the name of a form.
func IsTimeFormat(name string) bool {
	_, isForm := formNames[name]
	return isForm || naming.TimeUnits[name] != 0 || strings.Contains(name, "%")
}

// byNumbers tells what the numbers of a column count, and returns nil if they are no time.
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
		return nil, fmt.Errorf("times such as %s in column %s were rounded by a spreadsheet; "+
			"export them with all their digits, or give --time-format unix", report.Quote(s.first),
			report.Quote(s.name))
	case s.nearlyAll(s.compact):
		found.form = compactForm
	case s.nearlyAll(s.unix):
		found.form = unixForm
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
	hasOtherRole := slices.Contains(naming.ValueNames, key) || slices.Contains(naming.SensorNames, key)
	return i == 0 && len(f.samples) > 1 && !hasOtherRole
}

// countsTime reports whether a column is the time whatever the size of its numbers.
func (f *timeFinder) countsTime(i int) bool {
	s := &f.samples[i]
	words := lex.Words(f.samples[i].name)
	if s.hint == naming.FirmHint {
		return s.name != "Ts" || s.monotonic() // Ts and T are also temperatures
	}
	// A name such as "seconds" or "t (ms)" is a unit of time and little else.
	isUnit := s.unit != 0 && len(words) > 0 && (len(words) == 1 && len(s.key) > 1 || words[0] == "t")
	isAxis := s.key == "second" || strings.EqualFold(s.name, "in s") // as oscilloscopes name theirs
	named := s.name == "t" || isAxis || s.hint == naming.LooseHint || isUnit
	return f.leads(i) && (f.TimeFormat != "" || named && s.monotonic())
}

// holdsDates reports whether a column's numbers are the size of dates, and its name or place agrees.
func (f *timeFinder) holdsDates(i int) bool {
	s := &f.samples[i]
	if meter.NamingOf(s.name) == meter.Number {
		return false // Many meters have a number of the size of a Unix time.
	}
	unnamed := !f.HasHeader && len(f.samples) > 1
	agrees := s.hint != naming.NoHint || unnamed && i == 0 || (unnamed || f.leads(i)) && s.monotonic()
	return agrees && (s.nearlyAll(s.compact) || s.nearlyAll(s.unix) || s.nearlyAll(s.serial))
}

// bySerial tells a spreadsheet's days from a count of seconds of the same size.
func (f *timeFinder) bySerial(found *Timing, s *Sample) (*Timing, error) {
	found.form = serialForm
	isNamedDate := s.hint != naming.NoHint && strings.Contains(s.key, "dat")
	countsDays := s.serial == s.numbers && (s.decimals >= 5 || s.unit == datetime.Day)
	switch {
	case isNamedDate || countsDays:
		return found, nil
	case s.hint == naming.NoHint:
		return nil, nil
	}
	return nil, fmt.Errorf("the time %s in column %s could be a spreadsheet's date or a count of seconds; "+
		"give --time-format spreadsheet or --time-format s",
		report.Quote(s.first), report.Quote(s.name))
}
