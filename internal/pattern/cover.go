package pattern

import (
	"slices"
	"strings"
)

// Covering returns, in rising order, the numbers of the patterns that each fit every name which a given one fits.
func (t *Tree) Covering(pattern string) []int { return t.covering(strings.Split(pattern, ".")) }

// covering takes the pattern's tokens. T may be nil.
func (t *Tree) covering(tokens []string) (numbers []int) {
	if t == nil {
		return nil
	}
	pattern := strings.Join(tokens, ".")
	if number, isPlain := t.plain[pattern]; isPlain {
		numbers = append(numbers, number)
		numbers = append(numbers, t.plainRepeats[pattern]...)
	}
	numbers = t.root.appendCovering(numbers, tokens)
	slices.Sort(numbers)
	return numbers
}

func (n *node) appendCovering(numbers []int, tokens []string) []int {
	switch {
	case n == nil:
		return numbers
	case len(tokens) == 0:
		return append(numbers, n.ends...)
	}
	numbers = append(numbers, n.rests...)
	if tokens[0] == ">" {
		return numbers
	}
	numbers = n.anyNext.appendCovering(numbers, tokens[1:])
	return n.next[tokens[0]].appendCovering(numbers, tokens[1:])
}
