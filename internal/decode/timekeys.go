package decode

import (
	"regexp"
	"strconv"
	"time"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
)

// timeOfDay is a time such as "13:59", which some devices add for people. It names no day.
var timeOfDay = regexp.MustCompile(`^\d\d?:\d\d$`)

// An inner object's time may lie this far from that of the object around it.
const (
	mostAhead  = day
	mostBehind = 90 * day
)

// dating is what decides whether the less sure keys of an object give its time.
type dating struct {
	outer           stamp // the time of the object around it
	isSample        bool  // It stands in a list of samples, or has a key value.
	countsCreatedAt bool
}

// timeRank returns the precedence of a member as the time of its object, or 0 if it is no time.
func (d *Decoder) timeRank(n *node, object *dating) uint8 {
	switch field := d.input.TimeField; {
	case len(field) == 1 && lex.IsWord(n.key, field[0]):
		return 1
	case len(field) > 0 || n.timeRank == 0:
		return 0 // A path in the rule has dated the whole message.
	case n.isSureTime():
		return n.timeRank
	case n.timeRank == createdAtRank && !object.countsCreatedAt:
		return 0
	case n.isDateKey && d.datesObject(n, object.outer, object.isSample):
		return n.timeRank
	case n.isDateKey:
		return 0
	}
	at, isTime := d.calendarTime(n)
	if !isTime || !d.isRecent(at) {
		return 0
	}
	return n.timeRank
}

// isRecent reports whether a time is near that of the message. A file has no such time, so any is.
func (d *Decoder) isRecent(at int64) bool {
	return d.msg.IsFromFile || isNear(at, d.msg.Received)
}

func isNear(at, reference int64) bool { return at >= reference-mostBehind && at-mostAhead <= reference }

// instant reads a node as a time. One that names no zone is in that of its key, or else of the rule.
func (d *Decoder) instant(n *node) (int64, error) {
	zone := d.input.Zone
	if n.isUTC {
		zone = time.UTC
	}
	return d.times.Instant(n.text, zone, d.msg.Received)
}

// calendarTime reads a node only if it is surely a time of our age: a date, or a number of the size of one.
func (d *Decoder) calendarTime(n *node) (at int64, isTime bool) {
	if n.kind != stringNode && n.kind != numberNode {
		return 0, false
	}
	if v, isNumber := number.Parse(n.text); isNumber && !datetime.IsUnixSized(v) && !d.times.IsCompact(n.text) {
		return 0, false
	}
	at, err := d.instant(n)
	return at, err == nil
}

// date returns the time of an object's readings, given that of the object around it.
// The first key with a usable time wins. Failing that, the first key's problem stands.
func (d *Decoder) date(object int, s *scope) stamp {
	outer := s.at
	// The key created_at is often a device's birth, so outside a list of samples it never replaces another time.
	isDatedSample := s.isSample && s.nameNode < 0
	how := &dating{
		outer:           outer,
		isSample:        isDatedSample || d.json.hasDateKey && d.json.outline(object).hasValue,
		countsCreatedAt: isDatedSample || !outer.isDevice() && (s.isSample || d.msg.IsFromFile),
	}
	at := outer
	var best uint8 // the rank of the key that gave at
	for _, n := range d.json.children(object) {
		if n.timeRank == 0 && len(d.input.TimeField) == 0 || n.isTimeColumn {
			continue
		}
		rank := d.timeRank(n, how)
		n.isTime = rank > 0
		isUsable := at != outer && at.isDevice()
		if rank == 0 || isUsable && rank >= best {
			continue
		}
		own := d.timeOf(n, outer)
		if own != outer && (own.isDevice() || at == outer || !isUsable && rank < best) {
			at = own
			best = rank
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
	ns, err := d.instant(n)
	if err == datetime.ErrSyntax && timeOfDay.Match(n.text) {
		return outer
	}
	at := d.deviceTime(ns, err)
	if !outer.isDevice() {
		return at
	}
	if !at.isDevice() || isCounter(n, at.ns, outer) {
		if d.Explain != nil {
			d.Explain(strconv.Quote(string(n.key)) + " does not fit the time of the object around it, which stands")
		}
		return outer
	}
	return at
}

// isCounter reports whether a node that reads as the time ns is a number far from the real time around it.
func isCounter(n *node, ns int64, outer stamp) bool {
	isFar := ns-mostAhead > outer.ns || ns < outer.ns-mostBehind
	return outer.isDevice() && isFar && number.IsDecimal(n.text)
}
