package record

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// AppendCSVText appends text as a cell of CSV that no spreadsheet takes for a formula.
// Semicolons and tabs are quoted too, since a spreadsheet may split at them and find a formula behind.
func AppendCSVText(b []byte, text string) []byte {
	if startsFormula(text) {
		text = "'" + text
	}
	if !strings.ContainsAny(text, ",;\"\t\r\n") {
		return append(b, text...)
	}
	b = append(b, '"')
	b = append(b, strings.ReplaceAll(text, `"`, `""`)...)
	return append(b, '"')
}

func startsFormula(text string) bool {
	first, _ := utf8.DecodeRuneInString(strings.TrimLeft(text, " "))
	return strings.ContainsRune("=+-@＝＋－＠", first) || unicode.IsControl(first)
}
