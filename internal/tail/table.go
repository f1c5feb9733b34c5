package tail

import (
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"fleetfilter/client"
)

// table lays out rows that come one by one. Its column of names grows with the longest so far.
type table struct {
	nameWidth int
	hasHeader bool
}

func (t *table) makeRoomFor(series string) {
	const widest = 60
	t.nameWidth = min(max(t.nameWidth, len("SERIES"), utf8.RuneCountInString(printable(series))), widest)
}

func (t *table) result(r *client.Result) string {
	return t.row(r.Time, r.Series(), r.Value, r.Estimate, 1.96*math.Sqrt(r.Variance), r.Unit, string(r.Status))
}

func (t *table) event(e *client.Event) string {
	state := "resolved"
	if e.IsFiring {
		state = "firing"
	}
	return t.row(e.Time, e.Series(), e.Value, e.Estimate, math.NaN(), "", fmt.Sprintf("%s %s: %s", e.Kind, state, e.Detail))
}

func (t *table) row(at time.Time, series string, value, estimate, band float64, unit, status string) (lines string) {
	const (
		layout = "%-19s  %-*s  %12s  %12s  %8s  %-5s  %s\n"
		digits = 7
	)
	t.makeRoomFor(series)
	if !t.hasHeader {
		t.hasHeader = true
		lines = fmt.Sprintf(layout, "TIME (UTC)", t.nameWidth, "SERIES", "VALUE", "ESTIMATE", "± 95%", "UNIT", "STATUS")
	}
	return lines + fmt.Sprintf(layout, at.Format(time.DateTime), t.nameWidth, printable(series),
		number(value, digits), number(estimate, digits), number(band, 2), printable(unit), printable(status))
}

// number rounds to so many digits, but never before the decimal point, where a meter has them.
func number(v float64, digits int) string {
	switch size := math.Abs(v); {
	case math.IsNaN(v):
		return "-"
	case size >= math.Pow10(digits-1) && size < 1e12:
		return strconv.FormatFloat(v, 'f', 0, 64)
	}
	return strconv.FormatFloat(v, 'g', digits, 64)
}

// printable keeps a device's text from moving the terminal's cursor, or from faking a row.
func printable(text string) string {
	if strings.ContainsFunc(text, func(r rune) bool { return !unicode.IsGraphic(r) }) {
		return strconv.QuoteToGraphic(text)
	}
	return text
}
