package rules

import (
	"errors"
	"fmt"
	"slices"
	"sort"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"
)

// Rules that were copied from a web page or a word processor hold characters that only look like those of YAML.
// They are right in a comment or a name, so one is blamed only if the mistake goes away with it.

// lookalike is a character in the rules, and the plain text that it may have been meant for.
type lookalike struct {
	at    int // in bytes
	char  rune
	plain string // empty for one that is invisible
}

// lookalikeMarks holds the characters that look like each plain one.
var lookalikeMarks = map[string]string{
	"-": "‐‑‒–—―−•", `"`: "“”„‟«»″", "'": "‘’‚′´", ":": "∶꞉", "*": "∗", ">": "›", ",": "、",
}

// The Cyrillic and Greek letters that look like Latin ones, and those in the same order.
var (
	foreignLetters = []rune("аеорсухіѕјοναιρ")
	latinLetters   = []rune("aeopcyxisjovaip")
)

// plainFor returns what a character may have been meant for, if it is a lookalike.
func plainFor(c rune) (plain string, isLookalike bool) {
	switch {
	case c >= ' ' && c <= '~' || c == '\n' || c == '\r' || c == '\t':
		return "", false
	case unicode.Is(unicode.Zs, c):
		return " ", true
	case unicode.In(c, unicode.Cc, unicode.Cf, unicode.Zl, unicode.Zp, unicode.Variation_Selector):
		return "", true
	case c == '：' || c == '，':
		return string(c-'！'+'!') + " ", true // These have their space built in.
	case c >= '！' && c <= '～':
		return string(c - '！' + '!'), true
	case slices.Contains(foreignLetters, c):
		return string(latinLetters[slices.Index(foreignLetters, c)]), true
	}
	for plain, marks := range lookalikeMarks {
		if strings.ContainsRune(marks, c) {
			return plain, true
		}
	}
	return "", false
}

func findLookalikes(text string) (found []lookalike) {
	for at, c := range text {
		if plain, isLookalike := plainFor(c); isLookalike {
			found = append(found, lookalike{at: at, char: c, plain: plain})
		}
	}
	return found
}

// mended returns a text with some of its lookalikes made plain.
func mended(text string, found []lookalike) string {
	var b strings.Builder
	done := 0
	for _, l := range found {
		b.WriteString(text[done:l.at] + l.plain)
		done = l.at + utf8.RuneLen(l.char)
	}
	return b.String() + text[done:]
}

// blameLookalike returns the error for the lookalike that causes a mistake, or else that mistake.
func blameLookalike(text string, problem error, check func(text string) error) error {
	found := findLookalikes(text)
	goesAwayWith := func(some []lookalike) bool { return !isSameMistake(problem, check(mended(text, some))) }
	if len(found) == 0 || !goesAwayWith(found) {
		return problem
	}
	last := sort.Search(len(found), func(i int) bool { return goesAwayWith(found[:i+1]) })
	// Several may have to go, as a pair of quotes does. The first of them is the one to show.
	first := sort.Search(last, func(i int) bool { return !goesAwayWith(found[i+1 : last+1]) })
	culprit := found[first]
	before := text[:culprit.at]
	column := utf8.RuneCountInString(before[strings.LastIndexByte(before, '\n')+1:]) + 1
	return fmt.Errorf("line %d, column %d: %s", strings.Count(before, "\n")+1, column, culprit.advice())
}

// isSameMistake compares where two mistakes are, since their words may quote a value that has been mended.
func isSameMistake(first, second error) bool {
	var a, b *mistake
	if errors.As(first, &a) && errors.As(second, &b) {
		return a.line == b.line && a.key == b.key
	}
	return second != nil && first.Error() == second.Error()
}

func (l lookalike) name() string {
	switch {
	case l.plain == "":
		return fmt.Sprintf("an invisible character (%U)", l.char)
	case strings.ContainsRune("\u00A0\u2007\u202F", l.char):
		return fmt.Sprintf("a no-break space (%U)", l.char)
	case l.plain == " ":
		return fmt.Sprintf("a space of another width (%U)", l.char)
	case l.plain == `"` || l.plain == "'":
		return fmt.Sprintf("the typographic quote %c (%U)", l.char, l.char)
	}
	return fmt.Sprintf(`"%c" (%U)`, l.char, l.char)
}

func (l lookalike) advice() string {
	switch l.plain {
	case "":
		return l.name() + "; delete it"
	case " ":
		return l.name() + " stands where a plain space belongs; type it again"
	}
	return fmt.Sprintf("%s only looks like %q; type it again", l.name(), strings.TrimSpace(l.plain))
}

// warnOfHidden warns of each value with a character that cannot be seen. It is no mistake, as a name may have one.
func (f *findings) warnOfHidden(n *yaml.Node) {
	for _, l := range findLookalikes(n.Value) {
		// Persian and emoji need their joiners and selectors.
		isSpelling := l.char == '\u200C' || l.char == '\u200D' || unicode.Is(unicode.Variation_Selector, l.char)
		if strings.TrimSpace(l.plain) == "" && !isSpelling {
			f.warnings = append(f.warnings, fmt.Sprintf("line %d of the rules: %q has %s, and matches only a name "+
				"that has it too", n.Line, n.Value, l.name()))
			break
		}
	}
	for _, inner := range n.Content {
		f.warnOfHidden(inner)
	}
}
