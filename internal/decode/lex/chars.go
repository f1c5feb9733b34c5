// Package lex holds the smallest steps of reading text: characters, white space and words.
// None of them allocates.
package lex

import (
	"bytes"
	"unicode"
)

// EndOfFile is the character with which DOS ends a text file.
const EndOfFile = 0x1A

// IsDigit reports whether c is an ASCII digit.
func IsDigit(c byte) bool { return c >= '0' && c <= '9' }

// IsLetter reports whether c is an ASCII letter.
func IsLetter(c byte) bool { return c >= 'a' && c <= 'z' || c >= 'A' && c <= 'Z' }

// Lower returns an ASCII letter in lower case, and any other byte as it is.
func Lower(c byte) byte {
	if c >= 'A' && c <= 'Z' {
		return c + ('a' - 'A')
	}
	return c
}

func isVisibleASCII(c byte) bool { return c >= '!' && c <= '~' }

// Trim removes white space and invisible characters from both ends.
func Trim(text []byte) []byte {
	if n := len(text); n == 0 || isVisibleASCII(text[0]) && isVisibleASCII(text[n-1]) {
		return text
	}
	return bytes.TrimFunc(text, func(c rune) bool {
		return unicode.IsSpace(c) || c == 0 || c == EndOfFile || c == '\uFEFF' || c == '\u200B'
	})
}

// DigitsEnd returns the place of the first byte, from at on, that is no digit.
func DigitsEnd(text []byte, at int) int {
	for at < len(text) && IsDigit(text[at]) {
		at++
	}
	return at
}

// IndexOrEnd returns the place of the first c, or the length of text if it has none.
func IndexOrEnd(text []byte, c byte) int {
	if i := bytes.IndexByte(text, c); i >= 0 {
		return i
	}
	return len(text)
}

// BareWhole turns 12.0 into 12. A column of ids or dates gains such a zero in pandas, once it has a gap.
func BareWhole(cell []byte) []byte {
	mark := len(cell) - len(".0")
	if mark > 0 && cell[mark+1] == '0' && (cell[mark] == '.' || cell[mark] == ',') && DigitsEnd(cell, 0) == mark {
		return cell[:mark]
	}
	return cell
}

// Unguard removes what keeps a spreadsheet from changing a cell, as in '12 or ="12".
func Unguard(cell []byte) []byte {
	if n := len(cell); n > 3 && cell[0] == '=' && cell[1] == '"' && cell[n-1] == '"' {
		return cell[2 : n-1]
	}
	if len(cell) > 0 && cell[0] == '\'' {
		return bytes.TrimSuffix(cell[1:], []byte("'"))
	}
	return cell
}
