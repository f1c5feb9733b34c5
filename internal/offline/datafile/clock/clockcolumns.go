package clock

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/report"
)

// complete adds to a date the columns that give its time of day and its zone,
// and ranks the outcome: a full time beats a date, and a date beats a count.
func (f *timeFinder) complete(t *Timing, h naming.Hint) int {
	dated := true
	clocked := t.parts[naming.HourPart] >= 0
	varied := true
	if t.stamp >= 0 {
		s := &f.samples[t.stamp]
		varied = s.varied
		switch t.form {
		case textForm:
			clocked = s.datesWithClock > 0
			dated = s.clocks < s.cells || !isClockName(s)
		case serialForm:
			clocked = s.decimals > 0
		case compactForm:
			clocked = s.width > len("YYYYMMDD")
		case clockForm:
			dated = false
			clocked = true
		default:
			if !s.nearlyAll(s.unix) {
				return 1 + int(h)
			}
			return rank(true, h, varied)
		}
	}
	clocked = clocked || f.addClock(t)
	if clocked {
		f.addSuffixes(t)
	}
	if !dated {
		return 4
	}
	return rank(clocked, h, varied)
}

func rank(clocked bool, h naming.Hint, varied bool) int {
	r := 5 + int(h)
	if varied {
		r += 3
	}
	if clocked {
		r += 6
	}
	return r
}

func isClockName(s *Sample) bool {
	return s.hint == naming.FirmHint && !strings.Contains(s.key, "dat") || naming.PartNames[s.key] == naming.HourPart
}

func (f *timeFinder) addClock(t *Timing) bool {
	others := slices.DeleteFunc(slices.Clone(f.allowed), func(i int) bool { return slices.Contains(t.Columns, i) })
	for _, named := range []bool{true, false} {
		for _, i := range others {
			s := &f.samples[i]
			if s.half(s.clocks) && !s.half(s.numbers) && (s.hint != naming.NoHint || isClockName(s) || !named && i == slices.Max(t.Columns)+1) {
				t.clock = i
				t.Columns = append(t.Columns, i)
				return true
			}
		}
	}
	if parts := f.partColumns(); parts[naming.HourPart] >= 0 && f.samples[parts[naming.HourPart]].high <= 24 {
		t.useParts(parts, naming.HourPart, naming.MinutePart, naming.SecondPart, naming.MilliPart)
		return true
	}
	for _, i := range others {
		if s := &f.samples[i]; isClockName(s) && s.name != "Ts" && s.half(s.numbers) && t.countClock(s) {
			t.clock = i
			t.Columns = append(t.Columns, i)
			return true
		}
	}
	return false
}

// countClock settles what the numbers in a column of times of day stand for.
func (t *Timing) countClock(s *Sample) bool {
	switch {
	case s.nearlyAll(s.unix):
		return false
	case s.unit != 0 && naming.PartNames[s.key] != naming.HourPart:
		t.clockUnit = s.unit
		t.step = s.step()
	case s.decimals > 0 && s.high <= 1:
		t.clockUnit = datetime.Day
		t.step = s.step()
	case s.nearlyAll(s.clocks): // 18.30
	case s.high <= 24 && s.width <= 2:
		t.clockUnit = time.Hour
	case s.high <= 2400 && s.width <= len("HHMM") && s.decimals == 0:
		t.clockDigits = len("HHMM")
	case s.high <= 240000 && (s.high > 86400 || s.key == "hhmmss" || s.first[0] == '0' && len(s.first) >= len("HHMMSS")):
		t.clockDigits = len("HHMMSS")
	default:
		return false
	}
	return true
}

func (f *timeFinder) addSuffixes(t *Timing) {
	for _, i := range f.allowed {
		s := &f.samples[i]
		isHalfDay := slices.Contains(datetime.HalfDays, strings.ToLower(string(s.first))) && i == slices.Max(t.Columns)+1
		isZone := naming.ZoneNames[s.key] && s.cells > 0 && datetime.ParseZone(string(s.first)) != datetime.Zone{}
		if isHalfDay || isZone {
			t.suffixes = append(t.suffixes, i)
			t.Columns = append(t.Columns, i)
		}
	}
}

// checkClock refuses to date rows by the day alone when a column beside the date plainly holds the time of day.
func (f *timeFinder) checkClock(t *Timing) error {
	if t.clock >= 0 || t.parts[naming.HourPart] >= 0 || t.form != partsForm && (t.form != textForm || f.samples[t.stamp].datesWithClock > 0) {
		return nil
	}
	for _, i := range f.allowed {
		if s := &f.samples[i]; !slices.Contains(t.Columns, i) && (s.key == "time" || s.key == "uhrzeit") && s.cells > 0 && s.dates == 0 {
			return fmt.Errorf("the time of day %s in column %s cannot be read; give a pattern with --time-format, or the date alone as --time-column",
				report.Quote(s.first), report.Quote(s.name))
		}
	}
	return nil
}

// Describe says what was guessed about the times.
func (t *Timing) Describe(names []string, line *Timeline) string {
	var columns []string
	for _, i := range t.Columns {
		columns = append(columns, report.Quote(names[i]))
	}
	var how []string
	switch t.form {
	case unixForm:
		if line.top < int64(365*datetime.Day) {
			how = append(how, "seconds")
		} else {
			how = append(how, "Unix time")
		}
	case countForm:
		how = append(how, "in steps of "+t.unit.String())
	case serialForm:
		how = append(how, "spreadsheet days")
	case compactForm:
		how = append(how, "YYYYMMDDhhmmss")
	case clockForm:
		how = append(how, "no date, so from 1970-01-01")
	}
	if order := map[string]string{"dmy": "day first", "mdy": "month first", "ymd": "year first"}[line.dateOrder]; order != "" {
		how = append(how, order)
	}
	if line.local {
		how = append(how, "zone "+line.zone.String())
	}
	if len(how) == 0 {
		return "time in " + strings.Join(columns, " + ")
	}
	return fmt.Sprintf("time in %s (%s)", strings.Join(columns, " + "), strings.Join(how, "; "))
}
