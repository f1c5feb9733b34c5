package decode

import (
	"bytes"
	"time"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/record"
)

// isSenML reports whether an array is a pack of RFC 8428, which one record is enough to show.
func (d *Decoder) isSenML(array int) bool {
	for i := range d.json.children(array) {
		if d.isSenMLRecord(i) {
			return true
		}
	}
	return false
}

// isSenMLRecord reports whether an object has a base name, or a name and some kind of value.
func (d *Decoder) isSenMLRecord(i int) bool {
	if d.json.member(i, "bn", stringNode) >= 0 {
		return true
	}
	if d.json.member(i, "n", stringNode) < 0 {
		return false
	}
	for _, n := range d.json.children(i) {
		if lex.IsWord(n.key, "v", "vs", "vb", "vd", "s") {
			return true
		}
	}
	return false
}

// senMLBase holds the base fields, each of which stands until a record replaces it.
type senMLBase struct{ name, unit, time, value, sum, word []byte }

func (d *Decoder) senML(array int) {
	var base senMLBase
	for i, rec := range d.json.children(array) {
		var own senMLBase
		var problem record.Reason
		for _, n := range d.json.children(i) {
			switch string(n.key) {
			case "bn":
				base.name = n.text
			case "bu":
				base.unit = n.text
			case "bt":
				base.time = n.text
			case "bv":
				base.value = n.text
			case "bs":
				base.sum = n.text
			case "n":
				own.name = n.text
			case "u":
				own.unit = n.text
			case "t":
				own.time = n.text
			case "v":
				own.value = n.text
			case "vb", "vs":
				own.word = n.text
			case "s":
				own.sum = n.text
			default:
				if bytes.HasSuffix(n.key, []byte("_")) {
					problem = reasonSenMLExtension
				}
			}
		}
		if problem.IsSet() {
			d.reject(problem, rec.text)
			continue
		}
		d.senMLRecord(base, own, rec.text)
	}
}

func (d *Decoder) senMLRecord(base, own senMLBase, source []byte) {
	d.startField()
	d.push(base.name)
	d.path = append(d.path, own.name...)
	if own.unit == nil {
		own.unit = base.unit
	}
	if len(own.unit) > 0 {
		d.push(own.unit)
	}
	at := d.senMLTime(base.time, own.time)
	if own.value == nil && own.sum == nil {
		d.addWord(own.word, at, source, "the record has no numeric value")
		return
	}
	if own.value != nil {
		d.withUnit(d.senMLValue(base.value, own.value, at, source), own.unit)
	}
	if own.sum != nil {
		d.push([]byte("sum"))
		d.senMLValue(base.sum, own.sum, at, source) // The record's unit is that of its value, and not that of its sum.
	}
}

// maxSenMLBase keeps a huge base number from being read again for every record.
const maxSenMLBase = 64

func (d *Decoder) senMLValue(base, own []byte, at stamp, source []byte) *Item {
	v, ok := number.Value(own)
	if len(base) > maxSenMLBase {
		ok = false
	} else if base != nil {
		offset, isNumber := number.Parse(base)
		v += offset
		ok = ok && isNumber
	}
	if !ok {
		at.problem = reasonSenMLValue
	}
	return d.add(v, at, source)
}

// senMLTime adds base and own time exactly. A sum below 2^28 s counts from now.
func (d *Decoder) senMLTime(base, own []byte) stamp {
	var sum int64
	for _, text := range [...][]byte{base, own} {
		if text == nil {
			continue
		}
		if len(text) > maxSenMLBase {
			return d.deviceTime(0, datetime.ErrSyntax)
		}
		ns, err := datetime.ParseScaled(text, 9)
		if err != nil {
			return d.deviceTime(0, err)
		}
		overflows := ns > 0 && sum > datetime.End-ns || ns < 0 && sum < -datetime.End-ns
		if overflows {
			return d.deviceTime(0, datetime.ErrRange)
		}
		sum += ns
	}
	switch {
	case sum == 0:
		return d.brokerTime()
	case sum < 1<<28*int64(time.Second):
		sum += d.msg.Received
	}
	return d.deviceTime(sum, nil)
}
