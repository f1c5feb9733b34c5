package decode

import (
	"bytes"
	"math"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
)

// fieldValue reads text that may be anything, so only plain words mean a missing value.
func fieldValue(text []byte) (float64, bool) {
	text = bytes.TrimSpace(text)
	if v, ok := number.Parse(text); ok {
		return v, true
	}
	return math.NaN(), number.IsNotFinite(text) || lex.IsWord(text, "unavailable")
}

// plainValue reads text that stands where a value must.
func plainValue(text []byte) (float64, bool) {
	v, ok := fieldValue(text)
	return v, ok || lex.IsWord(text, "null", "none", "unknown")
}
