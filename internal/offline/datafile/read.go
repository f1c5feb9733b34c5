// Package datafile reads the files that loggers and spreadsheets write.
//
// A file is read at least twice. Its first lines give the layout, a survey of
// all its rows decides every other guess, and only then are readings emitted.
// So nothing late in a file can prove an emitted reading wrong.
package datafile

import (
	"cmp"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/offline/datafile/clock"
	"fleetfilter/internal/offline/datafile/instrument"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/offline/datafile/source"
	"fleetfilter/internal/offline/datafile/table"
	"fleetfilter/internal/record"
)

// Read passes the readings of the file at path to emit, in time order unless
// o.KeepOrder. The path "-" is standard input. A missing value is NaN. The
// reading is reused after emit returns, and an error from emit is returned as it is.
func Read(path string, o Options, emit func(*record.Reading) error) error {
	return readLines(path, o, func(_ int, r *record.Reading) error { return emit(r) })
}

// emitFunc takes a reading, with a number that is the same for all readings of one line.
type emitFunc = func(line int, r *record.Reading) error

// ReadRows is Read for the readings of one row together. They have one sensor and one time.
func ReadRows(path string, o Options, emit func(row []record.Reading) error) error {
	const longestRow = naming.MaxColumns
	var row []record.Reading
	rowLine := 0
	err := readLines(path, o, func(line int, r *record.Reading) (err error) {
		// The objects of an array share a line. Each starts with the same field, or has another time.
		if len(row) > 0 && (line != rowLine || r.TS != row[0].TS || r.Sensor != row[0].Sensor ||
			r.Field == row[0].Field || len(row) == longestRow) {
			err = emit(row)
			row = row[:0]
		}
		rowLine = line
		row = append(row, *r)
		return err
	})
	if err != nil {
		return err
	}
	return emit(row)
}

func readLines(path string, o Options, emit emitFunc) error {
	if err := o.check(); err != nil {
		return err
	}
	src, err := source.Open(path)
	if err != nil {
		return err
	}
	defer src.Close()
	return read(src, path, o, emit)
}

// job is one call of Read.
type job struct {
	Options
	report report.Report
	src    *source.Source
	sensor string // of readings for which the file names none

	spellings spellings // of the names in a file that is no table
}

// reader is a file that was surveyed and is ready to give its readings.
type reader interface {
	// Scan emits the readings in the file's order, each with its line.
	Scan(emit emitFunc) error
	Order() clock.Order
}

func read(src *source.Source, path string, o Options, emit emitFunc) error {
	j := &job{Options: o, src: src, sensor: o.Sensor}
	j.report = report.Report{Notice: o.Notice, BadRow: o.BadRow}
	if j.sensor == "" {
		j.sensor = sensorOf(path)
	}
	if path == "-" {
		path = "standard input"
	}
	var emitErr error
	emitted := false
	err := j.run(func(line int, r *record.Reading) error {
		emitted = true
		emitErr = emit(line, r)
		return emitErr
	})
	switch {
	case emitErr != nil:
		return emitErr
	case err != nil:
		return fmt.Errorf("%s: %w", path, err)
	case !emitted:
		return fmt.Errorf("%s: %w", path, j.report.NoReadings())
	}
	return nil
}

func (j *job) run(emit emitFunc) error {
	j.src.Progress = source.NewProgress(j.Progress, j.src.Size)
	r, err := j.survey()
	if err != nil {
		return err
	}
	if j.src.OddText {
		j.report.Note("some text is not UTF-8 and looks wrong as Windows-1252; if names are garbled, give --encoding")
	}
	j.report.Announce(j.src.Describe())
	return j.deliver(r, emit)
}

func (j *job) survey() (reader, error) {
	format, err := j.src.Identify(j.Format, j.Encoding)
	if err != nil {
		return nil, err
	}
	if format == source.FormatXLSX {
		if err := j.src.OpenSheet(j.Sheet, &j.report); err != nil {
			return nil, err
		}
		j.Delimiter = "comma"
		return j.surveyTable()
	}
	if j.Sheet != "" {
		return nil, errors.New("--sheet is for xlsx workbooks, and this is not one")
	}
	switch format {
	case source.FormatParquet:
		if err := j.src.OpenParquet(&j.report); err != nil {
			return nil, err
		}
		j.Delimiter = "comma"
		j.Decimal = cmp.Or(j.Decimal, "point")
		j.HeaderLine = 1
		return j.surveyTable()
	case source.FormatGPX:
		return j.surveyInstrument(format, instrument.GPX)
	}
	head, err := j.src.Head(0)
	if err != nil {
		return nil, err
	}
	if format == "" {
		format = guessFormat(head)
	}
	switch format {
	case formatTable:
		return j.surveyTable()
	case formatNMEA:
		return j.surveyInstrument(format, instrument.NMEA)
	case formatLVM:
		return j.surveyInstrument(format, instrument.LVM)
	}
	return j.surveyMessages(format, head)
}

func (j *job) surveyInstrument(format string, pass func(*source.Source, *instrument.Output) error) (reader, error) {
	if err := j.refuseTableFlags(format, ""); err != nil {
		return nil, err
	}
	j.report.Guess("%s", formatTitles[format])
	return j.surveyItems(func(visit func(int, *decode.Item) error) error {
		return pass(j.src, &instrument.Output{Sensor: j.sensor, Visit: visit, Respell: j.spellings.respell})
	})
}

func sensorOf(path string) string {
	if path == "-" {
		return "stdin"
	}
	name := filepath.Base(path)
	if strings.EqualFold(filepath.Ext(name), ".gz") {
		name = name[:len(name)-len(".gz")]
	}
	if bare := strings.TrimSuffix(name, filepath.Ext(name)); bare != "" {
		name = bare
	}
	return naming.Clean(source.AppendUTF8(nil, []byte(name)))
}

func (j *job) surveyTable() (reader, error) {
	if inputs, _ := j.rules().Patterns(); len(inputs) > 0 {
		j.ZoneOfSensor = j.zoneByRule
	}
	if j.rules().HasSwitches() {
		j.ReadsSwitches = func(sensor string) bool { return j.rules().Input(sensor).Switches }
	}
	return table.Survey(j.src, j.TableOptions, j.sensor, &j.report)
}

// zoneByRule returns the zone that a sensor's input gives, or nil.
func (j *job) zoneByRule(sensor string) *time.Location {
	if input := j.rules().Input(sensor); input.HasZone {
		return input.Zone
	}
	return nil
}
