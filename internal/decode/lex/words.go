package lex

import (
	"bytes"
	"strings"
)

func WordSet(words string, phrases ...string) map[string]bool {
	set := map[string]bool{}
	for _, word := range append(strings.Fields(words), phrases...) {
		set[word] = true
	}
	return set
}

// HasWord looks text up in any case, without allocating.
func HasWord[T any](set map[string]T, text []byte) bool {
	_, ok := LookUp(set, text)
	return ok
}

func LookUp[T any](set map[string]T, text []byte) (v T, ok bool) {
	var lower [16]byte
	if len(text) > len(lower) {
		return v, false
	}
	for i, c := range text {
		if lower[i] = c; IsLetter(c) {
			lower[i] |= 0x20
		}
	}
	v, ok = set[string(lower[:len(text)])]
	return v, ok
}

func IsWord(text []byte, words ...string) bool {
	for _, w := range words {
		if len(text) == len(w) && bytes.EqualFold(text, []byte(w)) {
			return true
		}
	}
	return false
}
