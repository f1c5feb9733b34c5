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

func (d *Decoder) lineProtocol(line []byte) {
	before := len(d.items)
	outcomes := d.outcomes()
	at, err := d.point(lineprotocol.NewDecoderWithBytes(line), line)
	if err != nil {
		at.problem = reasonUnknownText
		if bytes.IndexByte(line, '=') >= 0 {
			const longestCause = 120
			cause := errorDetail.ReplaceAllString(err.Error(), "")
			at.problem = reasonBadLine.With(record.Cut(cause, longestCause))
		}
	} else if d.outcomes() == outcomes {
		at.problem = reasonNoNumericField
	}
	if at.problem.IsSet() {
		d.items = d.items[:before]
		d.reject(at.problem, line)
		return
	}
	for i := before; i < len(d.items); i++ {
		d.items[i].TS = at.ns
		d.items[i].Clock = at.clock
	}
}

// point adds a line's fields as readings, and returns their time, which comes last.
func (d *Decoder) point(in *lineprotocol.Decoder, line []byte) (stamp, error) {
	if !in.Next() {
		return stamp{}, errors.New("no measurement")
	}
	if err := d.pointName(in); err != nil {
		return stamp{}, err
	}
	if err := d.pointFields(in, line); err != nil {
		return stamp{}, err
	}
	text, err := in.TimeBytes()
	return d.pointTime(text), err
}

// pointName starts the field name with a line's measurement and tags.
func (d *Decoder) pointName(in *lineprotocol.Decoder) error {
	measurement, err := in.Measurement()
	if err != nil {
		return err
	}
	d.push(d.json.respelled(measurement))
	d.tags = d.tags[:0]
	for {
		key, value, err := in.NextTag()
		if key == nil || err != nil {
			d.pushTags()
			return err
		}
		// The library reuses its buffer for the next tag.
		d.tags = append(d.tags, tag{bytes.Clone(d.json.respelled(key)), bytes.Clone(d.json.respelled(value))})
	}
}

func (d *Decoder) pointFields(in *lineprotocol.Decoder, line []byte) error {
	for {
		key, kind, text, err := in.NextFieldBytes()
		if key == nil || err != nil {
			return err
		}
		before := d.push(d.json.respelled(key))
		if err := d.pointField(kind, text, line); err != nil {
			return err
		}
		d.path = d.path[:before]
	}
}

func (d *Decoder) pointField(kind lineprotocol.ValueKind, text, line []byte) error {
	if kind == lineprotocol.String || kind == lineprotocol.Bool {
		value, err := lineprotocol.NewValueFromBytes(kind, text)
		if err != nil {
			return err
		}
		if kind == lineprotocol.Bool {
			text = strconv.AppendBool(nil, value.BoolV()) // It may be written as t or f.
		}
		d.addWord(text, stamp{}, line, "it is text or a boolean")
		return nil
	}
	v, ok := number.ValueOrText(text)
	if !ok {
		return errors.New("a field's value is not a number")
	}
	d.add(v, stamp{}, line)
	return nil
}

func (d *Decoder) pointTime(text []byte) stamp {
	if len(text) == 0 {
		return d.brokerTime()
	}
	if d.msg.Precision == "" {
		return d.deviceTime(datetime.ParseUnix(text))
	}
	unit := int64(Precisions[d.msg.Precision])
	if unit == 0 {
		return stamp{problem: reasonPrecision}
	}
	count, err := datetime.ParseScaled(text, 0)
	if math.Abs(float64(count)*float64(unit)) >= float64(datetime.End) {
		err = datetime.ErrRange
	}
	return d.deviceTime(count*unit, err)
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
