package table

import (
	"fmt"
	"math"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/clock"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/record"
)

// emitFunc takes a reading and the line that it came from.
type emitFunc = func(line int, r *record.Reading) error

// Scan emits the readings in the file's order, each with its line. It reports each row that gives none.
func (t *Table) Scan(emit emitFunc) error {
	index := t.found.series
	timeline := t.timeline.Restart()
	names := make([]seriesNames, len(index.labels))
	sensors := index.sensors()
	var r record.Reading
	rows := t.rows()
	for rows.next() {
		series, err := 0, rows.problem
		if err == nil {
			series, err = index.find(rows.cells)
		}
		if err != nil {
			t.report.Bad(rows.line, err.Error())
			continue
		}
		if series >= len(names) {
			return fmt.Errorf("line %d changed while the file was being read", rows.line)
		}
		r.TS, err = t.timeOf(rows.cells, timeline, series)
		if err != nil {
			t.report.Bad(rows.line, timeProblem(t.timing.Text(rows.cells), err))
			continue
		}
		if names[series].fields == nil {
			names[series] = t.nameSeries(index.labels[series], sensors)
		}
		if problem := names[series].problem; problem != nil {
			t.report.Bad(rows.line, problem.Error())
			continue
		}
		if err := t.emitRow(rows, &names[series], &r, emit); err != nil {
			return err
		}
	}
	return rows.err
}

func (t *Table) timeOf(cells [][]byte, line *clock.Timeline, series int) (int64, error) {
	if t.timing == nil {
		return line.Tick(series), nil
	}
	var c datetime.Civil
	at, isInstant, err := t.timing.Read(cells, &c)
	switch {
	case err != nil:
		return 0, err
	case isInstant:
		return line.Record(series, at), nil
	}
	return line.Place(series, &c)
}

// emitRow gives a reading for each field of a row, at the time that r holds.
func (t *Table) emitRow(row *rowReader, names *seriesNames, r *record.Reading, emit emitFunc) error {
	at := r.TS
	for i := range t.fields {
		f := &t.fields[i]
		*r = record.Reading{Sensor: names.sensor, Field: names.fields[i], TS: at}
		var problem string
		r.Value, problem = t.value(f, row.cells[f.column])
		r.IsSwitch = row.isSwitch[f.column]
		if r.IsSwitch && !t.ReadsSwitches(r.Sensor) {
			problem = fmt.Sprintf("column %s holds a word; %s", report.Quote(t.names[f.column]), number.SwitchAdvice)
		}
		if problem == "" && t.variance != nil && f.name == "" {
			problem = t.addVariance(r, row.cells[t.variance.column])
		}
		if problem != "" {
			t.report.Bad(row.line, problem)
		} else if err := emit(row.line, r); err != nil {
			return err
		}
	}
	return nil
}

func (t *Table) addVariance(r *record.Reading, cell []byte) (problem string) {
	v, problem := t.value(t.variance, cell)
	if v < 0 {
		return fmt.Sprintf("the variance %s is negative", report.Quote(cell))
	}
	if !math.IsNaN(v) {
		r.Variance = v
		r.HasVariance = true
	}
	return problem
}
