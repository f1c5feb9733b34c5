package decode

import (
	"bytes"
	"time"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/record"
)

// senML reads the JSON of RFC 8428.
type senML struct{ *Decoder }

// isPack reports whether an array is a pack, which one record is enough to show.
func (s senML) isPack(array int) bool {
	for i := range s.json.children(array) {
		if s.isRecord(i) {
			return true
		}
	}
	return false
}

// isRecord reports whether an object has a base name, or a name and some kind of value.
func (s senML) isRecord(i int) bool {
	if s.json.member(i, "bn", stringNode) >= 0 {
		return true
	}
	if s.json.member(i, "n", stringNode) < 0 {
		return false
	}
	for _, n := range s.json.children(i) {
		if lex.IsWord(n.key, "v", "vs", "vb", "vd", "s") {
			return true
		}
	}
	return false
}

// senMLBase holds the base fields, each of which stands until a record replaces it.
type senMLBase struct{ name, unit, time, value, sum, word []byte }

func (s senML) readPack(array int) {
	var base senMLBase
	for i, rec := range s.json.children(array) {
		var own senMLBase
		var problem record.Reason
		for _, n := range s.json.children(i) {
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
			s.reject(problem, rec.text)
			continue
		}
		s.readRecord(base, own, rec.text)
	}
}

func (s senML) readRecord(base, own senMLBase, source []byte) {
	s.startField()
	s.push(base.name)
	s.path = append(s.path, own.name...)
	if own.unit == nil {
		own.unit = base.unit
	}
	if len(own.unit) > 0 {
		s.push(own.unit)
	}
	at := s.stampOf(base.time, own.time)
	if own.value == nil && own.sum == nil {
		s.addWord(own.word, at, source, "the record has no numeric value")
		return
	}
	if own.value != nil {
		s.withUnit(s.addValue(base.value, own.value, at, source), own.unit)
	}
	if own.sum != nil {
		s.push([]byte("sum"))
		s.addValue(base.sum, own.sum, at, source) // The record's unit is that of its value, and not that of its sum.
	}
}

// maxSenMLBase keeps a huge base number from being read again for every record.
const maxSenMLBase = 64

func (s senML) addValue(base, own []byte, at stamp, source []byte) *Item {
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
	return s.add(v, at, source)
}

// stampOf adds base and own time exactly. A sum below 2^28 s counts from now.
func (s senML) stampOf(base, own []byte) stamp {
	var sum int64
	for _, text := range [...][]byte{base, own} {
		if text == nil {
			continue
		}
		if len(text) > maxSenMLBase {
			return s.deviceTime(0, datetime.ErrSyntax)
		}
		ns, err := datetime.ParseScaled(text, 9)
		if err != nil {
			return s.deviceTime(0, err)
		}
		overflows := ns > 0 && sum > datetime.End-ns || ns < 0 && sum < -datetime.End-ns
		if overflows {
			return s.deviceTime(0, datetime.ErrRange)
		}
		sum += ns
	}
	switch {
	case sum == 0:
		return s.brokerTime()
	case sum < 1<<28*int64(time.Second):
		sum += s.msg.Received
	}
	return s.deviceTime(sum, nil)
}
