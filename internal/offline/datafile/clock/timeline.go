package clock

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"fleetfilter/internal/decode/datetime"
)

// MaxSeries bounds the series of one file.
const MaxSeries = 2_000_000

// ErrManySeries refuses a file with more than that.
var ErrManySeries = fmt.Errorf("the file names more than %d sensors", MaxSeries)

var errNoSuchDate = errors.New("there is no such date")

// ErrStrangeZone refuses a time whose zone is an abbreviation such as CST.
var ErrStrangeZone = errors.New("its zone has several meanings; give --timezone")

// Timeline turns the times of successive rows into instants, and learns their order.
type Timeline struct {
	zone      *time.Location
	zoneGiven bool
	zoneOf    func(series int) *time.Location // If it is not nil, it may override zone.
	dateOrder string
	backward  bool // the file is newest first

	series []lastRow

	Placed, failed int
	rises, falls   int // from one row of a series to its next
	repeats        int
	unsorted       bool // over all series
	local          bool // some time named no zone
	hasRuleZones   bool // some series had a zone of its own
	last, low, top int64
}

type lastRow struct {
	at, step int64
	seen     bool
}

func (t *Timeline) clone(dateOrder string) *Timeline {
	c := *t
	c.dateOrder = dateOrder
	c.series = slices.Clone(t.series)
	return &c
}

// Restart returns a timeline for another pass, which knows the direction that this one found.
func (t *Timeline) Restart() *Timeline {
	return &Timeline{
		zone: t.zone, zoneGiven: t.zoneGiven, zoneOf: t.zoneOf, dateOrder: t.dateOrder, backward: t.newestFirst(),
	}
}

func (t *Timeline) newestFirst() bool { return t.falls > 2*t.rises }

// disorder counts the steps against the file's direction.
func (t *Timeline) disorder() int { return min(t.rises, t.falls) }

func (t *Timeline) row(series int) *lastRow {
	for len(t.series) <= series {
		t.series = append(t.series, lastRow{})
	}
	return &t.series[series]
}

// Tick returns the time of a row that has none: one second after the last of its series.
func (t *Timeline) Tick(series int) int64 {
	var at int64
	if last := t.row(series); last.seen {
		at = last.at + int64(time.Second)
	}
	return t.Record(series, at)
}

// Record notes the time of a series' next row, and returns it.
func (t *Timeline) Record(series int, at int64) int64 {
	if last := t.row(series); last.seen {
		t.countDirection(at, last.at)
	}
	return t.advance(series, at)
}

func (t *Timeline) countDirection(at, last int64) {
	switch {
	case at > last:
		t.rises++
	case at < last:
		t.falls++
	default:
		t.repeats++
	}
}

func (t *Timeline) advance(series int, at int64) int64 {
	last := t.row(series)
	if last.seen {
		last.step = at - last.at
	}
	last.at = at
	last.seen = true
	t.Placed++
	if t.Placed == 1 {
		t.last = at
		t.low = at
		t.top = at
	}
	t.unsorted = t.unsorted || at < t.last
	t.last = at
	t.low = min(t.low, at)
	t.top = max(t.top, at)
	return at
}

// Place returns the instant of a series' next row.
func (t *Timeline) Place(series int, c *datetime.Civil) (int64, error) {
	zone, isGiven := t.zone, t.zoneGiven
	if t.zoneOf != nil && t.zoneOf(series) != nil {
		zone = t.zoneOf(series)
		isGiven = true
		t.hasRuleZones = true
	}
	if c.StrangeZone && !isGiven {
		return 0, ErrStrangeZone
	}
	if !c.HasDate {
		return t.placeClock(series, c.Clock-c.Offset), nil
	}
	first, second, ok := c.Instants(t.dateOrder, zone)
	if !ok {
		return 0, errNoSuchDate
	}
	t.local = t.local || c.IsLocal()
	at, err := datetime.Nanos(first)
	if err != nil {
		return 0, err
	}
	if !second.Equal(first) {
		if later, err := datetime.Nanos(second); err == nil {
			return t.placeRepeated(series, at, later), nil
		}
	}
	return t.Record(series, at), nil
}

// placeRepeated places a time in the hour that autumn repeats. The series is
// in that hour's second run once its clock has gone back. A step of seconds is
// jitter, and the same time twice is a duplicate unless rows are an hour apart.
func (t *Timeline) placeRepeated(series int, first, second int64) int64 {
	last := t.row(series)
	sign := int64(1)
	shift := second - first
	if t.backward {
		first, second = second, first
		sign = -1
	}
	step := sign * (first - last.at)
	wentBack := step < -int64(time.Minute)
	isHourLater := step == 0 && (last.step == 0 || sign*last.step >= shift)
	if last.seen && (wentBack || isHourLater) {
		first = second
	}
	// The choice assumed the file's direction, so it is no evidence for it.
	return t.advance(series, first)
}

// placeClock dates a time of day that has no date: the file starts on
// 1970-01-01, and a step back of more than an hour is a new day.
func (t *Timeline) placeClock(series int, clock time.Duration) int64 {
	row := t.row(series)
	if !row.seen {
		return t.advance(series, int64(clock))
	}
	last := time.Duration(row.at)
	step := (clock - last) % datetime.Day
	t.countDirection(int64(step-step.Round(datetime.Day)), 0)
	if t.backward {
		step = -step
	}
	if step < -time.Hour {
		step += datetime.Day
	} else if step >= datetime.Day-time.Hour {
		step -= datetime.Day
	}
	if t.backward {
		step = -step
	}
	return t.advance(series, int64(last+step))
}

// Order is what the survey found of the order of the rows.
type Order struct {
	Unsorted, NewestFirst bool
	Timeless              bool
	Readings              int // at most
}

// Order says what the rows' order is, for a file of at most so many readings.
func (t *Timeline) Order(readings int, timeless bool) Order {
	return Order{Unsorted: t.unsorted, NewestFirst: t.newestFirst(), Timeless: timeless, Readings: readings}
}
