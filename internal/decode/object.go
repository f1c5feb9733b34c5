package decode

import (
	"math"
	"regexp"
	"strconv"
	"strings"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/record"
)

// Keys that date an object and keys that name a device, each in order of precedence.
var (
	timeKeys   = []string{"ts", "time", "timestamp", "last_seen", "received_at"}
	deviceKeys = []string{"device", "device_id", "entity_id", "sensor", "sensor_id"}
)

var timeOfDay = regexp.MustCompile(`^\d\d?:\d\d$`)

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
	case n.kind == objectNode && d.telegraf(i):
	default:
		d.anyValue(i)
	}
	if len(d.items) == before {
		d.reject("it holds no number that is a reading", n.text)
	}
}

// anyValue names the device, goes down to the rule's root, and reads what is there.
func (d *Decoder) anyValue(top int) {
	at, source := d.brokerTime(), d.json.nodes[top].text
	skip, ok := d.nameDevice(top)
	if !ok {
		d.reject("the message has no "+strings.Join(d.input.IDField, ".")+", which its rule names as id_field", source)
		return
	}
	if len(d.input.TimeField) > 1 {
		if i := d.find(top, d.input.TimeField); i >= 0 {
			at = d.timeOf(&d.json.nodes[i], at)
			d.json.nodes[i].text = nil // so that it is no reading too
		}
	}
	root := top
	for _, key := range d.input.Root {
		at = d.date(root, at)
		if root = d.find(root, []string{key}); root < 0 {
			d.reject("the message has no "+strings.Join(d.input.Root, ".")+", which its rule names as root", source)
			return
		}
	}
	w := walk{Decoder: d, top: top, skip: skip}
	if d.json.nodes[root].kind != arrayNode || root == top {
		w.value(root, at, true, source)
		return
	}
	for element, n := range d.json.children(root) {
		w.value(element, at, true, n.text)
	}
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

func (d *Decoder) pushDevice(id []byte) bool {
	sensor := d.msg.Sensor
	if len(id) > 0 && string(id) != sensor && string(id) != sensor[strings.LastIndexByte(sensor, '.')+1:] {
		d.push(id)
	}
	return len(id) > 0
}

// find follows a path of keys and array positions, and returns -1 if it leads nowhere.
func (d *Decoder) find(i int, path []string) int {
	for _, key := range path {
		parent := i
		if i = d.json.child(parent, key); d.json.nodes[parent].kind == arrayNode {
			position := 0
			for element := range d.json.children(parent) {
				if strconv.Itoa(position) == key {
					i = element
				}
				position++
			}
		}
		if i < 0 {
			break
		}
	}
	return i
}

// date returns the time of an object's readings, given that of the object around it.
func (d *Decoder) date(object int, outer stamp) stamp {
	keys := timeKeys
	if field := d.input.TimeField; len(field) > 1 {
		return outer
	} else if len(field) == 1 {
		keys = field
	}
	at := outer
	for _, key := range keys {
		for _, n := range d.json.children(object) {
			if !lex.IsWord(n.key, key) {
				continue
			}
			if own := d.timeOf(n, outer); own != outer && own.isDevice() {
				return own
			} else if own != outer && at == outer {
				at = own
			}
		}
	}
	return at
}

func (s stamp) isDevice() bool { return s.problem == "" && s.clock == record.DeviceClock }

// timeOf reads a time key. Inside an object that has a real time, a value that
// is no time, or a number far from that time, is a counter or the like.
func (d *Decoder) timeOf(n *node, outer stamp) stamp {
	if n.kind == nullNode || n.kind == objectNode || n.kind == stringNode && len(n.text) == 0 {
		return outer
	}
	ns, err := ParseTime(n.text, d.input.Zone, d.msg.Received)
	if err == datetime.ErrSyntax && timeOfDay.Match(n.text) {
		return outer // as Shelly's "13:59": it is for people, and names no day
	}
	at := d.judge(ns, err)
	if outer.isDevice() && (!at.isDevice() || number.IsDecimal(n.text) && (at.ns-day > outer.ns || at.ns < outer.ns-90*day)) {
		if d.Explain != nil {
			d.Explain(strconv.Quote(string(n.key)) + " does not fit the time of the object around it, which stands")
		}
		return outer
	}
	return at
}

// walk turns the numbers below one top-level value into readings.
type walk struct {
	*Decoder
	top, skip int
}

// value reads node i as the field in path. Where it is certain to be a value,
// null and more words count as missing. A rejection would show source.
func (w *walk) value(i int, at stamp, certain bool, source []byte) *Item {
	read := fieldValue
	if certain {
		read = plainValue
	}
	switch n := &w.json.nodes[i]; n.kind {
	case objectNode:
		w.object(i, at)
	case arrayNode:
		w.array(i, at)
	case boolNode:
		w.leftOut("it is a boolean")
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
	at, source := w.date(i, outer), w.json.nodes[i].text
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
			w.withVariance(w.value(member, at, true, source), variance, source)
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
	w.value(i, at, false, source)
	w.path = w.path[:before]
}

func (w *walk) notReading(parent, i int) string {
	n := &w.json.nodes[i]
	switch {
	case n.kind == objectNode || n.kind == arrayNode:
		return ""
	case lex.IsWord(n.key, timeKeys...) || len(w.input.TimeField) == 1 && lex.IsWord(n.key, w.input.TimeField[0]):
		return "it is a time key"
	case i == w.skip || lex.IsWord(n.key, "id") || len(n.key) > 0 && string(n.key) == w.input.NestedID:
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
	item.Variance, item.HasVariance = v, true
}

// replayed reads a line of FormatReadings, to which no naming rule applies.
func (d *Decoder) replayed(i int) {
	source, value, at := d.json.nodes[i].text, d.json.child(i, "value"), d.brokerTime()
	if value < 0 {
		return
	}
	if field := d.json.member(i, "field", stringNode); field >= 0 {
		d.push(d.json.nodes[field].text)
	}
	if ts := d.json.child(i, "ts"); ts >= 0 {
		at = d.timeOf(&d.json.nodes[ts], at)
	}
	sensor := d.msg.Sensor
	if name := d.json.member(i, "sensor", stringNode); name >= 0 && string(d.json.nodes[name].text) != sensor {
		// Any other sensor belongs to another partition.
		if sensor = string(d.json.nodes[name].text); record.Escape(sensor) != d.msg.Sensor {
			at.problem = "the reading's sensor is not the subject's"
		}
	}
	if v, ok := plainValue(d.json.nodes[value].text); ok {
		if item := d.add(v, at, source); item != nil {
			item.Sensor = sensor
			d.withVariance(item, d.json.child(i, "variance"), source)
		}
	}
}
