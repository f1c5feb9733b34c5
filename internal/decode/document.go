package decode

import (
	"strconv"
)

// document reads a top-level value or one element of a top-level array.
func (d *Decoder) document(i int) {
	n, before := &d.json.nodes[i], d.outcomes()
	d.startField()
	if i == 0 && d.json.hasDateKey {
		d.joinDatesAndClocks()
	}
	switch {
	case n.kind == objectNode && d.msg.Format == FormatReadings:
		d.replayed(i)
	case n.kind == arrayNode && senML{d}.isPack(i):
		senML{d}.readPack(i)
	case n.kind == arrayNode && i == 0 && !d.isListOfTimedValues(i):
		d.findPairsInList(i)
		for element := range d.json.children(i) {
			d.document(element)
		}
	case n.kind == objectNode && telegraf{d}.isBatch(i):
		for metric := range d.json.children(d.json.member(i, "metrics", arrayNode)) {
			d.document(metric)
		}
	case n.kind == objectNode && telegraf{d}.isMetric(i):
		telegraf{d}.readMetric(i)
	case d.json.hasOTLPTime && d.isOTLP(i):
		d.reject(reasonOTLP, n.text)
	default:
		d.anyValue(i)
	}
	if d.outcomes() == before {
		d.reject(reasonNoNumber, n.text)
	}
}

// anyValue goes down to the rule's root, and reads what is there.
func (d *Decoder) anyValue(top int) {
	w := walk{Decoder: d, top: top, timeNode: -1}
	s := scope{at: d.brokerTime(), source: d.json.nodes[top].text, nameNode: -1}
	if len(d.input.TimeField) > 1 {
		w.timeNode = d.find(top, d.input.TimeField)
	}
	if w.timeNode >= 0 {
		s.at = d.timeOf(&d.json.nodes[w.timeNode], s.at)
	}
	root := top
	for _, key := range d.input.Root {
		s.at = d.date(root, &s)
		s.device = w.deviceOf(root, &s)
		root = d.step(root, key)
		if root < 0 {
			d.rejectWithout(d.input.Root, "root", s.source)
			return
		}
	}
	if d.json.nodes[root].kind != arrayNode || root == top || d.isListOfTimedValues(root) {
		w.fromRoot(root, s, false, d.top.isListOfPairs)
		return
	}
	// A list at the root has never had its places in the names, so it is read as a list at the top is.
	var pairs pairCount
	for element := range d.json.children(root) {
		pairs.add(d.pairName(element))
	}
	s.isSample = d.isListOfSamples(root, s.at)
	for element, n := range d.json.children(root) {
		s.source = n.text
		w.fromRoot(element, s, true, d.namesPairs(&pairs))
	}
}

// fromRoot names the device, and reads the rule's root or one element of it.
func (w *walk) fromRoot(i int, s scope, isElement, namesPairs bool) {
	w.startField()
	if len(w.input.IDFields) == 0 {
		w.nameByKeys(w.top)
	}
	if missing := w.nameByRule(i, w.top); missing != nil {
		w.rejectWithout(missing, "id_field", s.source)
		return
	}
	if id := w.nestedID(i); len(id) > 0 && isElement {
		w.push(id)
	} else if namesPairs {
		s.nameNode = w.pairNameNode(i)
		if s.nameNode >= 0 {
			w.push(w.json.label(s.nameNode))
		}
	}
	w.isAtRoot = true
	w.value(i, &s, mustBeValue)
}

// rejectWithout rejects a message that lacks a path of its rule.
func (d *Decoder) rejectWithout(path []string, ruleKey string, source []byte) {
	d.reject(reasonLacksKey(path, ruleKey), source)
}

// find follows a path of keys and array positions, and returns -1 if it leads nowhere.
func (d *Decoder) find(i int, path []string) int {
	for _, key := range path {
		i = d.step(i, key)
		if i < 0 {
			break
		}
	}
	return i
}

// step returns the member of an object, or the element of an array, that key names, or -1.
func (d *Decoder) step(parent int, key string) int {
	if d.json.nodes[parent].kind == arrayNode {
		position := 0
		for element := range d.json.children(parent) {
			if strconv.Itoa(position) == key {
				return element
			}
			position++
		}
	}
	return d.json.child(parent, key)
}
