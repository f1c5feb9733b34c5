// Package decode turns the bytes of a message into readings. It tells the
// formats apart by itself, and what it cannot read becomes a rejection.
package decode

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// Limits on one message. Names are bounded by record.MaxName.
const (
	MaxBytes    = 8 << 20
	MaxDepth    = 32
	MaxReadings = 100_000
)

// Message is one input message.
type Message struct {
	Sensor        string
	IsRaw         bool   // It came on one of the pipeline's own raw subjects.
	IsTick        bool   // It is no sensor's, but one of the workers' ticks.
	Seq           uint64 // in the input stream
	Payload       []byte
	Received      int64
	DeviceClock   bool   // The device's time is trusted, whatever its year.
	Format        string // If it is empty, the format is recognised from the payload.
	ContentType   string // as KnownContentType returns it
	Precision     string // the unit of line protocol's times; if it is empty, their size tells
	IsInFileOrder bool   // It is a row of a file that is replayed in the file's own order.
	IsLive        bool   // It is no replay, whatever its format.
	IsFromFile    bool   // It is read from a file, so Received is not the time at which it came.
	ListsByPlace  bool   // This stands unless the rule has `lists`.

	FullSize    int // If it is not 0, the payload is only the start of a message of so many bytes.
	IsSparkplug bool
	Sparkplug   sparkplug.Topic
}

// Reporter returns the sensor whose readings the message holds. Only in Sparkplug is that not the subject's.
func (m *Message) Reporter() string { return cmp.Or(m.Sparkplug.Sensor, m.Sensor) }

// SetHeaders takes what a message's headers say about reading it. Their names count in any case.
func (m *Message) SetHeaders(headers map[string][]string) {
	m.DeviceClock = strings.EqualFold(header(headers, record.ClockHeader), rules.ClockDevice)
	m.IsInFileOrder = strings.EqualFold(header(headers, record.OrderHeader), record.FileOrder)
	m.IsLive = strings.EqualFold(header(headers, record.OrderHeader), record.LiveOrder)
	m.Format = header(headers, record.FormatHeader)
	m.ContentType = KnownContentType(header(headers, record.ContentTypeHeader))
	m.Precision = header(headers, record.PrecisionHeader)
	if size := header(headers, record.SizeHeader); size != "" {
		m.FullSize, _ = strconv.Atoi(size) // What is no number leaves the payload whole.
	}
	if topic := header(headers, record.TopicHeader); topic != "" {
		m.IsSparkplug = true
		m.Sparkplug = sparkplug.ParseTopic(record.Unescape(topic))
	}
}

// header returns a header's value. If the name comes in two spellings, the greater value
// is taken, so that the outcome does not depend on the order of the map.
func header(headers map[string][]string, name string) (value string) {
	for key, values := range headers {
		if strings.EqualFold(key, name) && len(values) > 0 {
			value = max(value, values[0])
		}
	}
	return value
}

// Item is a reading, or, if Reason is set, the rejection of Text.
// One with a DeathClock or with Elements counts only for series that exist.
type Item struct {
	record.Reading
	Device       *Device   // what sent the reading, if the message says so and the field does not
	Elements     *Elements // the fields that it stands for, in place of its own
	IsHistorical bool      // Its device says that it is from the past.
	Reason       record.Reason
	Text         []byte
}

// Decoder reads messages one at a time and reuses its memory. The zero value is ready.
type Decoder struct {
	// Explain, if set, is told what was left out of a message and why.
	Explain func(note string)
	// OnLeftOut, if set, is told of each field that gives no reading and no rejection.
	OnLeftOut func(field, reason string)
	// Memory must be set before a Sparkplug message is read.
	Memory *sparkplug.Memory

	msg     Message
	input   *rules.Input
	items   []Item
	notices []sparkplug.Notice
	json    parser
	times   datetime.Parser
	path    []byte // the field name being built
	fields  map[string]string
	tags    []tag

	transcoded []byte   // a binary payload as JSON
	textParts  [][]byte // room for the numbers of one text

	numbers  number.Parser
	devices  []Device
	instants []int64 // room for the times of a list
	prefix   int     // the length of the device's name at the start of path
	ignored  int     // readings that the rule leaves out
	top      topLevel
}

