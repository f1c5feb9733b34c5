// Package number reads numbers, and the words for "no value", for files and live messages alike.
package number

import (
	"strconv"

	"fleetfilter/internal/decode/lex"
)

// Parse reads a decimal number such as -3.5e1. Unlike strconv.ParseFloat it takes
// no words, hexadecimal or underscores. Too large a number is infinite.
func Parse(text []byte) (float64, bool) {
	if !IsDecimal(text) {
		return 0, false
	}
	v, _ := strconv.ParseFloat(string(text), 64) // The only error left is one of range.
	return v, true
}

// IsDecimal reports whether Parse can read text.
func IsDecimal(text []byte) bool {
	text = SkipSign(text)
	digits := lex.DigitsEnd(text, 0)
	end := digits
	if end < len(text) && text[end] == '.' {
		end = lex.DigitsEnd(text, end+1)
		digits = end - 1
	}
	return digits > 0 && (end == len(text) || isExponent(text[end:]))
}

// SkipSign returns text without its plus or minus.
func SkipSign(text []byte) []byte {
	if len(text) > 0 && (text[0] == '-' || text[0] == '+') {
		return text[1:]
	}
	return text
}

// Shape is what a text shows of the decimal mark.
type Shape uint8

// The shapes of a text.
const (
	NotNumber  Shape = iota
	Missing          // empty, or a word for no value
	Whole            // 1234
	Point            // 12.5 or 1,234,567
	Comma            // 12,5 or 1.234.567
	PointOrGap       // 1.234, where the point may also set off thousands
	CommaOrGap       // 1,234
	NumShapes
)

// IsNumber reports whether a text of this shape has a value.
func (s Shape) IsNumber() bool { return s >= Whole }

// IsInDoubt reports whether the mark may as well set off thousands.
func (s Shape) IsInDoubt() bool { return s == PointOrGap || s == CommaOrGap }

// PlainShape knows only numbers that have a sign, digits, one mark and an exponent.
func PlainShape(text []byte) Shape {
	s, _ := plainShape(text)
	return s
}

// plainShape also returns the mark, or 0.
func plainShape(text []byte) (s Shape, mark byte) {
	if len(text) == 0 {
		return Missing, 0
	}
	text = SkipSign(text)
	before := lex.DigitsEnd(text, 0) // the count of digits before the mark
	after := 0
	rest := text[before:]
	if len(rest) > 0 && (rest[0] == '.' || rest[0] == ',') {
		mark = rest[0]
		after = lex.DigitsEnd(rest[1:], 0)
		rest = rest[1+after:]
	}
	if before+after == 0 || len(rest) > 0 && !isExponent(rest) {
		return NotNumber, 0
	}
	mayBeGap := after == groupDigits && before >= 1 && before <= groupDigits && len(rest) == 0 && text[0] != '0'
	switch {
	case mark == '.' && mayBeGap:
		return PointOrGap, mark
	case mark == '.':
		return Point, mark
	case mark == ',' && mayBeGap:
		return CommaOrGap, mark
	case mark == ',':
		return Comma, mark
	}
	return Whole, 0
}

// groupDigits is how many digits follow a thousands mark.
const groupDigits = 3

func isExponent(text []byte) bool {
	digits := SkipSign(text[1:])
	return lex.Lower(text[0]) == 'e' && len(digits) > 0 && lex.DigitsEnd(digits, 0) == len(digits)
}
