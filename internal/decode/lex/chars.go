package lex

import (
	"bytes"
	"unicode"
)

func IsDigit(c byte) bool { return c-'0' <= 9 }

func IsLetter(c byte) bool { return c|0x20-'a' <= 'z'-'a' }

func Trim(cell []byte) []byte {
	if n := len(cell); n == 0 || cell[0]-'!' <= '~'-'!' && cell[n-1]-'!' <= '~'-'!' {
		return cell
	}
	return bytes.TrimFunc(cell, func(c rune) bool {
		return unicode.IsSpace(c) || c == 0 || c == 0x1A || c == '\uFEFF' || c == '\u200B'
	})
}

func DigitsEnd(text []byte, at int) int {
	for at < len(text) && IsDigit(text[at]) {
		at++
	}
	return at
}

// BareWhole turns 12.0 into 12. A column of ids or dates gains such a zero in pandas, once it has a gap.
func BareWhole(cell []byte) []byte {
	if n := len(cell) - 2; n > 0 && cell[n+1] == '0' && (cell[n] == '.' || cell[n] == ',') && DigitsEnd(cell, 0) == n {
		return cell[:n]
	}
	return cell
}

// Undress removes what keeps a spreadsheet from changing a cell: '12 or ="12".
func Undress(cell []byte) []byte {
	if n := len(cell); n > 3 && cell[0] == '=' && cell[1] == '"' && cell[n-1] == '"' {
		return cell[2 : n-1]
	}
	if len(cell) > 0 && cell[0] == '\'' {
		return bytes.TrimSuffix(cell[1:], []byte("'"))
	}
	return cell
}

func IndexOrEnd(text []byte, c byte) int {
	if i := bytes.IndexByte(text, c); i >= 0 {
		return i
	}
	return len(text)
}
