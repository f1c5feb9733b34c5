package lex

import (
	"bytes"
	"strings"
	"unicode"
)

// longestWord bounds the words that LookUp can find, in bytes.
const longestWord = 16

// WordSet returns the set of the words in a text, and of phrases that hold spaces. All must be in lower case.
func WordSet(words string, phrases ...string) map[string]bool {
	set := map[string]bool{}
	for _, word := range append(strings.Fields(words), phrases...) {
		set[word] = true
	}
	return set
}

// HasWord reports whether set holds text, in any case of its ASCII letters.
func HasWord[T any](set map[string]T, text []byte) bool {
	_, ok := LookUp(set, text)
	return ok
}

// LookUp returns what set holds for text, in any case of its ASCII letters.
func LookUp[T any](set map[string]T, text []byte) (v T, ok bool) {
	var lower [longestWord]byte
	if len(text) > len(lower) {
		return v, false
	}
	for i, c := range text {
		lower[i] = Lower(c)
	}
	v, ok = set[string(lower[:len(text)])]
	return v, ok
}

// IsWord reports whether text is one of a few words, in any case.
func IsWord(text []byte, words ...string) bool {
	for _, w := range words {
		if len(text) == len(w) && bytes.EqualFold(text, []byte(w)) {
			return true
		}
	}
	return false
}

// Words returns the words of a name in lower case: "loggedAt (ms)" has three. Unlike the rest, it allocates.
func Words(name string) (words []string) {
	var word []rune
	previous := rune(0)
	for _, c := range name + " " {
		isPart := unicode.IsLetter(c) || unicode.IsDigit(c)
		if len(word) > 0 && (!isPart || unicode.IsLower(previous) && unicode.IsUpper(c)) {
			words = append(words, string(word))
			word = word[:0]
		}
		if isPart {
			word = append(word, unicode.ToLower(c))
		}
		previous = c
	}
	return words
}
