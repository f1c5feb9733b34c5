package datetime

import (
	"math"
	"regexp"
	"strconv"
	"strings"
	"time"
)

// Zone is the zone that a time names.
type Zone struct {
	Zoned       bool
	StrangeZone bool // a word such as CST, which has several meanings
	Offset      time.Duration
	Location    *time.Location
}

// ZoneName matches a name of the time zone database, such as Europe/Berlin.
var ZoneName = regexp.MustCompile(
	`\b(Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)(/[A-Za-z_+\d-]+)+`)

var zoneAbbreviation = regexp.MustCompile(`^[A-Z]{2,4}[TZ]$`)

// ParseZone reads the zone that follows a time. It returns the zero Zone for text that names none.
func ParseZone(text string) Zone {
	if offset, ok := parseOffset(text); ok {
		return Zone{Zoned: true, Offset: offset}
	}
	if ZoneName.FindString(text) == text {
		return Zone{Location: FindZone(text)}
	}
	return Zone{StrangeZone: zoneAbbreviation.MatchString(text)}
}

// FindZone returns the zone of a name or an offset, or nil.
func FindZone(name string) *time.Location {
	if zone, err := time.LoadLocation(name); err == nil && name != "" {
		return zone
	}
	return FixedZone(name)
}

// FixedZone returns the zone of an offset or of an abbreviation that has one meaning, or nil.
func FixedZone(name string) *time.Location {
	offset, ok := parseOffset(name)
	switch {
	case !ok:
		return nil
	case offset == 0:
		return time.UTC
	}
	return time.FixedZone(name, int(offset.Seconds()))
}

// localInstants returns the instants at which zone's clocks show wall, which is
// given in UTC. They differ only in an hour that the zone repeats. In an hour
// that it skips, the clock is taken not to have been moved yet.
func localInstants(wall time.Time, zone *time.Location) (first, second time.Time) {
	offsetAt := func(t time.Time) time.Duration {
		_, seconds := t.In(zone).Zone()
		return time.Duration(seconds) * time.Second
	}
	before := offsetAt(wall.Add(-24 * time.Hour))
	after := offsetAt(wall.Add(24 * time.Hour))
	first = wall.Add(-before)
	second = wall.Add(-after)
	switch {
	case offsetAt(second) != after:
		return first, first
	case offsetAt(first) != before:
		return second, second
	}
	return first, second
}

// zoneOffset matches a sign, hours and minutes, and passes over a name that follows them.
var zoneOffset = regexp.MustCompile(`^(?:UTC|GMT)?\s*([-+−])(\d\d?)(?::?(\d\d))?` +
	`(?:\s*\[.*\]|\s+\(?[A-Z+-][A-Z0-9 ]*\)?)?$`)

// Abbreviations with several meanings, such as CST, IST and BST, are left out on purpose.
var zoneHours = map[string]float64{
	"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "Z[UTC]": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3,
	"MSK": 3, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13,
	"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7,
}

// parseOffset reads the zone that follows a time, such as Z, +02, -0530 or UTC+2.
func parseOffset(text string) (time.Duration, bool) {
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
