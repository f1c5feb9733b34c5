package number

import (
	"strings"
	"testing"
)

func TestNumberSpellings(t *testing.T) {
	var p Parser
	for text, want := range map[string]float64{
		"+1.5": 1.5, ".5": 0.5, "5.": 5, "1,5E3": 1500, "1,234.5": 1234.5, "1.234.567,5": 1234567.5,
		"1\u00A0234,5": 1234.5, "1'234": 1234,
		"−3.5": -3.5, "(3.5)": -3.5, "3,5-": -3.5, "'12": 12, `="12"`: 12, "１２．５": 12.5, "21.5 °C": 21.5, "45%": 45,
	} {
		if s := p.Scan([]byte(text)); !s.IsNumber() || p.Value() != want {
			t.Errorf("%q has shape %d and value %v, want %v", text, s, p.Value(), want)
		}
	}
	for text := range strings.SplitSeq("0x10|1_000|1.2.3|12,34.5|1 "+
		"2|1e|e5|--5|-5-|<0.5|5k|1,234.5.6|1,234,5|18.00.00|+|()|'|m", "|") {
		if s := p.Scan([]byte(text)); s != NotNumber {
			t.Errorf("%q has shape %d", text, s)
		}
	}
}
