package datafile

import (
	"errors"
	"slices"
	"time"

	"fleetfilter/internal/decode"
)

const day = 24 * time.Hour

var (
	errNoSuchDate  = errors.New("there is no such date")
	errStrangeZone = errors.New("its zone has several meanings; give --timezone")
)

// timeline turns the times of successive rows into instants, and learns their order.
type timeline struct {
	zone      *time.Location
	zoneGiven bool
	dateOrder string
	backward  bool // the file is newest first

	series []lastRow

	placed, failed int
	rises, falls   int // from one row of a series to its next
	repeats        int
	unsorted       bool // over all series
	local          bool // some time named no zone
	last, low, top int64
}

type lastRow struct {
	at, step int64
	seen     bool
}

func (t *timeline) clone(dateOrder string) *timeline {
	c := *t
	c.dateOrder, c.series = dateOrder, slices.Clone(t.series)
	return &c
}

// restart returns a timeline for another pass, which knows the direction that this one found.
func (t *timeline) restart() *timeline {
	return &timeline{zone: t.zone, zoneGiven: t.zoneGiven, dateOrder: t.dateOrder, backward: t.newestFirst()}
}

func (t *timeline) newestFirst() bool { return t.falls > 2*t.rises }

// disorder counts the steps against the file's direction.
func (t *timeline) disorder() int { return min(t.rises, t.falls) }

func (t *timeline) row(series int) *lastRow {
	for len(t.series) <= series {
		t.series = append(t.series, lastRow{})
	}
	return &t.series[series]
}

// tick returns the time of a row that has none: one second after the last of its series.
func (t *timeline) tick(series int) int64 {
	var at int64
	if last := t.row(series); last.seen {
		at = last.at + int64(time.Second)
	}
	return t.record(series, at)
}

// record notes the time of a series' next row, and returns it.
func (t *timeline) record(series int, at int64) int64 {
	if last := t.row(series); last.seen {
		t.vote(at, last.at)
	}
	return t.advance(series, at)
}

func (t *timeline) vote(at, last int64) {
	switch {
	case at > last:
		t.rises++
	case at < last:
		t.falls++
	default:
		t.repeats++
	}
}

func (t *timeline) advance(series int, at int64) int64 {
	last := t.row(series)
	if last.seen {
		last.step = at - last.at
	}
	last.at, last.seen = at, true
	if t.placed++; t.placed == 1 {
		t.last, t.low, t.top = at, at, at
	}
	t.unsorted = t.unsorted || at < t.last
	t.last, t.low, t.top = at, min(t.low, at), max(t.top, at)
	return at
}

// place returns the instant of a series' next row.
func (t *timeline) place(series int, c *civil) (int64, error) {
	if c.strangeZone && !t.zoneGiven {
		return 0, errStrangeZone
	}
	if !c.hasDate {
		return t.placeClock(series, c.clock-c.offset), nil
	}
	midnight, ok := c.midnight(t.dateOrder)
	if !ok {
		return 0, errNoSuchDate
	}
	instant, zone := midnight.Add(c.clock-c.offset), c.location
	if zone == nil && !c.zoned {
		zone, t.local = t.zone, true
	}
	if zone != nil && zone != time.UTC {
		var second time.Time
		if instant, second = decode.LocalInstants(instant, zone); !second.Equal(instant) {
			if _, err := decode.Nanos(second); err == nil {
				return t.placeRepeated(series, instant.UnixNano(), second.UnixNano()), nil
			}
		}
	}
	at, err := decode.Nanos(instant)
	if err != nil {
		return 0, err
	}
	return t.record(series, at), nil
}

// placeRepeated settles a time in the hour that autumn repeats. The series is
// in that hour's second run once its clock has gone back. A step of seconds is
// jitter, and the same time twice is a duplicate unless rows are an hour apart.
func (t *timeline) placeRepeated(series int, first, second int64) int64 {
	last, sign, shift := t.row(series), int64(1), second-first
	if t.backward {
		first, second, sign = second, first, -1
	}
	step := sign * (first - last.at)
	if last.seen && (step < -int64(time.Minute) || step == 0 && (last.step == 0 || sign*last.step >= shift)) {
		first = second
	}
	// The choice assumed the file's direction, so it is no evidence for it.
	return t.advance(series, first)
}

// placeClock dates a time of day that has no date: the file starts on
// 1970-01-01, and a step back of more than an hour is a new day.
func (t *timeline) placeClock(series int, clock time.Duration) int64 {
	row := t.row(series)
	if !row.seen {
		return t.advance(series, int64(clock))
	}
	last := time.Duration(row.at)
	step := (clock - last) % day
	t.vote(int64(step-step.Round(day)), 0)
	if t.backward {
		step = -step
	}
	if step < -time.Hour {
		step += day
	} else if step >= day-time.Hour {
		step -= day
	}
	if t.backward {
		step = -step
	}
	return t.advance(series, int64(last+step))
}

// midnight returns the start of the date in UTC, if there is such a date.
func (c *civil) midnight(order string) (time.Time, bool) {
	y, m, d := c.date[0], c.date[1], c.date[2]
	if c.open {
		switch order {
		case "mdy":
			y, m, d = fullYear(d), y, m
		case "ymd":
			y = fullYear(y)
		default:
			y, d = fullYear(d), y
		}
	}
	t := time.Date(y, time.Month(m), d, 0, 0, 0, 0, time.UTC)
	return t, m >= 1 && m <= 12 && d >= 1 && (d <= 28 || d <= 31 && t.Day() == d)
}

// isDate reports whether the text held a date that exists in some order.
func (c *civil) isDate() bool {
	for _, order := range [...]string{"dmy", "mdy", "ymd"} {
		if t, ok := c.midnight(order); ok && c.hasDate && t.Year() > 1000 {
			return true
		}
	}
	return false
}
