package decode

import (
	"strconv"
	"strings"
)

// deviceKeys name a device at the top of a message, in order of precedence.
var deviceKeys = []string{"device", "device_id", "entity_id", "sensor", "sensor_id"}

// document reads a top-level value or one element of a top-level array.
func (d *Decoder) document(i int) {
	n, before := &d.json.nodes[i], len(d.items)
	d.path = d.path[:0]
	switch {
	case n.kind == objectNode && d.msg.Format == FormatReadings:
		d.replayed(i)
	case n.kind == arrayNode && d.isSenML(i):
		d.senML(i)
	case n.kind == arrayNode && i == 0:
		for element := range d.json.children(i) {
			d.document(element)
		}
	case n.kind == objectNode && d.isTelegrafBatch(i):
		for metric := range d.json.children(d.json.member(i, "metrics", arrayNode)) {
			d.document(metric)
		}
	case n.kind == objectNode && d.isTelegrafMetric(i):
		d.telegrafMetric(i)
	default:
		d.anyValue(i)
	}
	if len(d.items) == before {
		d.reject("it holds no number that is a reading", n.text)
	}
}

// anyValue names the device, goes down to the rule's root, and reads what is there.
func (d *Decoder) anyValue(top int) {
	source := d.json.nodes[top].text
	idNode, ok := d.nameDevice(top)
	if !ok {
		d.rejectWithout(d.input.IDField, "id_field", source)
		return
	}
	w := walk{Decoder: d, top: top, idNode: idNode, timeNode: -1}
	at := d.brokerTime()
	if len(d.input.TimeField) > 1 {
		w.timeNode = d.find(top, d.input.TimeField)
	}
	if w.timeNode >= 0 {
		at = d.timeOf(&d.json.nodes[w.timeNode], at)
	}
	root := top
	for _, key := range d.input.Root {
		at = d.date(root, at)
		root = d.step(root, key)
		if root < 0 {
			d.rejectWithout(d.input.Root, "root", source)
			return
		}
	}
	if d.json.nodes[root].kind != arrayNode || root == top {
		w.value(root, at, mustBeValue, source)
		return
	}
	for element, n := range d.json.children(root) {
		w.value(element, at, mustBeValue, n.text)
	}
}

// rejectWithout rejects a message that lacks a path of its rule.
func (d *Decoder) rejectWithout(path []string, ruleKey string, source []byte) {
	d.reject("the message has no "+strings.Join(path, ".")+", which its rule names as "+ruleKey, source)
}

// nameDevice starts the field name with the device that the payload names.
// It returns the node of the rule's id_field, which is no reading.
func (d *Decoder) nameDevice(top int) (idNode int, ok bool) {
	if len(d.input.IDField) > 0 {
		idNode = d.find(top, d.input.IDField)
		return idNode, d.pushDevice(d.json.label(idNode))
	}
	for _, key := range deviceKeys {
		d.pushDevice(d.json.label(d.json.child(top, key)))
	}
	return -1, true
}

// pushDevice adds a device's id to the field name, unless the sensor's name already ends in it.
// It reports whether there is an id.
func (d *Decoder) pushDevice(id []byte) bool {
	if len(id) == 0 {
		return false
	}
	sensor := d.msg.Sensor
	lastToken := sensor[strings.LastIndexByte(sensor, '.')+1:]
	if string(id) != sensor && string(id) != lastToken {
		d.push(id)
	}
	return true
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
