package datetime

import (
	"bytes"
	"math"
	"time"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
)

// IsUnixSized reports whether v is a time from 1995 to 2100 in seconds, or in a smaller unit.
func IsUnixSized(v float64) bool {
	for _, perSecond := range [...]float64{1, 1e3, 1e6, 1e9} {
		if v >= 0.8e9*perSecond && v < 4.1e9*perSecond {
			return true
		}
	}
	return false
}

// ParseCount returns a count of units in nanoseconds. A float64 would lose digits of
// a Unix time, so the whole part is multiplied on its own.
func ParseCount(text []byte, unit time.Duration) (int64, error) {
	v, _ := number.Parse(text)
	if math.Abs(v)*unit.Seconds() >= float64(End/1e9) {
		return 0, ErrRange
	}
	if bytes.ContainsAny(text, "eE") {
		count, fraction := math.Modf(v)
		return int64(count)*int64(unit) + int64(math.Round(fraction*float64(unit))), nil
	}
	digits := bytes.TrimLeft(text, "+-")
	count := int64(0)
	end := lex.DigitsEnd(digits, 0)
	for _, c := range digits[:end] {
		count = count*10 + int64(c-'0')
	}
	fraction, _ := number.Parse(digits[end:])
	at := count*int64(unit) + int64(math.Round(fraction*float64(unit)))
	if v < 0 {
		return -at, nil
	}
	return at, nil
}

// A spreadsheet's days from FirstSerial to LastSerial are the years 1954 to 2119.
// Smaller numbers are more likely seconds.
const (
	FirstSerial = 20_000
	LastSerial  = 80_000
)
