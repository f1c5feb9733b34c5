package number

import "strconv"

// Parse reads a decimal number such as -3.5e1. Unlike strconv.ParseFloat
// it takes no words, hexadecimal or underscores. Too large a number is infinite.
func Parse(text []byte) (float64, bool) {
	if !IsDecimal(text) {
		return 0, false
	}
	v, _ := strconv.ParseFloat(string(text), 64) // the only error left is of range
	return v, true
}

func IsDecimal(text []byte) bool {
	text = SkipSign(text)
	rest := skipDigits(text)
	digits := len(text) - len(rest)
	if len(rest) > 0 && rest[0] == '.' {
		after := skipDigits(rest[1:])
		digits, rest = digits+len(rest)-1-len(after), after
	}
	if digits > 0 && len(rest) > 0 && rest[0]|0x20 == 'e' {
		exponent := SkipSign(rest[1:])
		return len(exponent) > 0 && len(skipDigits(exponent)) == 0
	}
	return digits > 0 && len(rest) == 0
}

func SkipSign(text []byte) []byte {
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
