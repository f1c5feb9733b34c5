package pattern

import "strings"

// Disjoint is a set of patterns of which no name fits two. The zero value is empty.
type Disjoint struct{ root node }

// Add takes a pattern unless some name fits both it and an earlier one. It reports whether it took it.
func (d *Disjoint) Add(pattern string) bool {
	tokens := strings.Split(pattern, ".")
	if d.root.overlaps(tokens) {
		return false
	}
	d.root.add(tokens, 0)
	return true
}

func (n *node) overlaps(tokens []string) bool {
	switch {
	case n == nil:
		return false
	case len(tokens) == 0:
		return len(n.ends) > 0
	case len(n.rests) > 0:
		return true
	case tokens[0] == ">":
		return len(n.next) > 0 || n.anyNext != nil
	case n.anyNext.overlaps(tokens[1:]):
		return true
	case tokens[0] != "*":
		return n.next[tokens[0]].overlaps(tokens[1:])
	}
	for _, child := range n.next {
		if child.overlaps(tokens[1:]) {
			return true
		}
	}
	return false
}
