// Package pattern finds the patterns that a name fits, at a cost that does not depend on their number.
// A pattern is tokens joined by dots, as in NATS: "*" stands for one token, and a last ">" for one or more.
package pattern

import (
	"slices"
	"strings"
)

// Tree holds patterns, each with a number. The zero value is empty. Once it is filled, any goroutine may search it.
type Tree struct {
	root node
	// plain leads straight to the patterns that have no wildcard, which are most of a large set.
	plain        map[string]int
	plainRepeats map[string][]int // the further numbers of those that were added more than once
	hasWildcards bool
}

// node stands for the tokens that lead to it.
type node struct {
	next    map[string]*node
	anyNext *node
	ends    []int // the patterns that end here
	rests   []int // those that go on with ">"
}

// Add takes a pattern. Numbers must rise from one call to the next.
func (t *Tree) Add(pattern string, number int) {
	tokens := strings.Split(pattern, ".")
	if slices.Contains(tokens, "*") || tokens[len(tokens)-1] == ">" {
		t.hasWildcards = true
		t.root.add(tokens, number)
		return
	}
	if t.plain == nil {
		t.plain = map[string]int{}
		t.plainRepeats = map[string][]int{}
	}
	if _, isKnown := t.plain[pattern]; isKnown {
		t.plainRepeats[pattern] = append(t.plainRepeats[pattern], number)
	} else {
		t.plain[pattern] = number
	}
}

func (n *node) add(tokens []string, number int) {
	for i, token := range tokens {
		if token == ">" && i == len(tokens)-1 {
			n.rests = append(n.rests, number)
			return
		}
		n = n.child(token)
	}
	n.ends = append(n.ends, number)
}

func (n *node) child(token string) *node {
	if token == "*" {
		if n.anyNext == nil {
			n.anyNext = new(node)
		}
		return n.anyNext
	}
	if n.next == nil {
		n.next = map[string]*node{}
	}
	if n.next[token] == nil {
		n.next[token] = new(node)
	}
	return n.next[token]
}

// First returns the lowest number of a pattern that a name fits, and reports whether there is one.
func (t *Tree) First(name string) (number int, isFound bool) {
	number, isFound = t.plain[name]
	if t.hasWildcards {
		t.root.visit(name, func(numbers []int) {
			if !isFound || numbers[0] < number {
				number, isFound = numbers[0], true
			}
		})
	}
	return number, isFound
}

// AppendAll appends the numbers of all patterns that a name fits, in rising order.
func (t *Tree) AppendAll(numbers []int, name string) []int {
	before := len(numbers)
	if number, isFound := t.plain[name]; isFound {
		numbers = append(numbers, number)
		numbers = append(numbers, t.plainRepeats[name]...)
	}
	if t.hasWildcards {
		t.root.visit(name, func(found []int) { numbers = append(numbers, found...) })
		slices.Sort(numbers[before:])
	}
	return numbers
}

// visit passes on the patterns that the rest of a name fits. No list that it passes is empty.
func (n *node) visit(rest string, found func(numbers []int)) {
	if len(n.rests) > 0 {
		found(n.rests)
	}
	token, rest, hasMore := strings.Cut(rest, ".")
	for _, child := range [...]*node{n.next[token], n.anyNext} {
		switch {
		case child == nil:
		case hasMore:
			child.visit(rest, found)
		case len(child.ends) > 0:
			found(child.ends)
		}
	}
}
