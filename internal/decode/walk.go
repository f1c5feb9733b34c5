package decode

import (
	"math"
	"strconv"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
)

// walk turns the numbers below one top-level value into readings.
type walk struct {
	*Decoder
	top              int
	idNode, timeNode int // where the rule's id_field and time_field lead, or -1
}

// place says what a node's place in the message tells about it.
type place bool

const (
	mustBeValue place = true // as under the key "value", so more words count as missing
	mayBeText   place = false
)

// value reads node i as the field in path. A rejection would show source.
func (w *walk) value(i int, at stamp, where place, source []byte) *Item {
	read := number.ValueOrText
	if where == mustBeValue {
		read = number.Value
	}
	switch n := &w.json.nodes[i]; {
	case n.kind == objectNode:
		w.object(i, at)
	case n.kind == arrayNode:
		w.array(i, at)
	case n.kind == boolNode:
		w.leftOut("it is a boolean")
	case i == w.timeNode:
		w.leftOut("it is a time key")
	default:
		if v, ok := read(n.text); ok {
			return w.add(v, at, source)
		}
		w.leftOut("it is not a number")
	}
	return nil
}

func (w *walk) array(i int, at stamp) {
	var digits [20]byte
	position := int64(0)
	for element := range w.json.children(i) {
		w.member(element, strconv.AppendInt(digits[:0], position, 10), at, w.json.nodes[i].text)
		position++
	}
}

func (w *walk) object(i int, outer stamp) {
	at := w.date(i, outer)
	source := w.json.nodes[i].text
	variance := -1
	if w.json.child(i, "value") >= 0 {
		variance = w.json.child(i, "variance")
	}
	for member, n := range w.json.children(i) {
		why := w.notReading(i, member)
		switch {
		case member == variance:
		case why != "":
			before := w.push(n.key)
			w.leftOut(why)
			w.path = w.path[:before]
		case string(n.key) == "value":
			w.withVariance(w.value(member, at, mustBeValue, source), variance, source)
		default:
			w.member(member, n.key, at, source)
		}
	}
}

// member reads a child under its name, or under its own id where the rule says so.
func (w *walk) member(i int, name []byte, at stamp, source []byte) {
	if w.input.NestedID != "" {
		if id := w.json.label(w.json.child(i, w.input.NestedID)); len(id) > 0 {
			name = id
		}
	}
	before := w.push(name)
	w.value(i, at, mayBeText, source)
	w.path = w.path[:before]
}

// notReading says why a member of an object is no reading, or is empty.
func (w *walk) notReading(parent, i int) string {
	n := &w.json.nodes[i]
	switch {
	case n.kind == objectNode || n.kind == arrayNode:
		return ""
	case lex.IsWord(n.key, timeKeys...) || len(w.input.TimeField) == 1 && lex.IsWord(n.key, w.input.TimeField[0]):
		return "it is a time key"
	case i == w.idNode || lex.IsWord(n.key, "id") || len(n.key) > 0 && string(n.key) == w.input.NestedID:
		return "it is an id; if devices share this subject, name it in a rule's id_field"
	}
	for _, key := range deviceKeys {
		if parent == w.top && string(n.key) == key {
			return "it names the device"
		}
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
		*item = Item{Reason: "variance must be a finite number, 0 or more", Text: source}
		return
	}
	item.Variance = v
	item.HasVariance = true
}
