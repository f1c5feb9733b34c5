package datetime

import (
	"errors"
	"strconv"
	"time"

	"fleetfilter/internal/decode/number"
)

// The two ways in which a time can fail.
var (
	ErrSyntax = errors.New("not a time")
	ErrRange  = errors.New("the time is outside the years 1678 to 2261")
)

// ParseUnix reads a decimal Unix time exactly. Its size gives its unit: seconds
// below 1e11, milliseconds below 1e14, microseconds below 1e17, else nanoseconds.
func ParseUnix(text []byte) (int64, error) {
	if ns, ok := parseUsualUnix(text); ok {
		return ns, nil
	}
	n, ok := parseDecimal(text)
	if !ok {
		return 0, ErrSyntax
	}
	shift := 0
	for _, limit := range [...]int{17, 14, 11} {
		if n.point <= limit {
			shift += 3
		}
	}
	return n.scaled(shift)
}

// parseUsualUnix is a quick way for the whole numbers that stand for the years 2001 to 2096, in any unit.
func parseUsualUnix(text []byte) (ns int64, ok bool) {
	const secondDigits, nanoDigits = 10, 19
	if len(text) < secondDigits || len(text) > nanoDigits || len(text)%3 != 1 || text[0] < '1' || text[0] > '3' {
		return 0, false
	}
	for _, c := range text {
		if c < '0' || c > '9' {
			return 0, false
		}
		ns = 10*ns + int64(c-'0')
	}
	for digits := len(text); digits < nanoDigits; digits += 3 {
		ns *= 1000
	}
	return ns, true
}

// decimal is 0.digits × 10^point. Digits past the 19th never reach an int64.
type decimal struct {
	digits   [19]byte
	point    int
	negative bool
}

func parseDecimal(text []byte) (n decimal, ok bool) {
	if !number.IsDecimal(text) {
		return n, false
	}
	n.negative = text[0] == '-'
	text = number.SkipSign(text)
	count, whole := 0, true
	for i, c := range text {
		switch {
		case c == '.':
			whole = false
		case c > '9':
			if exponent, _ := strconv.ParseInt(string(text[i+1:]), 10, 16); count > 0 {
				// A huge exponent comes back as the largest that fits, which is still out of range.
				n.point += int(exponent)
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
			count++
			if whole {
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
		return 0, ErrRange
	}
	var v uint64
	for _, digit := range n.digits[:max(places, 0)] {
		v = v*10 + uint64(digit)
	}
	if v >= uint64(End) {
		return 0, ErrRange
	}
	if n.negative {
		return -int64(v), nil
	}
	return int64(v), nil
}

// End is the first time that is refused. Nanoseconds in an int64 run out a few months later.
var End = time.Date(2262, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano()

// Nanos returns t as Unix nanoseconds, if it fits.
func Nanos(t time.Time) (int64, error) {
	if s := t.Unix(); s >= End/1e9 || s <= -End/1e9 {
		return 0, ErrRange
	}
	return t.UnixNano(), nil
}

// ParseScaled returns the whole part of a decimal number times 10^shift, exactly.
func ParseScaled(text []byte, shift int) (int64, error) {
	n, ok := parseDecimal(text)
	if !ok {
		return 0, ErrSyntax
	}
	return n.scaled(shift)
}
