package decode

import (
	"slices"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
)

// A key such as date may hold a reading's time, but also the day of the month, or the day on which firmware was built.

// holdsDateAndClock reports whether a node is a text that has both a date and a time of day.
func (d *Decoder) holdsDateAndClock(n *node) bool {
	if n.kind != stringNode || number.IsDecimal(n.text) {
		return false
	}
	c, ok := d.times.Parse(lex.Trim(n.text))
	return ok && c.HasDate && c.HasClock()
}

// datesObject reports whether a member with a key such as date gives the time of its object.
// An old date counts only for a sample, since elsewhere it is rather that of a calibration or the like.
func (d *Decoder) datesObject(n *node, outer stamp, isSample bool) bool {
	if !d.holdsDateAndClock(n) {
		return false
	}
	at, isTime := d.calendarTime(n)
	switch {
	case !isTime:
		// A file has no broker's time to fall back on, so its sample is rejected with the cause.
		return d.msg.IsFromFile && isSample && !outer.isDevice()
	case isSample:
		return d.msg.IsFromFile || at-mostAhead <= d.msg.Received
	case outer.isDevice():
		return isNear(at, outer.ns)
	}
	return d.isRecent(at)
}

var clockKeys = lex.WordSet("time zeit uhrzeit hora heure ora tijd tid")

// joinDatesAndClocks mends the objects that have the day under one key and the time of day under another,
// by giving both keys the whole time.
func (d *Decoder) joinDatesAndClocks() {
	for object := range d.json.nodes {
		if d.json.nodes[object].kind != objectNode {
			continue
		}
		var date, clock *node
		for _, n := range d.json.children(object) {
			switch {
			case n.kind != stringNode || number.IsDecimal(n.text):
			case n.isDateKey:
				date = n
			case lex.HasWord(clockKeys, n.key):
				clock = n
			}
		}
		if date == nil || clock == nil {
			continue
		}
		if _, isClock := d.times.ParseClock(clock.text); !isClock || d.holdsDateAndClock(date) {
			continue
		}
		whole := node{kind: stringNode, text: slices.Concat(date.text, []byte(" "), clock.text)}
		if _, isTime := d.calendarTime(&whole); isTime {
			date.text = whole.text
			clock.text = whole.text
		}
	}
}
