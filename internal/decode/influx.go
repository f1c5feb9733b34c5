package decode

import (
	"bytes"
	"errors"
	"math"
	"regexp"
	"slices"
	"time"

	"github.com/influxdata/line-protocol/v2/lineprotocol"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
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
	at, err := d.point(lineprotocol.NewDecoderWithBytes(line), line)
	if err != nil {
		at.problem = "not a number, JSON or line protocol"
		if bytes.IndexByte(line, '=') >= 0 {
			at.problem = "not valid line protocol: " + record.Cut(errorDetail.ReplaceAllString(err.Error(), ""), 120)
		}
	} else if len(d.items) == before {
		at.problem = "the line has no numeric field"
	}
	if at.problem != "" {
		d.items = d.items[:before]
		d.reject(at.problem, line)
		return
	}
	for i := before; i < len(d.items); i++ {
		d.items[i].TS, d.items[i].Clock = at.ns, at.clock
	}
}

// point adds a line's fields as readings, and returns their time, which comes last.
func (d *Decoder) point(in *lineprotocol.Decoder, line []byte) (stamp, error) {
	if !in.Next() {
		return stamp{}, errors.New("no measurement")
	}
	measurement, err := in.Measurement()
	d.push(measurement)
	for d.tags = d.tags[:0]; err == nil; {
		var t tag
		if t.key, t.value, err = in.NextTag(); t.key == nil {
			break
		}
		d.tags = append(d.tags, tag{bytes.Clone(t.key), bytes.Clone(t.value)}) // the library reuses its buffer
	}
	d.pushTags()
	for err == nil {
		var key, text []byte
		var kind lineprotocol.ValueKind
		if key, kind, text, err = in.NextFieldBytes(); key == nil {
			break
		}
		before := d.push(key)
		if kind != lineprotocol.String && kind != lineprotocol.Bool {
			v, ok := fieldValue(text)
			if !ok {
				err = errors.New("a field's value is not a number")
			}
			d.add(v, stamp{}, line)
		} else if _, err = lineprotocol.NewValueFromBytes(kind, text); err == nil {
			d.leftOut("it is text or a boolean")
		}
		d.path = d.path[:before]
	}
	if err != nil {
		return stamp{}, err
	}
	text, err := in.TimeBytes()
	return d.pointTime(text), err
}

func (d *Decoder) pointTime(text []byte) stamp {
	if len(text) == 0 {
		return d.brokerTime()
	}
	if d.msg.Precision == "" {
		return d.judge(datetime.ParseUnix(text))
	}
	unit := int64(Precisions[d.msg.Precision])
	if unit == 0 {
		return stamp{problem: "the header " + record.PrecisionHeader + " must be ns, us, ms, s, m or h"}
	}
	count, err := datetime.ParseScaled(text, 0)
	if math.Abs(float64(count)*float64(unit)) >= float64(datetime.End) {
		err = datetime.ErrRange
	}
	return d.judge(count*unit, err)
}

// telegraf reads a metric or a batch of Telegraf's JSON, and reports whether the object was one.
func (d *Decoder) telegraf(i int) bool {
	if batch := d.json.member(i, "metrics", arrayNode); batch >= 0 {
		if int(d.json.nodes[batch].end) == batch+1 || !d.isMetric(batch+1) {
			return false
		}
		for metric := range d.json.children(batch) {
			d.document(metric)
		}
		return true
	}
	if !d.isMetric(i) {
		return false
	}
	d.push(d.json.label(d.json.child(i, "name")))
	d.tags = d.tags[:0]
	if tags := d.json.member(i, "tags", objectNode); tags >= 0 {
		for _, n := range d.json.children(tags) {
			d.tags = append(d.tags, tag{n.key, n.text})
		}
	}
	d.pushTags()
	at := d.date(i, d.brokerTime())
	for _, n := range d.json.children(d.json.child(i, "fields")) {
		before := d.push(n.key)
		if v, ok := fieldValue(n.text); ok && n.kind == numberNode {
			d.add(v, at, d.json.nodes[i].text)
		} else {
			d.leftOut("it is not a number")
		}
		d.path = d.path[:before]
	}
	return true
}

// isMetric wants Telegraf's keys and no others, which would go unread.
func (d *Decoder) isMetric(i int) bool {
	for _, n := range d.json.children(i) {
		if !lex.IsWord(n.key, "name", "fields", "tags", "timestamp") {
			return false
		}
	}
	return d.json.member(i, "name", stringNode) >= 0 && d.json.member(i, "fields", objectNode) >= 0
}
