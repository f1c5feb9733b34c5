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
				return countRank + int(h)
			}
			return rank(true, h, varied)
		}
	}
	clocked = clocked || f.addClock(t)
	if clocked {
		f.addSuffixes(t)
	}
	if !dated {
		return undatedRank
	}
	return rank(clocked, h, varied)
}

// The rank of a candidate for the time is a sum of these and of its hint.
const (
	countRank   = 1 // a count from some start
	undatedRank = 4 // a time of day alone
	datedRank   = 5
	variedBonus = 3 // It is not the same in every row.
	clockBonus  = 6 // It has a time of day as well as a date.
)

func rank(clocked bool, h naming.Hint, varied bool) int {
	r := datedRank + int(h)
	if varied {
		r += variedBonus
	}
	if clocked {
		r += clockBonus
	}
	return r
}

func isClockName(s *Sample) bool {
	return s.hint == naming.FirmHint && !strings.Contains(s.key, "dat") || naming.PartNames[s.key] == naming.HourPart
}

// addClock looks for the time of day that goes with a date, and reports whether it found one.
func (f *timeFinder) addClock(t *Timing) bool {
	others := slices.DeleteFunc(slices.Clone(f.allowed), func(i int) bool { return slices.Contains(t.Columns, i) })
	holdsClocks := func(s *Sample) bool { return s.half(s.clocks) && !s.half(s.numbers) }
	var named []int
	for _, i := range others {
		if s := &f.samples[i]; holdsClocks(s) && (s.hint != naming.NoHint || isClockName(s)) {
			named = append(named, i)
		}
	}
	if len(named) > 0 {
		t.useClock(f.fullestClock(named))
		return true
	}
	for _, beside := range []int{slices.Max(t.Columns) + 1, slices.Min(t.Columns) - 1} {
		if slices.Contains(others, beside) && holdsClocks(&f.samples[beside]) {
			t.useClock(beside)
			return true
		}
	}
	if parts := f.partColumns(); parts[naming.HourPart] >= 0 && f.samples[parts[naming.HourPart]].high <= 24 {
		t.useParts(parts, naming.HourPart, naming.MinutePart, naming.SecondPart, naming.MilliPart)
		return true
	}
	for _, i := range others {
		s := &f.samples[i]
		if !isClockName(s) || s.name == "Ts" || !s.half(s.numbers) {
			continue
		}
		if t.countClock(s) {
			t.useClock(i)
			return true
		}
	}
	return false
}

func (t *Timing) useClock(column int) {
	t.clock = column
	t.Columns = append(t.Columns, column)
}

// countClock notes what the numbers in a column of times of day stand for, and reports whether it can tell.
func (t *Timing) countClock(s *Sample) bool {
	isPadded := s.first[0] == '0' && len(s.first) >= len("HHMMSS")
	switch {
	case s.nearlyAll(s.unix):
		return false
	case s.unit != 0 && naming.PartNames[s.key] != naming.HourPart:
		t.clockUnit = s.unit
		t.step = s.step()
	case s.decimals > 0 && s.high <= 1:
		t.clockUnit = datetime.Day
		t.step = s.step()
	case s.nearlyAll(s.clocks): // They are written as 18.30, which needs no unit.
	case s.high <= 24 && s.width <= 2:
		t.clockUnit = time.Hour
	case s.high <= 2400 && s.width <= len("HHMM") && s.decimals == 0:
		t.clockDigits = len("HHMM")
	case s.high <= 240000 && (s.high > 86400 || s.key == "hhmmss" || isPadded):
		t.clockDigits = len("HHMMSS")
	default:
		return false
	}
	return true
}

func (f *timeFinder) addSuffixes(t *Timing) {
	for _, i := range f.allowed {
		s := &f.samples[i]
		isHalfDay := datetime.IsHalfDay(s.first) && i == slices.Max(t.Columns)+1
		isZone := naming.ZoneNames[s.key] && s.cells > 0 && datetime.ParseZone(string(s.first)) != datetime.Zone{}
		if isHalfDay || isZone {
			t.suffixes = append(t.suffixes, i)
			t.Columns = append(t.Columns, i)
		}
	}
}

// checkClock refuses to date rows by the day alone when a column beside the date plainly holds the time of day.
func (f *timeFinder) checkClock(t *Timing) error {
	hasClock := t.clock >= 0 || t.parts[naming.HourPart] >= 0
	isDateAlone := t.form == partsForm || t.form == textForm && f.samples[t.stamp].datesWithClock == 0
	if hasClock || !isDateAlone {
		return nil
	}
	for _, i := range f.allowed {
		s := &f.samples[i]
		isNamedClock := s.key == "time" || s.key == "uhrzeit"
		if isNamedClock && !slices.Contains(t.Columns, i) && s.cells > 0 && s.dates == 0 {
			return fmt.Errorf("the time of day %s in column %s cannot be read; "+
				"give a pattern with --time-format, or the date alone as --time-column",
				report.Quote(s.first), report.Quote(s.name))
		}
	}
	return nil
}
