package number

import (
	"bytes"

	"fleetfilter/internal/decode/lex"
)

var missingWords = lex.WordSet(`na n/a n.a. n.a n/d nd n.d. k.a. nan -nan +nan nan(ind) -nan(ind) <na> nat null (null) <null> nil <nil> none
	missing unavailable unknown undefined nodata no_data inf +inf -inf infinity +infinity -infinity ∞ -∞ 1.#inf -1.#inf 1.#qnan -1.#ind
	? \n — – #n/a #na #nv #div/0! #value! #wert! #num! #ref! #name? #null!`, "no data", "not available")

func IsMissing(cell []byte) bool {
	// Only in capitals, since m and mm are units.
	if string(cell) == "M" || string(cell) == "MM" {
		return true
	}
	return len(cell) == 0 || !lex.IsDigit(cell[0]) && len(bytes.TrimLeft(cell, "-*./")) == 0 || lex.HasWord(missingWords, cell)
}

func IsNotFinite(text []byte) bool { return lex.IsWord(SkipSign(text), "nan", "inf", "infinity") }
