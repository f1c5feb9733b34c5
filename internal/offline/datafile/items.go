package datafile

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"golang.org/x/text/unicode/norm"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/offline/datafile/clock"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/offline/datafile/source"
	"fleetfilter/internal/record"
)

// itemPass goes through a file once, and passes on each reading or rejection with its line.
type itemPass func(visit func(line int, item *decode.Item) error) error

// items reads a file whose format itself says what its fields and times are.
type items struct {
	*job
	each itemPass

	timeline *clock.Timeline
	series   map[seriesName]int
	devices  map[seriesName]*seriesDevices
	fields   map[string]bool
	dated    int
	undated  int
}

// seriesDevices is the devices that have sent readings under one name.
type seriesDevices struct {
	decode.Devices
	lastID string
	line   int
}

func (j *job) surveyItems(each itemPass) (reader, error) {
	m := &items{job: j, each: each}
	err := m.surveyUntilNamesSettle()
	if err == nil && m.reportMixed() {
		err = m.survey(m.nameDevice)
	}
	if err != nil {
		return nil, err
	}
	if m.dated == 0 && m.undated > 0 {
		m.report.Note("the readings have no time, so those of each series are one second apart")
	}
	return m, m.checkPicked()
}

// surveyUntilNamesSettle makes one pass over most files. If one has separate accents,
// a second pass finds the names that also come composed, and a third reads those as one.
func (m *items) surveyUntilNamesSettle() error {
	for {
		before := m.spellings.learned()
		m.devices = map[seriesName]*seriesDevices{}
		if err := m.survey(m.noteDevice); err != nil || m.spellings.learned() == before {
			return err
		}
	}
}

// survey learns the series and the order of their times. Prepare sees each reading first.
func (m *items) survey(prepare func(line int, item *decode.Item)) error {
	*m = items{
		job: m.job, each: m.each, devices: m.devices,
		timeline: &clock.Timeline{}, series: map[seriesName]int{}, fields: map[string]bool{},
	}
	ticks := &clock.Timeline{}
	m.src.Progress.Stage(0, source.Surveyed)
	err := m.each(func(line int, item *decode.Item) error {
		prepare(line, item)
		if item.Reason.IsSet() {
			return nil
		}
		m.fields[item.Field] = true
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
	if m.dated == 0 {
		m.timeline = ticks
	}
	return err
}

// noteDevice applies the worker's rule for devices that share a name. A file
// is known whole before it is filtered, so its devices are apart from its first line on.
func (m *items) noteDevice(line int, item *decode.Item) {
	if item.Device == nil || item.Reason.IsSet() {
		return
	}
	name := seriesName{item.Sensor, item.Field}
	known := m.devices[name]
	if known == nil {
		known = &seriesDevices{}
		m.devices[name] = known
	}
	if known.line != line || known.lastID != string(item.Device.ID) {
		known.line = line
		known.lastID = string(item.Device.ID)
		known.Note(item.Device)
	}
}

func (m *items) nameDevice(_ int, item *decode.Item) {
	if item.Device == nil || item.Reason.IsSet() {
		return
	}
	if known := m.devices[seriesName{item.Sensor, item.Field}]; known != nil && known.IsOther(item.Device) {
		item.Field = decode.OwnField(item.Device, item.Field)
	}
	if len(item.Field) > record.MaxName {
		item.Reason = decode.ReasonLongField
	}
}

// reportMixed tells the user of the series that several devices share, and reports whether there are any.
func (m *items) reportMixed() bool {
	maps.DeleteFunc(m.devices, func(_ seriesName, known *seriesDevices) bool { return !known.IsMixed() })
	var names []string
	for name := range m.devices {
		names = append(names, record.SeriesName(name.sensor, name.field))
	}
	if len(names) > 0 {
		slices.Sort(names)
		m.report.Note("several devices or units share %s, so all but the first have series of their own; "+
			"a rule's id_field names all devices alike", report.QuoteAll(names))
	}
	return len(names) > 0
}

func (m *items) isPicked(field string) bool {
	return len(m.Columns) == 0 || slices.ContainsFunc(m.Columns, func(want string) bool { return picks(want, field) })
}

// picks reports whether a value of --column names a whole field, or its last tokens.
func picks(want, field string) bool {
	if field == "" && want == "value" {
		return true
	}
	want, field = norm.NFC.String(want), norm.NFC.String(field)
	start := len(field) - len(want)
	return start >= 0 && strings.EqualFold(field[start:], want) && (start == 0 || field[start-1] == '.')
}

func (m *items) checkPicked() error {
	names := slices.Sorted(maps.Keys(m.fields))
	for _, want := range m.Columns {
		if len(names) > 0 && !slices.ContainsFunc(names, func(field string) bool { return picks(want, field) }) {
			return fmt.Errorf("--column %q matches none of %s", want, report.QuoteAll(names))
		}
	}
	return nil
}

func (m *items) seriesNumber(item *decode.Item) (int, error) {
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

func (m *items) Order() clock.Order {
	return m.timeline.Order(m.timeline.Placed, m.dated == 0)
}

func (m *items) Scan(emit func(line int, r *record.Reading) error) error {
	var ticks clock.Timeline
	lastUndated := 0
	return m.each(func(line int, item *decode.Item) error {
		m.nameDevice(line, item)
		switch {
		case item.Reason.IsSet():
			m.report.Bad(line, item.Reason.Text)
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

// refuseTableFlags refuses what would otherwise be ignored in silence. Precision is what --time-format may say.
func (j *job) refuseTableFlags(format, precision string) error {
	setsLayout := j.Delimiter != "" || j.Decimal != "" || j.HeaderLine > 0 || j.NoHeader
	setsTimes := j.TimeFormat != precision || j.DateOrder != "" || len(j.TimeColumns) > 0
	setsSensor := j.SensorColumn != "" && j.SensorColumn != naming.None
	if setsLayout || setsTimes || setsSensor {
		return fmt.Errorf("the file is read as %s, to which flags for a table's layout and times do not apply; "+
			"use the inputs of a rules file, or give --format table", format)
	}
	return nil
}
