// Package decode turns the bytes of a message into readings. It tells the
// formats apart by itself, and what it cannot read becomes a rejection.
package decode

import (
	"bytes"
	"fmt"
	"math"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// Limits on one message. Names are bounded by record.MaxName.
const (
	MaxBytes    = 8 << 20
	MaxDepth    = 32
	MaxReadings = 100_000
)

// Values of the header record.FormatHeader.
const (
	FormatReadings = "readings" // lines written by record.Reading.AppendJSON
	FormatLines    = "line-protocol"
)

// Message is one input message.
type Message struct {
	Sensor      string
	IsRaw       bool   // It came on one of the pipeline's own raw subjects.
	Seq         uint64 // in the input stream
	Payload     []byte
	Received    int64
	DeviceClock bool   // trust the device's time whatever its year
	Format      string // empty: recognise it
	Precision   string // the unit of line protocol times; empty: by their size
}

// SetHeaders takes what a message's headers say about reading it. Their names count in any case.
func (m *Message) SetHeaders(headers map[string][]string) {
	get := func(name string) (value string) {
		for key, values := range headers {
			if strings.EqualFold(key, name) && len(values) > 0 {
				value = max(value, values[0]) // of two spellings, map order must not choose
			}
		}
		return value
	}
	m.DeviceClock = strings.EqualFold(get(record.ClockHeader), rules.ClockDevice)
	m.Format, m.Precision = get(record.FormatHeader), get(record.PrecisionHeader)
}

// Item is a reading, or, if Reason is set, the rejection of Text.
type Item struct {
	record.Reading
	Reason string
	Text   []byte
}

// Decoder reads messages one at a time and reuses its memory. The zero value is ready.
type Decoder struct {
	// Explain, if set, is told what was left out of a message and why.
	Explain func(note string)

	msg    Message
	input  *rules.Input
	items  []Item
	json   parser
	path   []byte // the field name being built
	fields map[string]string
	tags   []tag
}

// Decode returns at least one item. The items are valid until the next call.
func (d *Decoder) Decode(m *Message, input *rules.Input) []Item {
	d.msg, d.input, d.items = *m, input, d.items[:0]
	text := bytes.TrimRight(bytes.TrimPrefix(m.Payload, []byte("\uFEFF")), "\x00")
	switch {
	case len(m.Sensor) > record.MaxName:
		return d.rejectAll(fmt.Sprintf("the sensor's name is longer than %d bytes", record.MaxName))
	case !utf8.ValidString(m.Sensor):
		return d.rejectAll("the sensor's name is not UTF-8")
	case len(text) > MaxBytes:
		return d.rejectAll(fmt.Sprintf("the message is larger than %d bytes", MaxBytes))
	case m.Format != "" && m.Format != FormatReadings && m.Format != FormatLines:
		return d.rejectAll(fmt.Sprintf("the header %s must be %s or %s", record.FormatHeader, FormatReadings, FormatLines))
	case !utf8.Valid(text):
		// Older firmware writes "°C" in Latin-1. This decoder accepts every byte.
		text, _ = charmap.Windows1252.NewDecoder().Bytes(text)
	}
	for text = bytes.TrimSpace(text); len(text) > 0 && !d.full(); text = bytes.TrimSpace(text) {
		text = d.next(text)
	}
	if d.full() {
		return d.rejectAll(fmt.Sprintf("the message holds more than %d readings", MaxReadings))
	}
	if len(d.items) == 0 {
		return d.rejectAll("the message is empty")
	}
	for i := range d.items {
		if d.items[i].Reason == "" {
			return d.items
		}
	}
	return d.rejectAll(d.items[0].Reason)
}

// next reads one JSON value or one line, and returns what follows it.
func (d *Decoder) next(text []byte) []byte {
	if c := text[0]; d.msg.Format != FormatLines && (c == '{' || c == '[' || c == '"') {
		return d.nextJSON(text)
	}
	line, rest := cutLine(text)
	d.path = d.path[:0]
	if line[0] == '#' {
		return rest
	}
	if v, ok := plainValue(line); ok && d.msg.Format == "" {
		d.add(v, d.brokerTime(), line)
	} else {
		d.lineProtocol(line)
	}
	return rest
}

func (d *Decoder) nextJSON(text []byte) []byte {
	end, problem := d.json.parse(text)
	after := bytes.TrimLeft(text[end:], " \t")
	if problem == "" && len(after) > 0 && !bytes.ContainsAny(after[:1], "\r\n{[") {
		problem = "unexpected text after the value"
	}
	if problem == "" {
		d.document(0)
		return after
	}
	// The inner lines of a broken document must not pass for messages of their own.
	first, rest := cutLine(text)
	if len(first) == 1 {
		rest = nil
	}
	for len(rest) > 0 && bytes.ContainsAny(rest[:1], " \t}]") {
		_, rest = cutLine(rest)
	}
	d.reject("not valid JSON: "+problem, bytes.TrimSpace(text[:len(text)-len(rest)]))
	return rest
}

func cutLine(text []byte) (line, rest []byte) {
	end := bytes.IndexAny(text, "\r\n")
	if end < 0 {
		return bytes.TrimSpace(text), nil
	}
	return bytes.TrimSpace(text[:end]), bytes.TrimLeft(text[end:], "\r\n")
}

// add appends a reading of the field in d.path, and returns it unless it was rejected.
func (d *Decoder) add(value float64, at stamp, source []byte) *Item {
	if len(d.path) > record.MaxName {
		at.problem = fmt.Sprintf("a field's name is longer than %d bytes", record.MaxName)
	}
	if at.problem != "" {
		d.reject(at.problem, source)
		return nil
	}
	if d.full() {
		return nil
	}
	if math.IsInf(value, 0) {
		value = math.NaN()
	}
	d.items = append(d.items, Item{Reading: record.Reading{
		Sensor: d.msg.Sensor, Field: d.field(), TS: at.ns, Clock: at.clock, Value: value,
	}})
	return &d.items[len(d.items)-1]
}

// reject appends a rejection, once for a run of readings that fail alike.
func (d *Decoder) reject(reason string, source []byte) {
	if n := len(d.items); n > 0 {
		last := &d.items[n-1]
		if d.full() || last.Reason == reason && len(source) > 0 && len(last.Text) > 0 && &last.Text[0] == &source[0] {
			return
		}
	}
	d.items = append(d.items, Item{Reason: reason, Text: source})
}

func (d *Decoder) rejectAll(reason string) []Item {
	d.items = append(d.items[:0], Item{Reason: reason, Text: d.msg.Payload})
	return d.items
}

func (d *Decoder) full() bool { return len(d.items) > MaxReadings }

// push adds a token to the field name, and returns the length to go back to.
// It copies no more than shows that a name is too long.
func (d *Decoder) push(token []byte) int {
	before := len(d.path)
	if before > 0 {
		d.path = append(d.path, '.')
	}
	d.path = append(d.path, token[:min(len(token), record.MaxName+1)]...)
	return before
}

// field returns d.path as a string. Fleets repeat a few names, so they are kept.
func (d *Decoder) field() string {
	name, ok := d.fields[string(d.path)]
	if !ok {
		if d.fields == nil || len(d.fields) >= 1<<16 {
			d.fields = map[string]string{}
		}
		name = string(d.path)
		d.fields[name] = name
	}
	return name
}

func (d *Decoder) leftOut(why string) {
	if d.Explain != nil {
		d.Explain(fmt.Sprintf("%q is left out: %s", d.path, why))
	}
}

// stamp is the time of the readings in one part of a message.
type stamp struct {
	ns      int64
	clock   record.Clock
	problem string // why those readings are rejected
}

// The table's DateTime64 starts in 1900. No clock that was set says a year before 2000.
var (
	firstStorable  = time.Date(1900, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano()
	firstPlausible = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano()
)

// Unstorable says why a worker would reject a reading that is sent in FormatReadings, or is empty.
func Unstorable(r *record.Reading) string {
	switch {
	case r.TS < firstStorable:
		return reasonTimeRange
	case len(r.Sensor) > record.MaxName || len(r.Field) > record.MaxName:
		return fmt.Sprintf("a name is longer than %d bytes", record.MaxName)
	}
	return ""
}

const reasonTimeRange = "the time is outside the years 1900 to 2261"

const day = int64(24 * time.Hour)

func (d *Decoder) brokerTime() stamp { return stamp{ns: d.msg.Received, clock: record.BrokerClock} }

// judge applies the clock policy to the outcome of parsing a device's time.
func (d *Decoder) judge(ns int64, err error) stamp {
	trusted := d.msg.DeviceClock || d.input.Clock == rules.ClockDevice
	switch {
	case d.input.Clock == rules.ClockBroker && !d.msg.DeviceClock:
		return d.brokerTime()
	case err == datetime.ErrSyntax:
		return stamp{problem: "the time cannot be read: use RFC 3339 or a Unix number, or the rule `clock: broker`"}
	case trusted && (err != nil || ns < firstStorable):
		return stamp{problem: reasonTimeRange}
	case !trusted && (err != nil || ns < firstPlausible || ns-day > d.msg.Received):
		if d.Explain != nil {
			d.Explain("a time before 2000 or more than a day ahead is ignored; `clock: device` would trust it")
		}
		return stamp{ns: d.msg.Received, clock: record.UnsetClock}
	}
	return stamp{ns: ns}
}
