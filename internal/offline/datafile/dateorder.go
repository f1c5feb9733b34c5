package datafile

import "fmt"

// dateTrial follows a file's times under every order that its dates allow.
type dateTrial struct {
	lines   []*timeline // one, until a date leaves its order open; then dmy, mdy and perhaps ymd
	example string
	line    int
	dashes  bool
	differs bool // day first and month first gave different dates
	// For dmy and mdy, the dates that exist only in that order, and the first line with one.
	only, onlyLine [2]int
}

// place returns an error if no order can read the time.
func (d *dateTrial) place(line, series int, c *civil, text []byte) error {
	if first := d.lines[0]; c.open && first.dateOrder == "" {
		d.lines = []*timeline{first.clone("dmy"), first.clone("mdy")}
		if c.shortYear {
			d.lines = append(d.lines, first.clone("ymd"))
		}
		d.example, d.line, d.dashes = quote(text), line, c.dashes
	}
	var errs [3]error
	for i, t := range d.lines {
		if _, errs[i] = t.place(series, c); errs[i] != nil {
			t.failed++
		}
	}
	if len(d.lines) == 1 {
		return errs[0]
	}
	if c.open && c.date[0] != c.date[1] && !d.differs {
		d.example, d.line, d.differs = quote(text), line, true
	}
	for i := range d.only {
		if errs[i] == nil && errs[1-i] != nil {
			if d.only[i]++; d.only[i] == 1 {
				d.onlyLine[i] = line
			}
		}
	}
	if errs[0] != nil && errs[1] != nil && (len(d.lines) == 2 || errs[2] != nil) {
		return errs[0]
	}
	return nil
}

// choose returns the timeline of the one order that fits the whole file.
func (d *dateTrial) choose() (*timeline, error) {
	if len(d.lines) == 1 {
		return d.lines[0], nil
	}
	if len(d.lines) == 3 && 2*d.lines[2].failed < min(d.lines[0].failed, d.lines[1].failed)-d.lines[2].placed/100 {
		return d.lines[2], nil
	}
	best, err := d.dayOrMonthFirst()
	if err == nil && len(d.lines) == 3 && d.yearFirstFits(best) {
		err = fmt.Errorf("line %d: the date %s could start with its year or end with it; give --date-order ymd or --date-order %s",
			d.line, d.example, best.dateOrder)
	}
	return best, err
}

func (d *dateTrial) dayOrMonthFirst() (*timeline, error) {
	for i, t := range d.lines[:2] {
		// Against a hundred dates, one that fits only the other order is a slip, and becomes a bad row.
		if d.only[i] > 0 && d.only[i] >= 100*d.only[1-i] {
			return t, nil
		}
	}
	if d.only[0] > 0 {
		return nil, fmt.Errorf("the date on line %d is day first, and that on line %d month first; mend the file, or give --date-order dmy or --date-order mdy",
			d.onlyLine[0], d.onlyLine[1])
	}
	for i, t := range d.lines[:2] {
		if !d.differs || t.disorder() < d.lines[1-i].disorder() && 100*t.disorder() <= t.placed {
			return t, nil
		}
	}
	return nil, fmt.Errorf("line %d: the date %s could be day first or month first, since no day is above 12 and the order of the rows does not tell; give --date-order dmy or --date-order mdy",
		d.line, d.example)
}

// yearFirstFits reports whether 24/03/10 may as well start with its year. That is rare, so it
// counts only where it makes the file span less time, or with the dashes of ISO dates.
func (d *dateTrial) yearFirstFits(best *timeline) bool {
	ymd := d.lines[2]
	span, bestSpan := uint64(ymd.top-ymd.low), uint64(best.top-best.low)
	return ymd.failed <= best.failed && ymd.disorder() <= best.disorder() &&
		(span < bestSpan || d.dashes && span == bestSpan && ymd.low != best.low)
}
