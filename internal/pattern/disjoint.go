package pattern

import (
	"slices"
	"strings"
)

// Disjoint is a set of patterns, each with its exceptions, of which no name fits two. The zero value is empty.
type Disjoint struct {
	root    node
	members []member
}

type member struct {
	tokens []string
	except *Tree
}

// Add takes a pattern unless some name fits both it and an earlier one. It reports whether it took it.
// What two patterns share does not count if one exception of either covers it all. Except may be nil.
func (d *Disjoint) Add(pattern string, except *Tree) bool {
	tokens := strings.Split(pattern, ".")
	isRival := func(number int) bool {
		other := d.members[number]
		shared := intersection(tokens, other.tokens)
		return len(except.covering(shared)) == 0 && len(other.except.covering(shared)) == 0
	}
	if d.root.anyOverlap(tokens, isRival) {
		return false
	}
	d.root.add(tokens, len(d.members))
	d.members = append(d.members, member{tokens, except})
	return true
}

// anyOverlap reports whether counts holds for any pattern that shares a name with the given tokens.
func (n *node) anyOverlap(tokens []string, counts func(number int) bool) bool {
	switch {
	case n == nil:
		return false
	case len(tokens) == 0:
		return slices.ContainsFunc(n.ends, counts)
	case slices.ContainsFunc(n.rests, counts):
		return true
	}
	inChild := func(child *node) bool {
		// A ">" may take one token, and it may take more.
		return child.anyOverlap(tokens[1:], counts) || tokens[0] == ">" && child.anyOverlap(tokens, counts)
	}
	if inChild(n.anyNext) {
		return true
	}
	if tokens[0] != "*" && tokens[0] != ">" {
		return inChild(n.next[tokens[0]])
	}
	for _, child := range n.next {
		if inChild(child) {
			return true
		}
	}
	return false
}

// intersection returns the pattern of the names that fit two patterns which overlap.
func intersection(a, b []string) (shared []string) {
	for i := range min(len(a), len(b)) {
		switch {
		case a[i] == ">":
			return append(shared, b[i:]...)
		case b[i] == ">":
			return append(shared, a[i:]...)
		case a[i] == "*":
			shared = append(shared, b[i])
		default:
			shared = append(shared, a[i])
		}
	}
	return shared
}
