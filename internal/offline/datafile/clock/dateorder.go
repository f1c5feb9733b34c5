package clock

import (
	"fmt"
	"slices"
	"time"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/offline/datafile/report"
)

// DateTrial follows a file's times under every order that its dates allow.
type DateTrial struct {
	timelines []*Timeline // one, until a date leaves its order open; then dmy, mdy and perhaps ymd
	example   string
	line      int
	dashes    bool
	differs   bool // day first and month first gave different dates
	// For dmy and mdy, the dates that exist only in that order, and the first line with one.
	only, onlyLine [2]int
}

// Place notes the time of a row under each order, and returns an error if none can read it.
func (d *DateTrial) Place(line, series int, c *datetime.Civil, text []byte) error {
	if first := d.timelines[0]; c.Open && first.dateOrder == "" {
		d.timelines = []*Timeline{first.clone(datetime.DayFirst), first.clone(datetime.MonthFirst)}
		if c.ShortYear {
			d.timelines = append(d.timelines, first.clone(datetime.YearFirst))
		}
		d.example = report.Quote(text)
		d.line = line
		d.dashes = c.Dashes
	}
	var errs [3]error
	for i, t := range d.timelines {
		_, errs[i] = t.Place(series, c)
		if errs[i] != nil {
			t.failed++
		}
	}
	if len(d.timelines) == 1 {
		return errs[0]
	}
	if c.Open && c.Date[0] != c.Date[1] && !d.differs {
		d.example = report.Quote(text)
		d.line = line
		d.differs = true
	}
	for i := range d.only {
		if errs[i] == nil && errs[1-i] != nil {
			d.only[i]++
			if d.only[i] == 1 {
				d.onlyLine[i] = line
			}
		}
	}
	if errs[0] != nil && errs[1] != nil && (len(d.timelines) == 2 || errs[2] != nil) {
		return errs[0]
	}
	return nil
}

// Choose returns the timeline of the one order that fits the whole file.
func (d *DateTrial) Choose() (*Timeline, error) {
	if len(d.timelines) == 1 {
		return d.timelines[0], nil
	}
	if len(d.timelines) == 3 && d.onlyYearFirstFits() {
		return d.timelines[2], nil
	}
	best, err := d.dayOrMonthFirst()
	if err == nil && len(d.timelines) == 3 && d.yearFirstFits(best) {
		err = fmt.Errorf("line %d: the date %s could start with its year or end with it; "+
			"give --date-order ymd or --date-order %s",
			d.line, d.example, best.dateOrder)
	}
	return best, err
}

func (d *DateTrial) dayOrMonthFirst() (*Timeline, error) {
	for i, t := range d.timelines[:2] {
		// Against a hundred dates, one that fits only the other order is a slip, and becomes a bad row.
		if d.only[i] > 0 && d.only[i] >= 100*d.only[1-i] {
			return t, nil
		}
	}
	if d.only[0] > 0 {
		return nil, fmt.Errorf("the date on line %d is day first, and that on line %d month first; "+
			"mend the file, or give --date-order dmy or --date-order mdy",
			d.onlyLine[0], d.onlyLine[1])
	}
	for i, t := range d.timelines[:2] {
		if !d.differs || t.disorder() < d.timelines[1-i].disorder() && 100*t.disorder() <= t.Placed {
			return t, nil
		}
	}
	return nil, fmt.Errorf("line %d: the date %s could be day first or month first, "+
		"since no day is above 12 and the order of the rows does not tell; give --date-order dmy or --date-order mdy",
		d.line, d.example)
}

// yearFirstFits reports whether 24/03/10 may as well start with its year. That is rare, so it
// counts only where it makes the file span less time, or with the dashes of ISO dates.
func (d *DateTrial) yearFirstFits(best *Timeline) bool {
	ymd := d.timelines[2]
	span := uint64(ymd.top - ymd.low)
	bestSpan := uint64(best.top - best.low)
	return ymd.failed <= best.failed && ymd.disorder() <= best.disorder() &&
		(span < bestSpan || d.dashes && span == bestSpan && ymd.low != best.low)
}

// NewDateTrial starts a trial. The order is empty unless the user gave it.
func NewDateTrial(zone *time.Location, zoneGiven bool, order string) DateTrial {
	return DateTrial{timelines: []*Timeline{{zone: zone, zoneGiven: zoneGiven, dateOrder: order}}}
}

// SetZones gives each series a zone of its own, where zoneOf returns one. It comes before any row.
func (d *DateTrial) SetZones(zoneOf func(series int) *time.Location) { d.timelines[0].zoneOf = zoneOf }

// Tick notes a row of a table that has no times.
func (d *DateTrial) Tick(series int) { d.timelines[0].Tick(series) }

// Record notes a row whose time is the same under every order.
func (d *DateTrial) Record(series int, at int64) {
	for _, line := range d.timelines {
		line.Record(series, at)
	}
}

// Clashes counts the rows whose time repeats or goes against that of their series' last row.
func (d *DateTrial) Clashes() int {
	best := slices.MinFunc(d.timelines, func(a, b *Timeline) int {
		return (a.failed + a.disorder()) - (b.failed + b.disorder())
	})
	return best.repeats + best.disorder()
}

// onlyYearFirstFits reports whether each of the other two orders fails on far more
// rows than a few slips would explain, or puts rows out of a sequence that year first keeps.
func (d *DateTrial) onlyYearFirstFits() bool {
	ymd := d.timelines[2]
	isWorse := func(other *Timeline) bool {
		keepsSequence := ymd.disorder() == 0 && other.disorder() > 0 && ymd.failed <= other.failed
		return keepsSequence || 2*ymd.failed < other.failed-ymd.Placed/100
	}
	return isWorse(d.timelines[0]) && isWorse(d.timelines[1])
}
