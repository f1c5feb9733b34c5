package decode

import (
	"bytes"
	"errors"
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// The two ways in which a time can fail.
var (
	ErrTimeSyntax = errors.New("not a time")
	ErrTimeRange  = errors.New("the time is outside the years 1678 to 2261")
)

// ParseUnix reads a decimal Unix time exactly. Its size gives its unit: seconds
// below 1e11, milliseconds below 1e14, microseconds below 1e17, else nanoseconds.
func ParseUnix(text []byte) (int64, error) {
	n, ok := parseDecimal(text)
	if !ok {
		return 0, ErrTimeSyntax
	}
	shift := 0
	for _, limit := range [...]int{17, 14, 11} {
		if n.point <= limit {
			shift += 3
		}
	}
	return n.scaled(shift)
}

// decimal is 0.digits × 10^point. Digits past the 19th never reach an int64.
type decimal struct {
	digits   [19]byte
	point    int
	negative bool
}

func parseDecimal(text []byte) (n decimal, ok bool) {
	if !isDecimal(text) {
		return n, false
	}
	n.negative, text = text[0] == '-', skipSign(text)
	count, whole := 0, true
	for i, c := range text {
		switch {
		case c == '.':
			whole = false
		case c > '9':
			if exponent, _ := strconv.ParseInt(string(text[i+1:]), 10, 16); count > 0 {
				n.point += int(exponent) // ParseInt saturates, which is what we want
			}
			return n, true
		case c == '0' && count == 0:
			if !whole {
				n.point--
			}
		default:
			if count < len(n.digits) {
				n.digits[count] = c - '0'
			}
			if count++; whole {
				n.point++
			}
		}
	}
	return n, true
}

// scaled returns the whole part of n × 10^shift.
func (n decimal) scaled(shift int) (int64, error) {
	places := n.point + shift
	if places > len(n.digits) {
		return 0, ErrTimeRange
	}
	var v uint64
	for _, digit := range n.digits[:max(places, 0)] {
		v = v*10 + uint64(digit)
	}
	if v >= uint64(endOfTime) {
		return 0, ErrTimeRange
	}
	if n.negative {
		return -int64(v), nil
	}
	return int64(v), nil
}

var endOfTime = time.Date(2262, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano()

// Nanos returns t as Unix nanoseconds, if it fits.
func Nanos(t time.Time) (int64, error) {
	if s := t.Unix(); s >= endOfTime/1e9 || s <= -endOfTime/1e9 {
		return 0, ErrTimeRange
	}
	return t.UnixNano(), nil
}

var isoTime = regexp.MustCompile(`^(\d{4})[-/]?(\d\d)[-/]?(\d\d)(?:[Tt _](\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?\s*(.*))?$`)

// ParseTime reads a Unix number, or a year-first or RFC 1123 date and time. A
// time that names no zone is in zone; where that is ambiguous, as in the
// repeated autumn hour, the instant closer to near is taken.
func ParseTime(text []byte, zone *time.Location, near int64) (int64, error) {
	text = bytes.TrimSpace(text)
	if ns, err := ParseUnix(text); err != ErrTimeSyntax || len(text) > 100 {
		return ns, err
	}
	var t time.Time
	if t.UnmarshalText(text) == nil {
		return Nanos(t)
	}
	if m := isoTime.FindStringSubmatch(string(text)); m != nil {
		return parseISO(m, zone, near)
	}
	for _, layout := range []string{"Mon, 2 Jan 2006 15:04:05 GMT", "Mon, 2 Jan 2006 15:04:05 -0700"} {
		if t, err := time.Parse(layout, string(text)); err == nil {
			return Nanos(t)
		}
	}
	return 0, ErrTimeSyntax
}

func parseISO(m []string, zone *time.Location, near int64) (int64, error) {
	var n [7]int
	m[7] = (m[7] + "000000000")[:9]
	for i := range n {
		n[i], _ = strconv.Atoi(m[i+1]) // a part that is left out is 0
	}
	if n[0] == 0 {
		return 0, ErrTimeRange // 0000-00-00 is how some clocks say that they are not set
	}
	wall := time.Date(n[0], time.Month(n[1]), n[2], 0, 0, 0, 0, time.UTC)
	if int(wall.Month()) != n[1] || wall.Day() != n[2] || n[3] > 23 || n[4] > 59 || n[5] > 60 {
		return 0, ErrTimeSyntax
	}
	wall = time.Date(n[0], time.Month(n[1]), n[2], n[3], n[4], n[5], n[6], time.UTC)
	if m[8] != "" {
		offset, ok := ParseZone(m[8])
		if !ok {
			return 0, ErrTimeSyntax
		}
		return Nanos(wall.Add(-offset))
	}
	first, second := LocalInstants(wall, zone)
	if to := time.Unix(0, near); second.Sub(to).Abs() < first.Sub(to).Abs() {
		return Nanos(second)
	}
	return Nanos(first)
}

// LocalInstants returns the instants at which zone's clocks show wall, which is
// given in UTC. They differ only in an hour that the zone repeats. In an hour
// that it skips, the clock is taken not to have been moved yet.
func LocalInstants(wall time.Time, zone *time.Location) (first, second time.Time) {
	offsetAt := func(t time.Time) time.Duration {
		_, seconds := t.In(zone).Zone()
		return time.Duration(seconds) * time.Second
	}
	before, after := offsetAt(wall.Add(-24*time.Hour)), offsetAt(wall.Add(24*time.Hour))
	first, second = wall.Add(-before), wall.Add(-after)
	switch {
	case offsetAt(second) != after:
		return first, first
	case offsetAt(first) != before:
		return second, second
	}
	return first, second
}

var zoneOffset = regexp.MustCompile(`^(?:UTC|GMT)?\s*([-+−])(\d\d?)(?::?(\d\d))?(?:\s*\[.*\]|\s+\(?[A-Z+-][A-Z0-9 ]*\)?)?$`)

// Abbreviations with several meanings, such as CST, IST and BST, are left out on purpose.
var zoneHours = map[string]float64{
	"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "Z[UTC]": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3,
	"MSK": 3, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
	"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}

// ParseZone reads the zone that follows a time, such as Z, +02, -0530 or UTC+2.
func ParseZone(text string) (time.Duration, bool) {
	text = strings.ToUpper(text)
	if hours, ok := zoneHours[text]; ok {
		return time.Duration(math.Round(hours*60)) * time.Minute, true
	}
	m := zoneOffset.FindStringSubmatch(text)
	if m == nil {
		return 0, false
	}
	hours, _ := strconv.Atoi(m[2])
	minutes, _ := strconv.Atoi(m[3])
	offset := time.Duration(hours*60+minutes) * time.Minute
	if m[1] != "+" {
		offset = -offset
	}
	return offset, hours < 24 && minutes < 60
}
