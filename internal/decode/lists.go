package decode

import (
	"bytes"
	"slices"
	"strconv"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/rules"
)

// byPlace reports whether the elements of nested lists are named by their index, whatever they hold.
func (d *Decoder) byPlace() bool {
	return d.input.Lists == rules.ListsByPlace || d.input.Lists == "" && d.msg.ListsByPlace
}

// array reads a list below the top of a message.
func (w *walk) array(i int, outer *scope, isRoot bool) {
	s := *outer
	s.source = w.json.nodes[i].text
	s.isSample = false
	switch {
	case len(s.columnTimes) > 0 && w.isColumn(i, len(s.columnTimes)):
		w.column(i, &s)
		return
	case (isRoot || !w.byPlace()) && w.isListOfTimedValues(i):
		w.timedValues(i, &s)
		return
	case !w.byPlace() && w.json.nodes[i].isValue && w.isTimedValue(i):
		w.timedRow(i, s)
		return
	}
	isSamples := !w.byPlace() && w.isListOfSamples(i, s.at)
	var digits [20]byte
	position := int64(0)
	for element := range w.json.children(i) {
		s.nameNode = -1
		if !w.byPlace() {
			s.nameNode = w.pairNameNode(element)
		}
		s.isSample = isSamples || s.nameNode >= 0
		switch {
		case s.nameNode >= 0:
			w.member(element, w.json.label(s.nameNode), &s)
		case isSamples && len(w.nestedID(element)) == 0:
			w.value(element, &s, mayBeText)
		default:
			w.member(element, strconv.AppendInt(digits[:0], position, 10), &s)
		}
		position++
	}
}

// pairNameNode returns the member that names the value of an object such as {"name":"temp","value":21.5}, or -1.
func (d *Decoder) pairNameNode(object int) int {
	if d.json.nodes[object].kind != objectNode || len(d.nestedID(object)) > 0 {
		return -1
	}
	name, hasValue := -1, false
	for i, n := range d.json.children(object) {
		hasValue = hasValue || n.isValue || n.isShortValue
		// Of the keys that name, only these two hold numbers that are no readings.
		isLabel := n.kind == stringNode || lex.IsWord(n.key, "register", "channel")
		isBetter := n.nameRank > 0 && (name < 0 || n.nameRank < d.json.nodes[name].nameRank)
		if isBetter && isLabel && len(d.json.label(i)) > 0 && !d.isIDField(n) {
			name = i
		}
	}
	if !hasValue {
		return -1
	}
	return name
}

// isIDField reports whether the rule uses a member's key to name the device, so that it must not name the value too.
func (d *Decoder) isIDField(n *node) bool {
	return slices.ContainsFunc(d.input.IDFields, func(path []string) bool { return path[0] == string(n.key) })
}

func (d *Decoder) pairName(object int) []byte { return d.json.label(d.pairNameNode(object)) }

// topLevel is what is known of the values at the top of a message.
type topLevel struct {
	values        int // read so far
	isListOfPairs bool
}

// pairCount counts the pairs in a list.
type pairCount struct {
	count     int
	first     []byte
	hasOthers bool
}

func (c *pairCount) add(name []byte) {
	if len(name) == 0 {
		return
	}
	c.count++
	if c.first == nil {
		c.first = name
	}
	c.hasOthers = c.hasOthers || !bytes.Equal(name, c.first)
}

// namesPairs reports whether pairs that have no index in their names get their own names. Under by-place
// they do only if those differ, since a list of one name was read rightly without it.
func (d *Decoder) namesPairs(c *pairCount) bool { return c.hasOthers || c.count > 0 && !d.byPlace() }

func (d *Decoder) findPairsInList(array int) {
	var pairs pairCount
	for element := range d.json.children(array) {
		pairs.add(d.pairName(element))
	}
	d.top.isListOfPairs = d.namesPairs(&pairs)
}

// findPairsAtTheTop looks ahead through a message of several JSON values, the first of which has just been parsed.
func (d *Decoder) findPairsAtTheTop(text []byte) {
	if d.pairNameNode(0) < 0 {
		return
	}
	var pairs pairCount
	for rest := text; len(rest) > 0; rest = bytes.TrimSpace(rest) {
		end, problem := d.json.parse(rest)
		if problem != "" {
			rest = skipBrokenJSON(rest)
			continue
		}
		pairs.add(d.pairName(0))
		rest = rest[end:]
	}
	d.top.isListOfPairs = pairs.count > 1 && d.namesPairs(&pairs)
	d.json.parse(text)
}