// Decode returns at least one item, except for Sparkplug. The items are valid until the next call.
func (d *Decoder) Decode(m *Message, input *rules.Input) []Item {
	d.msg = *m
	d.input = input
	d.items = d.items[:0]
	d.devices = d.devices[:0]
	d.notices = d.notices[:0]
	d.ignored = 0
	d.prefix = 0
	d.top = topLevel{}
	chosen := formatOf(m, input)
	node := sparkplugNode{d}
	if m.Sparkplug.Verb == sparkplug.Birth && m.Sparkplug.Node == m.Sensor {
		node.endBirth()
	}
	isTooLarge := m.FullSize > len(m.Payload) || len(m.Payload) > MaxBytes
	if isTooLarge && node.isFromNode() {
		node.countRejected()
	}
	switch {
	case len(m.Reporter()) > record.MaxName:
		return d.rejectAll(reasonLongSensor)
	case !utf8.ValidString(m.Sensor):
		return d.rejectAll(reasonSensorNotUTF8)
	case strings.HasPrefix(m.Sensor, sparkplug.ListenerPrefix):
		return d.rejectAll(reasonListener)
	case m.FullSize > len(m.Payload):
		return d.rejectAll(reasonStoredCut)
	case len(m.Payload) > MaxBytes:
		return d.rejectAll(reasonLarge)
	case chosen == nil:
		return d.rejectAll(ReasonUnknownFormat)
	}
	chosen.read(d, m.Payload)
	// A death may make any number of series missing, since the fleet has had room for them all.
	if d.full() && m.Sparkplug.Verb != sparkplug.Death {
		return d.rejectAll(reasonManyReadings)
	}
	if m.IsSparkplug {
		// Sparkplug sends just what has changed, so a message with no number is no mistake.
		return d.items
	}
	if len(d.items) == 0 && d.ignored > 0 {
		return d.rejectAll(reasonAllIgnored)
	}
	if len(d.items) == 0 {
		return d.rejectAll(reasonEmpty)
	}
	for i := range d.items {
		if !d.items[i].Reason.IsSet() {
			return d.items
		}
	}
	// A message that gave no reading at all is one rejection, however many parts it has.
	return d.rejectAll(d.items[0].Reason)
}

// add appends a reading of the field in d.path, and returns it unless it was rejected.
func (d *Decoder) add(value float64, at stamp, source []byte) *Item {
	if !d.isWanted() {
		d.ignored++
		d.leftOut("the rule's `only` or `ignore` says so")
		return nil
	}
	if len(d.path) > record.MaxName {
		at.problem = ReasonLongField
	}
	if at.problem.IsSet() {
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

// isWanted applies the rule's `only` and `ignore` to the field, with and without the device's name at its start.
func (d *Decoder) isWanted() bool {
	if len(d.input.Only) == 0 && len(d.input.Ignore) == 0 || d.msg.Format == FormatReadings {
		return true
	}
	field := d.field()
	ownPart := strings.TrimPrefix(field[min(d.prefix, len(field)):], ".")
	matches := func(pattern string) bool {
		return record.Match(pattern, field) || record.Match(pattern, cmp.Or(ownPart, "value"))
	}
	isPicked := len(d.input.Only) == 0 || slices.ContainsFunc(d.input.Only, matches)
	return isPicked && !slices.ContainsFunc(d.input.Ignore, matches)
}

// outcomes counts all that has been made of the message so far. A part that adds nothing to it is rejected.
func (d *Decoder) outcomes() int { return len(d.items) + d.ignored }

// startField begins a field's name afresh.
func (d *Decoder) startField() {
	d.path = d.path[:0]
	d.prefix = 0
}

// reject appends a rejection. Readings of one object that fail for the same reason share one.
func (d *Decoder) reject(reason record.Reason, source []byte) {
	if d.full() {
		return
	}
	if n := len(d.items); n > 0 && d.items[n-1].Reason == reason && startTogether(d.items[n-1].Text, source) {
		return
	}
	d.items = append(d.items, Item{Reason: reason, Text: source})
}

// startTogether reports whether two slices start at the same place of a payload.
func startTogether(a, b []byte) bool { return len(a) > 0 && len(b) > 0 && &a[0] == &b[0] }

func (d *Decoder) rejectAll(reason record.Reason) []Item {
	d.items = append(d.items[:0], Item{Reason: reason, Text: d.msg.Payload})
	return d.items
}

func (d *Decoder) full() bool { return len(d.items) > MaxReadings }

// push adds a token to the field name, and returns the length to go back to.
// Of a huge token it copies only enough to make the name too long.
func (d *Decoder) push(token []byte) int {
	before := len(d.path)
	if before > 0 {
		d.path = append(d.path, '.')
	}
	d.path = append(d.path, token[:min(len(token), record.MaxName+1)]...)
	return before
}

// maxKeptFields bounds the names that a decoder keeps for reuse.
const maxKeptFields = 1 << 16

// field returns d.path as a string. Fleets repeat a few names, so keeping them saves an allocation for each reading.
func (d *Decoder) field() string { return d.kept(d.path) }

func (d *Decoder) kept(text []byte) string {
	name, ok := d.fields[string(text)]
	if !ok {
		if d.fields == nil || len(d.fields) >= maxKeptFields {
			d.fields = map[string]string{}
		}
		name = string(text)
		d.fields[name] = name
	}
	return name
}

// withUnit gives a reading the unit that its format carries. The item may be nil.
func (d *Decoder) withUnit(item *Item, unit []byte) {
	if item != nil && len(unit) <= record.MaxUnit && record.IsUnit(d.kept(unit)) {
		item.Unit = d.kept(unit)
	}
}

func (d *Decoder) leftOut(why string) {
	if d.OnLeftOut != nil {
		d.OnLeftOut(string(d.path), why)
	}
	if d.Explain != nil {
		d.Explain(fmt.Sprintf("%q is left out: %s", d.path, why))
	}
}
