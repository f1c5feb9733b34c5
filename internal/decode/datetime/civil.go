package datetime

import "time"

// Civil is a time as a file writes it, before the order of its date and its zone are settled.
type Civil struct {
	Date      [3]int // year, month and day; or, if open, as they were written
	Clock     time.Duration
	HasDate   bool
	hasClock  bool
	Open      bool // the date could be day first or month first
	ShortYear bool // it could even be year first
	Dashes    bool
	Zone
}

// Midnight returns the start of the date in UTC, if there is such a date.
func (c *Civil) Midnight(order string) (time.Time, bool) {
	y, m, d := c.Date[0], c.Date[1], c.Date[2]
	if c.Open {
		switch order {
		case "mdy":
			y, m, d = FullYear(d), y, m
		case "ymd":
			y = FullYear(y)
		default:
			y, d = FullYear(d), y
		}
	}
	t := time.Date(y, time.Month(m), d, 0, 0, 0, 0, time.UTC)
	return t, m >= 1 && m <= 12 && d >= 1 && (d <= 28 || d <= 31 && t.Day() == d)
}

// IsDate reports whether the text held a date that exists in some order.
func (c *Civil) IsDate() bool {
	for _, order := range [...]string{"dmy", "mdy", "ymd"} {
		if t, ok := c.Midnight(order); ok && c.HasDate && t.Year() > 1000 {
			return true
		}
	}
	return false
}

// Day is 24 hours, whatever a zone does to its clocks.
const Day = 24 * time.Hour
