package clock

import (
	"slices"

	"fleetfilter/internal/offline/datafile/naming"
)

// partColumns finds the columns named year, month and so on. A part that has none is -1.
func (f *timeFinder) partColumns() (parts [naming.NumParts]int) {
	parts = newTiming(partsForm, -1).parts
	for _, i := range f.allowed {
		s := &f.samples[i]
		part := naming.PartNames[s.key]
		if s.key == "mm" && i > 0 && parts[naming.HourPart] == i-1 {
			part = naming.MinutePart
		} else if s.key == "mm" {
			part = naming.MonthPart
		}
		if part == naming.NoPart || parts[part] >= 0 {
			continue
		}
		// A short name counts only right after the part above it. Away from the hour, min is a minimum.
		above := parts[part-1]
		isInPlace := part <= naming.HourPart || above >= 0 && (above == i-1 || len(s.key) > len("min"))
		hasValues := s.numbers > 0 || part == naming.MonthPart && s.cells > 0
		if isInPlace && hasValues {
			parts[part] = i
		}
	}
	return parts
}

// byParts returns nil unless the date has a column for each of its parts.
func (f *timeFinder) byParts() *Timing {
	found := newTiming(partsForm, -1)
	named := f.partColumns()
	has := func(part int) bool { return named[part] >= 0 }
	lacksNumbers := func(i int) bool { return f.samples[i].numbers == 0 }
	switch {
	case has(naming.YearPart) && has(naming.MonthPart) && (has(naming.DayPart) || !has(naming.YearDayPart)):
		found.useParts(named, naming.YearPart, naming.MonthPart, naming.DayPart)
	case has(naming.YearPart) && has(naming.YearDayPart):
		found.useParts(named, naming.YearPart, naming.YearDayPart)
	case len(f.TimeColumns) >= 3 && !slices.ContainsFunc(f.allowed, lacksNumbers):
		// The user gave the columns, so they are taken from the year downwards, whatever their names.
		order := []int{
			naming.YearPart, naming.MonthPart, naming.DayPart, naming.HourPart, naming.MinutePart, naming.SecondPart,
		}
		order = order[:min(len(f.allowed), len(order))]
		for i, part := range order {
			named[part] = f.allowed[i]
		}
		found.useParts(named, order...)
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
