package number

import "fleetfilter/internal/decode/lex"

var switchWords = map[string]float64{
	"true": 1, "on": 1, "open": 1, "yes": 1,
	"false": 0, "off": 0, "closed": 0, "no": 0,
}

// SwitchAdvice says how to have such words read.
const SwitchAdvice = "`switches: true` in an input rule reads it as 1 or 0"

// Switch reads a word such as "on", in any case.
func Switch(text []byte) (v float64, isSwitch bool) { return lex.LookUp(switchWords, lex.Trim(text)) }
