package decode

import (
	"math"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
)

// walk turns the numbers below one top-level value into readings.
type walk struct {
	*Decoder
	top      int
	timeNode int  // where the rule's time_field leads, or -1
	isAtRoot bool // The next value is the top, or the rule's root.
}

// scope is what a value takes over from the objects and lists around it.
type scope struct {
	at          stamp
	source      []byte // what a rejection would show
	device      *Device
	columnTimes []stamp // of the samples in each list of this length
	nameNode    int     // the member that has given its name to the pair, or -1
	isSample    bool    // The value is an element of a list of samples or pairs.
	isBad       bool    // A flag beside the value says that it is no good.
}

// value reads node i as the field in path.
func (w *walk) value(i int, s *scope, where place) *Item {
	isRoot := w.isAtRoot
	w.isAtRoot = false
	switch n := &w.json.nodes[i]; {
	case n.kind == objectNode:
		w.object(i, s, isRoot)
	case n.kind == arrayNode:
		w.array(i, s, isRoot)
	case n.kind == boolNode:
		return w.word(n, s, "it is a boolean")
	case i == w.timeNode:
		w.leftOut("it is a time key")
	case where == mayBeText && looksLikeIdentifier(n):
		w.leftOut("it looks like an identifier")
	default:
		return w.leaf(n, s, where)
	}
	return nil
}

func (w *walk) leaf(n *node, s *scope, where place) *Item {
	if v, unit, ok := w.readNumber(n.text, where); ok {
		return w.addInScope(v, unit, s)
	}
	const allowsWords = true
	parts := w.splitNumbers(n.text, allowsWords)
	if parts == nil {
		return w.word(n, s, "it is not a number")
	}
	w.numbersOfText(parts, s)
	return nil
}

// word reads a value that is no number if it is a switch's, and else leaves it out for a reason.
func (w *walk) word(n *node, s *scope, whyNot string) *Item {
	if v, isSwitch := w.readSwitch(n.text); isSwitch {
		return asSwitch(w.addInScope(v, nil, s))
	}
	w.leftOutWord(n.text, whyNot)
	return nil
}

// addInScope adds a reading with the time, the device and the quality that its scope gives it.
func (d *Decoder) addInScope(v float64, unit []byte, s *scope) *Item {
	if s.isBad {
		v = math.NaN()
	}
	item := d.add(v, s.at, s.source)
	d.withDevice(item, s.device, unit)
	return item
}

// outline is what one look at an object's keys shows.
type outline struct {
	hasValue, hasDevice, hasArray bool
	hasSource, isBad              bool
}

func (p *parser) outline(object int) (o outline) {
	for i, n := range p.children(object) {
		o.hasValue = o.hasValue || n.holdsValue && n.kind != stringNode || n.isValue
		o.hasDevice = o.hasDevice || n.deviceRank > 0 || n.kind == objectNode
		o.hasSource = o.hasSource || n.nameRank > 0 || n.isPlace
		o.hasArray = o.hasArray || n.kind == arrayNode
		o.isBad = o.isBad || (n.isQuality || n.isStatus) && p.marksBad(i)
	}
	return o
}

func (w *walk) object(i int, outer *scope, isRoot bool) {
	o := w.json.outline(i)
	s := *outer
	s.source = w.json.nodes[i].text
	if o.hasArray {
		if column := w.timeColumn(i, outer.at, isRoot); column >= 0 {
			w.json.nodes[column].isTimeColumn = true
			s.columnTimes = w.timesOf(column, outer.at)
		}
	}
	s.at = w.date(i, outer)
	if o.hasDevice {
		s.device = w.deviceOf(i, outer)
	}
	if o.hasValue && o.hasSource {
		s.device = w.qualify(i, s.device, outer)
	}
	variance := -1
	if o.hasValue && w.json.child(i, "value") >= 0 {
		variance = w.json.child(i, "variance")
	}
	s.nameNode = -1
	s.isSample = false
	for member, n := range w.json.children(i) {
		// A flag is about the object's value if it has one, and else about all its readings.
		s.isBad = outer.isBad || o.isBad && (n.holdsValue || !o.hasValue && n.isLeaf() && !n.isQuality)
		why := w.notReading(i, member, outer, o)
		switch {
		case member == variance:
		case why != "":
			before := w.push(n.key)
			w.leftOut(why)
			w.path = w.path[:before]
		case string(n.key) == "value" || n.isValue && outer.nameNode >= 0:
			w.withVariance(w.value(member, &s, mustBeValue), variance, s.source)
		default:
			w.member(member, n.key, &s)
		}
	}
}

// nestedID returns what the rule's nested_id names in an object, or nil.
func (d *Decoder) nestedID(object int) []byte {
	if d.input.NestedID == "" {
		return nil
	}
	return d.json.label(d.json.child(object, d.input.NestedID))
}

// member reads a child under its name, or under its own id where the rule says so.
func (w *walk) member(i int, name []byte, s *scope) {
	if id := w.nestedID(i); len(id) > 0 {
		name = id
	} else if w.msg.IsFromFile {
		name = lex.Trim(name)
	}
	n := &w.json.nodes[i]
	isEmptyValue := n.holdsValue && n.kind == stringNode && len(n.text) == 0
	before := w.push(name)
	w.value(i, s, place(isEmptyValue))
	w.path = w.path[:before]
}

// isInName reports whether member i of an object is already a part of the field's name.
func (w *walk) isInName(object, i int, s *scope) bool {
	n := &w.json.nodes[i]
	isNestedID := len(n.key) > 0 && string(n.key) == w.input.NestedID && object != w.top
	return n.isIDField || i == s.nameNode || isNestedID || object == w.top && isNamingKey(n)
}

// notReading says why a member of an object is no reading, or is empty. Outer is the object's scope.
func (w *walk) notReading(object, i int, outer *scope, o outline) string {
	n := &w.json.nodes[i]
	switch {
	case n.isTimeColumn || n.isLeaf() && (n.isTime || n.isSureTime()):
		return "it is a time key"
	case n.isStatus && o.hasValue && w.json.isOPCStatus(i):
		return "it is the status of the value"
	case !n.isLeaf():
		return ""
	case n.isSecret:
		return "it is a password"
	case i == outer.nameNode:
		return "it names the value"
	case object == w.top && isNamingKey(n):
		return "it names the device"
	case n.isIdentifier || n.isIDField || len(n.key) > 0 && string(n.key) == w.input.NestedID:
		return "it is an id; if devices share this subject, name it in a rule's id_field"
	case outer.nameNode >= 0 && (n.tellsSource() || lex.IsWord(n.key, "alias", "dataType")):
		return "it describes the value"
	}
	return ""
}

// withVariance gives a reading the variance in node i, if there is one.
func (d *Decoder) withVariance(item *Item, i int, source []byte) {
	if item == nil || i < 0 || d.json.nodes[i].kind == nullNode {
		return
	}
	v, ok := number.Parse(d.json.label(i))
	if !ok || v < 0 || math.IsInf(v, 0) {
		*item = Item{Reason: reasonBadVariance, Text: source}
		return
	}
	item.Variance = v
	item.HasVariance = true
}
