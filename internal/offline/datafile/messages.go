package datafile

import (
	"bytes"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/offline/datafile/clock"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/offline/datafile/source"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// messages reads a file of JSON or line protocol, as the live pipeline reads each message in it.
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

	timeline *clock.Timeline
	series   map[seriesName]int
	dated    int
	undated  int
}

func (j *job) surveyMessages(format string, head []source.Line) (reader, error) {
	m := &messages{job: j, format: format, names: map[string]string{}}
	m.spanning = format == formatJSON && spansLines(head)
	if err := m.checkOptions(); err != nil {
		return nil, err
	}
	m.timeline = &clock.Timeline{}
	m.series = map[seriesName]int{}
	ticks := &clock.Timeline{}
	fields := map[string]bool{}
	j.src.Progress.Stage(0, source.Surveyed)
	err := m.each(func(_ int, item *decode.Item) error {
		if item.Reason != "" {
			return nil
		}
		fields[item.Field] = true
		if !m.isPicked(item.Field) {
			return nil
		}
		series, err := m.seriesNumber(item)
		if item.Clock == record.DeviceClock {
			m.dated++
			m.timeline.Record(series, item.TS)
		} else {
			m.undated++
			ticks.Tick(series)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	m.report.Guess("%s", map[string]string{formatJSON: "JSON", formatLines: "line protocol"}[format])
	if m.dated == 0 && m.undated > 0 {
		m.timeline = ticks
		m.report.Note("the readings have no time, so those of each series are one second apart")
	}
	return m, m.checkPicked(fields)
}

// checkOptions refuses what would otherwise be ignored in silence.
func (m *messages) checkOptions() error {
	if _, ok := decode.Precisions[m.TimeFormat]; ok && m.format == formatLines {
		m.precision = m.TimeFormat
	}
	setsLayout := m.Delimiter != "" || m.Decimal != "" || m.HeaderLine > 0 || m.NoHeader
	setsTimes := m.TimeFormat != m.precision || m.DateOrder != "" || len(m.TimeColumns) > 0
	setsSensor := m.SensorColumn != "" && m.SensorColumn != naming.None
	if setsLayout || setsTimes || setsSensor {
		return fmt.Errorf("the file is read as %s, to which flags for a table's layout and times do not apply; "+
			"use the inputs of a rules file, or give --format table", m.format)
	}
	return nil
}

func (m *messages) isPicked(field string) bool {
	return len(m.Columns) == 0 || slices.ContainsFunc(m.Columns, func(want string) bool { return picks(want, field) })
}

// picks reports whether a value of --column names a whole field, or its last tokens.
func picks(want, field string) bool {
	if field == "" && want == "value" {
		return true
	}
	start := len(field) - len(want)
	return start >= 0 && strings.EqualFold(field[start:], want) && (start == 0 || field[start-1] == '.')
}

func (m *messages) checkPicked(fields map[string]bool) error {
	names := slices.Sorted(maps.Keys(fields))
	for _, want := range m.Columns {
		if len(names) > 0 && !slices.ContainsFunc(names, func(field string) bool { return picks(want, field) }) {
			return fmt.Errorf("--column %q matches none of %s", want, report.QuoteAll(names))
		}
	}
	return nil
}

func (m *messages) seriesNumber(item *decode.Item) (int, error) {
	name := seriesName{item.Sensor, item.Field}
	n, ok := m.series[name]
	if !ok {
		n = len(m.series)
		if n == clock.MaxSeries {
			return 0, clock.ErrManySeries
		}
		m.series[name] = n
	}
	return n, nil
}

func (m *messages) Order() clock.Order {
	return m.timeline.Order(m.timeline.Placed, m.dated == 0)
}

func (m *messages) Scan(emit func(line int, r *record.Reading) error) error {
	var ticks clock.Timeline
	lastUndated := 0
	return m.each(func(line int, item *decode.Item) error {
		switch {
		case item.Reason != "":
			m.report.Bad(line, item.Reason)
		case !m.isPicked(item.Field):
		case item.Clock == record.DeviceClock:
			return emit(line, &item.Reading)
		case m.dated == 0:
			series, err := m.seriesNumber(item)
			if err != nil {
				return err
			}
			item.TS = ticks.Tick(series)
			item.Clock = record.DeviceClock
			return emit(line, &item.Reading)
		case line != lastUndated:
			lastUndated = line
			m.report.Bad(line, "it has no time, though others in the file do")
		}
		return nil
	})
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

// visitItems takes an array of objects apart, so that each has its own line and sensor.
func (m *messages) visitItems(line int, text []byte, visit func(int, *decode.Item) error) error {
	parts := [][]byte{text}
	if m.format == formatJSON && text[0] == '[' {
		if elements := m.decoder.Objects(text, m.rules().Input(m.sensor)); elements != nil {
			parts = elements
		}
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
	set := m.Rules
	if set == nil {
		set = &noRules
	}
	m.message.Payload = text
	m.message.Sensor = m.sensor
	input := set.Input(m.sensor)
	if m.format == formatJSON && m.Sensor == "" && m.SensorColumn == "" && len(input.IDFields) == 0 {
		// The device's name becomes the sensor, as that in a table's sensor column does.
		if name := m.decoder.Device(text); len(name) > 0 {
			m.message.Sensor = m.keep(name)
			if input.Match == "" {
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
	if last := &items[len(items)-1]; last.Reason == "" && last.Clock == record.DeviceClock {
		// In the hour that autumn repeats, the decoder takes the instant that is nearer to a message's arrival.
		// A file has no arrivals, so the next message is expected one step after this one.
		step := max(min(last.TS-m.last, int64(time.Hour)), -int64(time.Hour))
		m.message.Received = last.TS + step
		m.last = last.TS
	}
	return items
}

var noRules rules.Set

func (m *messages) keep(name []byte) string {
	kept, ok := m.names[string(name)]
	if !ok {
		kept = string(name)
		m.names[kept] = kept
	}
	return kept
}
