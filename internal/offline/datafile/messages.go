package datafile

import (
	"bytes"
	"cmp"
	"fmt"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/offline/datafile/source"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// messages reads a file of JSON, line protocol or labelled values, as the live pipeline reads each message in it.
type messages struct {
	*job
	format    string
	spanning  bool // JSON values span lines
	precision string
	decoder   decode.Decoder
	message   decode.Message
	input     rules.Input
	last      int64             // the time of the last message
	names     map[string]string // sensors, kept so that a line allocates none
}

func (j *job) surveyMessages(format string, head []source.Line) (reader, error) {
	m := &messages{job: j, format: format, names: map[string]string{}}
	m.decoder.RespellWith(j.spellings.respell)
	m.spanning = format == formatJSON && spansLines(head)
	if _, ok := decode.Precisions[m.TimeFormat]; ok && format == formatLines {
		m.precision = m.TimeFormat
	}
	if err := j.refuseTableFlags(format, m.precision); err != nil {
		return nil, err
	}
	m.report.Guess("%s", formatTitles[format])
	return j.surveyItems(m.each)
}

// each decodes the file, a line or a JSON value at a time.
func (m *messages) each(visit func(line int, item *decode.Item) error) error {
	in, err := m.src.Lines(0)
	if err != nil {
		return err
	}
	m.message = decode.Message{Precision: m.precision, IsFromFile: true}
	m.last = 0
	if m.format == formatLines {
		m.message.Format = decode.FormatLines
	}
	var joined []byte
	for in.Next() {
		line, text := in.Number, lex.Trim(in.Text)
		if len(text) == 0 || text[0] == '#' || bytes.HasPrefix(text, []byte("```")) {
			continue
		}
		if m.spanning {
			joined, err = joinValue(in, append(joined[:0], text...))
			if err != nil {
				return err
			}
			text = joined
		}
		if m.format == formatLines && endsInString(text) {
			joined = joinPoint(in, append(joined[:0], bytes.TrimLeft(in.Text, " \t")...))
			text = joined
		}
		if err := m.visitItems(line, text, visit); err != nil {
			return err
		}
	}
	return in.Err
}

// joinValue adds lines to text until its brackets are closed.
func joinValue(in *source.LineReader, text []byte) ([]byte, error) {
	for depth := decode.OpenBrackets(text); depth > 0 && in.Next(); depth += decode.OpenBrackets(in.Text) {
		text = append(append(text, '\n'), in.Text...)
		if len(text) > source.MaxLine {
			return nil, fmt.Errorf("line %d: a JSON value is longer than %d bytes; write one object on each line",
				in.Number, source.MaxLine)
		}
	}
	return text, nil
}

// endsInString reports whether the last point of line protocol has a string that more text could close.
func endsInString(text []byte) bool {
	for len(text) > 0 {
		end, isOpen := decode.PointEnd(text)
		if isOpen {
			return true
		}
		text = bytes.TrimLeft(text[end:], " \t\r\n")
	}
	return false
}

// joinPoint adds lines to text until its string is closed, or has shown that it never will be.
func joinPoint(in *source.LineReader, text []byte) []byte {
	const enough = 2 * decode.LongestString
	for len(text) < enough && in.Next() {
		text = append(append(text, '\n'), in.Text...)
		if bytes.IndexByte(in.Text, '"') >= 0 && !endsInString(text) {
			break
		}
	}
	return text
}

// points cuts line protocol into its points, which are slices of it.
func points(text []byte) (parts [][]byte) {
	for len(text) > 0 {
		end, _ := decode.PointEnd(text)
		if text[0] != '#' {
			parts = append(parts, text[:end])
		}
		text = text[len(text)-len(bytes.TrimLeft(text[end:], " \t\r\n")):]
	}
	return parts
}

// visitItems takes an array of objects apart, so that each has its own line and sensor. So it does joined points.
func (m *messages) visitItems(line int, text []byte, visit func(int, *decode.Item) error) error {
	parts := [][]byte{text}
	if m.format == formatJSON && text[0] == '[' {
		if elements := m.decoder.Objects(text, m.rules().Input(m.sensor)); elements != nil {
			parts = elements
		}
	}
	if m.format == formatLines && bytes.IndexByte(text, '\n') >= 0 {
		parts = points(text)
	}
	counted := 0
	for _, part := range parts {
		start := cap(text) - cap(part) // A part is a slice of text, so the two end at the same place.
		line += bytes.Count(text[counted:start], []byte("\n"))
		counted = start
		items := m.decode(part)
		for i := range items {
			if err := visit(line, &items[i]); err != nil {
				return err
			}
		}
	}
	return nil
}

func (m *messages) decode(text []byte) []decode.Item {
	set := m.rules()
	m.message.Payload = text
	m.message.Sensor = m.sensor
	input := set.Input(m.sensor)
	if m.format == formatJSON && m.Sensor == "" && m.SensorColumn == "" && len(input.IDFields) == 0 {
		// The device's name becomes the sensor, as that in a table's sensor column does.
		if name := m.decoder.Device(text); len(name) > 0 {
			m.message.Sensor = m.keep(name)
			if input.IsDefault() {
				input = set.Input(m.message.Sensor)
			}
		}
	}
	m.input = *input
	if m.Timezone != nil {
		m.input.Zone = m.Timezone
	}
	m.message.DeviceClock = input.Clock != rules.ClockBroker
	items := m.decoder.Decode(&m.message, &m.input)
	if last := &items[len(items)-1]; !last.Reason.IsSet() && last.Clock == record.DeviceClock {
		// In the hour that autumn repeats, the decoder takes the instant that is nearer to a message's arrival.
		// A file has no arrivals, so the next message is expected one step after this one.
		step := max(min(last.TS-m.last, int64(time.Hour)), -int64(time.Hour))
		m.message.Received = last.TS + step
		m.last = last.TS
	}
	return items
}

var noRules rules.Set

func (j *job) rules() *rules.Set { return cmp.Or(j.Rules, &noRules) }

func (m *messages) keep(name []byte) string {
	kept, ok := m.names[string(name)]
	if !ok {
		kept = string(name)
		m.names[kept] = kept
	}
	return kept
}
