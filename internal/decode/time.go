package decode

import (
	"bytes"
	"regexp"
	"strconv"
	"time"

	"fleetfilter/internal/decode/datetime"
)

var isoTime = regexp.MustCompile(`^(\d{4})[-/]?(\d\d)[-/]?(\d\d)(?:[Tt _](\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d+))?)?\s*(.*))?$`)

// ParseTime reads a Unix number, or a year-first or RFC 1123 date and time. A
// time that names no zone is in zone; where that is ambiguous, as in the
// repeated autumn hour, the instant closer to near is taken.
func ParseTime(text []byte, zone *time.Location, near int64) (int64, error) {
	text = bytes.TrimSpace(text)
	if ns, err := datetime.ParseUnix(text); err != datetime.ErrSyntax || len(text) > 100 {
		return ns, err
	}
	var t time.Time
	if t.UnmarshalText(text) == nil {
		return datetime.Nanos(t)
	}
	if m := isoTime.FindStringSubmatch(string(text)); m != nil {
		return parseISO(m, zone, near)
	}
	for _, layout := range []string{"Mon, 2 Jan 2006 15:04:05 GMT", "Mon, 2 Jan 2006 15:04:05 -0700"} {
		if t, err := time.Parse(layout, string(text)); err == nil {
			return datetime.Nanos(t)
		}
	}
	return 0, datetime.ErrSyntax
}

func parseISO(m []string, zone *time.Location, near int64) (int64, error) {
	var n [7]int
	m[7] = (m[7] + "000000000")[:9]
	for i := range n {
		n[i], _ = strconv.Atoi(m[i+1]) // a part that is left out is 0
	}
	if n[0] == 0 {
		return 0, datetime.ErrRange // 0000-00-00 is how some clocks say that they are not set
	}
	wall := time.Date(n[0], time.Month(n[1]), n[2], 0, 0, 0, 0, time.UTC)
	if int(wall.Month()) != n[1] || wall.Day() != n[2] || n[3] > 23 || n[4] > 59 || n[5] > 60 {
		return 0, datetime.ErrSyntax
	}
	wall = time.Date(n[0], time.Month(n[1]), n[2], n[3], n[4], n[5], n[6], time.UTC)
	if m[8] != "" {
		named := datetime.ParseZone(m[8])
		if !named.Zoned {
			return 0, datetime.ErrSyntax
		}
		return datetime.Nanos(wall.Add(-named.Offset))
	}
	first, second := datetime.LocalInstants(wall, zone)
	if to := time.Unix(0, near); second.Sub(to).Abs() < first.Sub(to).Abs() {
		return datetime.Nanos(second)
	}
	return datetime.Nanos(first)
}
