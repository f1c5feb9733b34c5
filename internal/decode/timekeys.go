package decode

import (
	"regexp"
	"strconv"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
)

// timeKeys date an object, in order of precedence.
var timeKeys = []string{"ts", "time", "timestamp", "last_seen", "received_at"}

// timeOfDay is a time such as "13:59", which some devices add for people. It names no day.
var timeOfDay = regexp.MustCompile(`^\d\d?:\d\d$`)

// An inner object's time may lie this far from that of the object around it.
const (
	mostAhead  = day
	mostBehind = 90 * day
)

// date returns the time of an object's readings, given that of the object around it.
// The first key with a usable time wins. Failing that, the first key's problem stands.
func (d *Decoder) date(object int, outer stamp) stamp {
	keys := timeKeys
	switch field := d.input.TimeField; {
	case len(field) > 1:
		return outer // The rule gives a path, which has dated the whole message.
	case len(field) == 1:
		keys = field
	}
	at := outer
	for _, key := range keys {
		for _, n := range d.json.children(object) {
			if !lex.IsWord(n.key, key) {
				continue
			}
			own := d.timeOf(n, outer)
			if own != outer && own.isDevice() {
				return own
			}
			if at == outer {
				at = own
			}
		}
	}
	return at
}

// timeOf reads a time key. Inside an object that has a real time, a value that
// is no time, or a number far from that time, is a counter or the like.
func (d *Decoder) timeOf(n *node, outer stamp) stamp {
	if n.kind == nullNode || n.kind == objectNode || n.kind == stringNode && len(n.text) == 0 {
		return outer
	}
	ns, err := d.times.Instant(n.text, d.input.Zone, d.msg.Received)
	if err == datetime.ErrSyntax && timeOfDay.Match(n.text) {
		return outer
	}
	at := d.deviceTime(ns, err)
	if !outer.isDevice() {
		return at
	}
	isFar := at.ns-mostAhead > outer.ns || at.ns < outer.ns-mostBehind
	if !at.isDevice() || isFar && number.IsDecimal(n.text) {
		if d.Explain != nil {
			d.Explain(strconv.Quote(string(n.key)) + " does not fit the time of the object around it, which stands")
		}
		return outer
	}
	return at
}
