package datetime

import "time"

// Day is 24 hours, whatever a zone does to its clocks.
const Day = 24 * time.Hour

// The orders in which a date such as 01/02/03 may be written.
const (
	DayFirst   = "dmy"
	MonthFirst = "mdy"
	YearFirst  = "ymd"
)

// Civil is a time as it was written, before the order of its date and its zone are known.
type Civil struct {
	Date      [3]int // year, month and day; or, if Open, as they were written
	Clock     time.Duration
	HasDate   bool
	Open      bool // The date could be day first or month first.
	ShortYear bool // It could even be year first.
	Dashes    bool
	hasClock  bool
	Zone
}

// midnight returns the start of the date in UTC, if there is such a date.
func (c *Civil) midnight(order string) (time.Time, bool) {
	var year, month, day int
	switch first, second, third := c.Date[0], c.Date[1], c.Date[2]; {
	case !c.Open:
		year = first
		month = second
		day = third
	case order == MonthFirst:
		year = FullYear(third)
		month = first
		day = second
	case order == YearFirst:
		year = FullYear(first)
		month = second
		day = third
	default:
		year = FullYear(third)
		month = second
		day = first
	}
	t := time.Date(year, time.Month(month), day, 0, 0, 0, 0, time.UTC)
	// Every month has 28 days. A later day that does not exist shows by rolling over into the next month.
	dayExists := day >= 1 && (day <= 28 || day <= 31 && t.Day() == day)
	return t, month >= 1 && month <= 12 && dayExists
}

// HasClock reports whether a time of day was written, even if that is midnight.
func (c *Civil) HasClock() bool { return c.hasClock }

// IsLocal reports whether the time names no zone.
func (c *Civil) IsLocal() bool { return c.Location == nil && !c.Zoned }

// Instants returns the time, with its date read in the given order, if there is such a date. A local time
// is taken to be in zone. The two instants differ only in an hour that the zone repeats.
func (c *Civil) Instants(order string, zone *time.Location) (first, second time.Time, ok bool) {
	midnight, ok := c.midnight(order)
	wall := midnight.Add(c.Clock - c.Offset)
	if !c.IsLocal() {
		zone = c.Location
	}
	if zone == nil || zone == time.UTC {
		return wall, wall, ok
	}
	first, second = localInstants(wall, zone)
	return first, second, ok
}

// IsDate reports whether the text held a date that exists in some order.
func (c *Civil) IsDate() bool {
	for _, order := range [...]string{DayFirst, MonthFirst, YearFirst} {
		if t, ok := c.midnight(order); ok && c.HasDate && t.Year() > 1000 {
			return true
		}
	}
	return false
}

// IsLikelyDate reports whether digits that were read as a date give one at which a sensor may have run.
func (c *Civil) IsLikelyDate() bool { return c.IsDate() && c.Date[0] >= 1800 && c.Date[0] < 2100 }
