package decode

import (
	"bytes"
	"errors"
	"math"
	"regexp"
	"slices"
	"strconv"
	"time"

	"github.com/influxdata/line-protocol/v2/lineprotocol"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/record"
)

// Precisions are the units of InfluxDB's two write APIs.
var Precisions = map[string]time.Duration{
	"n": 1, "ns": 1, "u": time.Microsecond, "us": time.Microsecond, "ms": time.Millisecond,
	"s": time.Second, "m": time.Minute, "h": time.Hour,
}

type tag struct{ key, value []byte }

// pushTags adds d.tags to the field name, sorted.
func (d *Decoder) pushTags() {
	slices.SortStableFunc(d.tags, func(a, b tag) int { return bytes.Compare(a.key, b.key) })
	for _, t := range d.tags {
		d.push(t.key)
		d.path = append(append(d.path, '='), t.value...)
	}
}

// The library's messages hold positions and quoted input, which would make every reason different.
var errorDetail = regexp.MustCompile(`^at line [\d:]+ | ?(".*"|'.*')`)

// lineProtocol reads InfluxDB's format, one line at a time.
type lineProtocol struct{ *Decoder }

func (l lineProtocol) read(line []byte) {
	before := len(l.items)
	outcomes := l.outcomes()
	at, err := l.point(lineprotocol.NewDecoderWithBytes(line), line)
	if err != nil {
		at.problem = reasonUnknownText
		if bytes.IndexByte(line, '=') >= 0 {
			const longestCause = 120
			cause := errorDetail.ReplaceAllString(err.Error(), "")
			at.problem = reasonBadLine.With(record.Cut(cause, longestCause))
		}
	} else if l.outcomes() == outcomes {
		at.problem = reasonNoNumericField
	}
	if at.problem.IsSet() {
		l.items = l.items[:before]
		l.reject(at.problem, line)
		return
	}
	for i := before; i < len(l.items); i++ {
		l.items[i].TS = at.ns
		l.items[i].Clock = at.clock
	}
}

// point adds a line's fields as readings, and returns their time, which comes last.
func (l lineProtocol) point(in *lineprotocol.Decoder, line []byte) (stamp, error) {
	if !in.Next() {
		return stamp{}, errors.New("no measurement")
	}
	if err := l.name(in); err != nil {
		return stamp{}, err
	}
	if err := l.allFields(in, line); err != nil {
		return stamp{}, err
	}
	text, err := in.TimeBytes()
	return l.stampOf(text), err
}

// name starts the field name with a line's measurement and tags.
func (l lineProtocol) name(in *lineprotocol.Decoder) error {
	measurement, err := in.Measurement()
	if err != nil {
		return err
	}
	l.push(l.json.respelled(measurement))
	l.tags = l.tags[:0]
	for {
		key, value, err := in.NextTag()
		if key == nil || err != nil {
			l.pushTags()
			return err
		}
		// The library reuses its buffer for the next tag.
		l.tags = append(l.tags, tag{bytes.Clone(l.json.respelled(key)), bytes.Clone(l.json.respelled(value))})
	}
}

func (l lineProtocol) allFields(in *lineprotocol.Decoder, line []byte) error {
	for {
		key, kind, text, err := in.NextFieldBytes()
		if key == nil || err != nil {
			return err
		}
		before := l.push(l.json.respelled(key))
		if err := l.oneField(kind, text, line); err != nil {
			return err
		}
		l.path = l.path[:before]
	}
}

func (l lineProtocol) oneField(kind lineprotocol.ValueKind, text, line []byte) error {
	if kind == lineprotocol.String || kind == lineprotocol.Bool {
		value, err := lineprotocol.NewValueFromBytes(kind, text)
		if err != nil {
			return err
		}
		if kind == lineprotocol.Bool {
			text = strconv.AppendBool(nil, value.BoolV()) // It may be written as t or f.
		}
		l.addWord(text, stamp{}, line, "it is text or a boolean")
		return nil
	}
	v, ok := number.ValueOrText(text)
	if !ok {
		return errors.New("a field's value is not a number")
	}
	l.add(v, stamp{}, line)
	return nil
}

func (l lineProtocol) stampOf(text []byte) stamp {
	if len(text) == 0 {
		return l.brokerTime()
	}
	if l.msg.Precision == "" {
		return l.deviceTime(datetime.ParseUnix(text))
	}
	unit := int64(Precisions[l.msg.Precision])
	if unit == 0 {
		return stamp{problem: reasonPrecision}
	}
	count, err := datetime.ParseScaled(text, 0)
	if math.Abs(float64(count)*float64(unit)) >= float64(datetime.End) {
		err = datetime.ErrRange
	}
	return l.deviceTime(count*unit, err)
}

// LongestString is the most that InfluxDB allows in a string field, in bytes.
const LongestString = 64 << 10

// PointEnd returns where the first point of line protocol ends, which is at the first line end outside a string.
// A string that is not closed as it must be ends with its line, so that it swallows no other point.
// IsOpen then says whether more text could still close it.
func PointEnd(text []byte) (end int, isOpen bool) {
	lineEnd := endOfLine(text)
	if !bytes.Contains(text[:lineEnd], []byte(`="`)) || text[0] == '#' {
		return lineEnd, false
	}
	inFields := false
	for at := 0; at < len(text); at++ {
		switch c := text[at]; {
		case c == '\n' || c == '\r':
			return at, false
		case c == '\\' && at+1 < len(text) && text[at+1] >= ' ':
			at++
		case c == ' ':
			inFields = true
		case c == '"' && inFields && text[at-1] == '=':
			closing := closingQuote(text, at)
			if closing < 0 {
				return lineEnd, len(text)-at <= LongestString
			}
			if after := text[closing+1:]; len(after) > 0 && !bytes.ContainsAny(after[:1], ", \r\n") {
				return lineEnd, false
			}
			at = closing
		}
	}
	return len(text), false
}

// closingQuote returns the place of the quote that ends a string field, or -1.
func closingQuote(text []byte, opening int) int {
	for at := opening + 1; at < min(len(text), opening+2+LongestString); at++ {
		switch text[at] {
		case '\\':
			at++
		case '"':
			return at
		}
	}
	return -1
}
