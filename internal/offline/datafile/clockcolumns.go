package datafile

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// complete adds to a date the columns that give its time of day and its zone,
// and ranks the outcome: a full time beats a date, and a date beats a count.
func (f *timeFinder) complete(t *timing, h hint) int {
	dated, clocked, varied := true, t.parts[hourPart] >= 0, true
	if t.stamp >= 0 {
		s := &f.samples[t.stamp]
		switch varied = s.varied; t.form {
		case textForm:
			clocked, dated = s.datesWithClock > 0, s.clocks < s.cells || !isClockName(s)
		case serialForm:
			clocked = s.decimals > 0
		case compactForm:
			clocked = s.width > len("YYYYMMDD")
		case clockForm:
			dated, clocked = false, true
		default:
			if !s.all(s.unix) {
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

func rank(clocked bool, h hint, varied bool) int {
	r := 5 + int(h)
	if varied {
		r += 3
	}
	if clocked {
		r += 6
	}
	return r
}

func isClockName(s *timeSample) bool {
	return s.hint == firmHint && !strings.Contains(s.key, "dat") || partNames[s.key] == hourPart
}

func (f *timeFinder) addClock(t *timing) bool {
	others := slices.DeleteFunc(slices.Clone(f.allowed), func(i int) bool { return slices.Contains(t.columns, i) })
	for _, named := range []bool{true, false} {
		for _, i := range others {
			s := &f.samples[i]
			if s.most(s.clocks) && !s.most(s.numbers) && (s.hint != noHint || isClockName(s) || !named && i == slices.Max(t.columns)+1) {
				t.clock, t.columns = i, append(t.columns, i)
				return true
			}
		}
	}
	if parts := f.partColumns(); parts[hourPart] >= 0 && f.samples[parts[hourPart]].high <= 24 {
		t.use(parts, hourPart, minutePart, secondPart, milliPart)
		return true
	}
	for _, i := range others {
		if s := &f.samples[i]; isClockName(s) && s.name != "Ts" && s.most(s.numbers) && t.countClock(s) {
			t.clock, t.columns = i, append(t.columns, i)
			return true
		}
	}
	return false
}

// countClock settles what the numbers in a column of times of day stand for.
func (t *timing) countClock(s *timeSample) bool {
	switch {
	case s.all(s.unix):
		return false
	case s.unit != 0 && partNames[s.key] != hourPart:
		t.clockUnit, t.step = s.unit, s.step()
	case s.decimals > 0 && s.high <= 1:
		t.clockUnit, t.step = day, s.step()
	case s.all(s.clocks): // 18.30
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

func (f *timeFinder) addSuffixes(t *timing) {
	for _, i := range f.allowed {
		s := &f.samples[i]
		isHalfDay := slices.Contains(halfDays, strings.ToLower(string(s.first))) && i == slices.Max(t.columns)+1
		isZone := zoneNames[s.key] && s.cells > 0 && parseZoneText(string(s.first)) != zoneText{}
		if isHalfDay || isZone {
			t.suffixes, t.columns = append(t.suffixes, i), append(t.columns, i)
		}
	}
}

// checkClock refuses to date rows by the day alone when a column beside the date plainly holds the time of day.
func (f *timeFinder) checkClock(t *timing) error {
	if t.clock >= 0 || t.parts[hourPart] >= 0 || t.form != partsForm && (t.form != textForm || f.samples[t.stamp].datesWithClock > 0) {
		return nil
	}
	for _, i := range f.allowed {
		if s := &f.samples[i]; !slices.Contains(t.columns, i) && (s.key == "time" || s.key == "uhrzeit") && s.cells > 0 && s.dates == 0 {
			return fmt.Errorf("the time of day %s in column %s cannot be read; give a pattern with --time-format, or the date alone as --time-column",
				quote(s.first), quote(s.name))
		}
	}
	return nil
}

// describe says what was guessed about the times.
func (t *timing) describe(names []string, line *timeline) string {
	var columns []string
	for _, i := range t.columns {
		columns = append(columns, quote(names[i]))
	}
	var how []string
	switch t.form {
	case unixForm:
		if line.top < int64(365*day) {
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
