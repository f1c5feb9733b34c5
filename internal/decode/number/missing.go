package number

import (
	"bytes"
	"math"

	"fleetfilter/internal/decode/lex"
)

// noValueWords are written only where a value was wanted and there is none.
var noValueWords = lex.WordSet(`na n/a n.a. n.a n/d n.d. k.a. <na> nan(ind) -nan(ind) unavailable unknown nodata no_data
	∞ -∞ 1.#inf -1.#inf 1.#qnan -1.#ind #n/a #na #nv #div/0! #value! #wert! #num! #ref! #name? #null!`,
	"no data", "not available")

// emptyWords also mean no value, but settings and labels use them too, as in "effect": "none".
var emptyWords = lex.WordSet(`nd nat null (null) <null> nil <nil> none missing undefined ? \n — –`)

// IsNotFinite reports whether text is how programs print NaN or an infinity.
func IsNotFinite(text []byte) bool { return lex.IsWord(SkipSign(text), "nan", "inf", "infinity") }

func isNoValueWord(text []byte) bool { return IsNotFinite(text) || lex.HasWord(noValueWords, text) }

// IsMissing reports whether text, which stands where a value must, says that there is none.
func IsMissing(text []byte) bool {
	// Weather services write M and MM. They count only in capitals, since m and mm are units.
	if len(text) == 0 || string(text) == "M" || string(text) == "MM" {
		return true
	}
	isFiller := !lex.IsDigit(text[0]) && len(bytes.TrimLeft(text, "-*./")) == 0
	return isFiller || isNoValueWord(text) || lex.HasWord(emptyWords, text)
}

// Value reads text that stands where a value must. A missing value is NaN.
func Value(text []byte) (float64, bool) {
	text = bytes.TrimSpace(text)
	if v, ok := Parse(text); ok {
		return v, true
	}
	return math.NaN(), IsMissing(text)
}

// ValueOrText reads text that may as well be a label, so fewer words count as a missing value.
func ValueOrText(text []byte) (float64, bool) {
	text = bytes.TrimSpace(text)
	if v, ok := Parse(text); ok {
		return v, true
	}
	return math.NaN(), isNoValueWord(text)
}
