package decode

import (
	"bytes"
	"math"
	"strconv"
)

// ParseNumber reads a decimal number such as -3.5e1. Unlike strconv.ParseFloat
// it takes no words, hexadecimal or underscores. Too large a number is infinite.
func ParseNumber(text []byte) (float64, bool) {
	if !isDecimal(text) {
		return 0, false
	}
	v, _ := strconv.ParseFloat(string(text), 64) // the only error left is of range
	return v, true
}

func isDecimal(text []byte) bool {
	text = skipSign(text)
	rest := skipDigits(text)
	digits := len(text) - len(rest)
	if len(rest) > 0 && rest[0] == '.' {
		after := skipDigits(rest[1:])
		digits, rest = digits+len(rest)-1-len(after), after
	}
	if digits > 0 && len(rest) > 0 && rest[0]|0x20 == 'e' {
		exponent := skipSign(rest[1:])
		return len(exponent) > 0 && len(skipDigits(exponent)) == 0
	}
	return digits > 0 && len(rest) == 0
}

func skipSign(text []byte) []byte {
	if len(text) > 0 && (text[0] == '-' || text[0] == '+') {
		return text[1:]
	}
	return text
}

func skipDigits(text []byte) []byte {
	for len(text) > 0 && text[0]-'0' <= 9 {
		text = text[1:]
	}
	return text
}

func isWord(text []byte, words ...string) bool {
	for _, w := range words {
		if len(text) == len(w) && bytes.EqualFold(text, []byte(w)) {
			return true
		}
	}
	return false
}

func isNotFinite(text []byte) bool { return isWord(skipSign(text), "nan", "inf", "infinity") }

// fieldValue reads text that may be anything, so only plain words mean a missing value.
func fieldValue(text []byte) (float64, bool) {
	text = bytes.TrimSpace(text)
	if v, ok := ParseNumber(text); ok {
		return v, true
	}
	return math.NaN(), isNotFinite(text) || isWord(text, "unavailable")
}

// plainValue reads text that stands where a value must.
func plainValue(text []byte) (float64, bool) {
	v, ok := fieldValue(text)
	return v, ok || isWord(text, "null", "none", "unknown")
}
