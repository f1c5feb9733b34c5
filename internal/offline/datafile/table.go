package datafile

import (
	"fmt"
	"math"
	"slices"
	"time"

	"fleetfilter/internal/record"
)

// table reads a file of rows and columns.
type table struct {
	*job
	*layout
	names  []string // distinct, and never empty
	picked []int    // by --column

	samples  []timeSample
	timing   *timing // nil if the rows have no time
	zone     *time.Location
	found    *survey
	timeline *timeline
	fields   []field
	variance *field
	numbers  numberParser
}

func (j *job) surveyTable() (reader, error) {
	t := &table{job: j}
	err := t.readLayout()
	if err != nil {
		return nil, err
	}
	if t.timing, err = t.findTiming(); err != nil {
		return nil, err
	}
	t.zone = t.localZone()
	if t.found, err = t.surveySeries(); err != nil {
		return nil, err
	}
	if err = t.found.check(t); err != nil {
		return nil, err
	}
	if t.timeline, err = t.found.dates.choose(); err != nil {
		return nil, err
	}
	if err = t.chooseFields(); err != nil {
		return nil, err
	}
	t.describe()
	return t, nil
}

func (t *table) readLayout() error {
	head, err := t.src.head(0)
	if err != nil {
		return err
	}
	d, err := guessDialect(head, t.Delimiter)
	if err != nil {
		return err
	}
	if head, err = t.src.head(d.delimiter); err != nil {
		return err
	}
	if t.layout, err = findLayout(head, d, &t.Options); err != nil {
		return err
	}
	if len(t.header) == 0 {
		return fmt.Errorf("%w: no row holds numbers", errNoReadings)
	}
	t.names = distinctNames(t.header)
	for _, name := range t.Columns {
		i, err := findColumn(t.names, "--column", name)
		if err != nil {
			return err
		}
		if !slices.Contains(t.picked, i) {
			t.picked = append(t.picked, i)
		}
	}
	return nil
}

// describe says what was guessed.
func (t *table) describe() {
	if !t.fromSheet {
		t.guess("%s", t.dialect)
	}
	if slices.ContainsFunc(t.fields, func(f field) bool { return f.mark == comma }) {
		t.guess("decimal commas")
	}
	if t.headerLine == 0 {
		t.guess("no header")
	} else {
		t.guess("header on line %d", t.headerLine)
	}
	if t.headerLine > 0 && t.above[len(t.above)-1].number > t.headerLine {
		t.guess("units or remarks up to line %d", t.above[len(t.above)-1].number)
	} else if t.headerLine == 0 && len(t.above) > 0 {
		t.guess("rows from line %d", t.firstLine)
	}
	if t.timing != nil {
		t.guess("%s", t.timing.describe(t.names, t.timeline))
	} else {
		t.note("there is no time column, so the rows of each sensor are one second apart")
	}
	for _, i := range t.found.series.keys {
		if i == t.found.series.sensor {
			t.guess("sensor in %s", quote(t.names[i]))
		} else {
			t.guess("field in %s", quote(t.names[i]))
		}
	}
	if t.found.short > 0 {
		t.note("rows that end early, whose last cells count as missing: %d, the first on line %d", t.found.short, t.found.firstShort)
	}
	if t.found.comments > 0 {
		t.note("comment lines among the rows, which were skipped: %d", t.found.comments)
	}
}

func (t *table) order() fileOrder {
	return fileOrder{
		unsorted: t.timeline.unsorted, newestFirst: t.timeline.newestFirst(),
		timeless: t.timing == nil, readings: t.found.dated * len(t.fields),
	}
}

func (t *table) scan(emit func(line int, r *record.Reading) error) error {
	index, line := t.found.series, t.timeline.restart()
	names, sensors := make([]seriesNames, len(index.labels)), index.sensors()
	var r record.Reading
	rows := t.rows()
	for rows.next() {
		series, err := 0, rows.problem
		if err == nil {
			series, err = index.find(rows.cells)
		}
		if series >= len(names) {
			return fmt.Errorf("line %d changed while the file was being read", rows.line)
		}
		if err == nil && names[series].fields == nil {
			names[series] = t.nameSeries(index.labels[series], sensors)
		}
		if err != nil {
			t.bad(rows.line, err.Error())
		} else if r.TS, err = t.timeOf(rows.cells, line, series); err != nil {
			t.bad(rows.line, timeProblem(t.timing.text(rows.cells), err))
		} else if names[series].problem != nil {
			t.bad(rows.line, names[series].problem.Error())
		} else if err = t.emitRow(rows, &names[series], &r, emit); err != nil {
			return err
		}
	}
	return rows.err
}

func (t *table) timeOf(cells [][]byte, line *timeline, series int) (int64, error) {
	if t.timing == nil {
		return line.tick(series), nil
	}
	var c civil
	at, isInstant, err := t.timing.read(cells, &c)
	switch {
	case err != nil:
		return 0, err
	case isInstant:
		return line.record(series, at), nil
	}
	return line.place(series, &c)
}

// emitRow gives a reading for each field of a row, at the time that r holds.
func (t *table) emitRow(row *rowReader, names *seriesNames, r *record.Reading, emit func(int, *record.Reading) error) error {
	at := r.TS
	for i := range t.fields {
		f := &t.fields[i]
		*r = record.Reading{Sensor: names.sensor, Field: names.fields[i], TS: at}
		var problem string
		if r.Value, problem = t.value(f, row.cells[f.column]); problem == "" && t.variance != nil && f.name == "" {
			problem = t.addVariance(r, row.cells[t.variance.column])
		}
		if problem != "" {
			t.bad(row.line, problem)
		} else if err := emit(row.line, r); err != nil {
			return err
		}
	}
	return nil
}

func (t *table) addVariance(r *record.Reading, cell []byte) (problem string) {
	v, problem := t.value(t.variance, cell)
	if v < 0 {
		return fmt.Sprintf("the variance %s is negative", quote(cell))
	}
	if !math.IsNaN(v) {
		r.Variance, r.HasVariance = v, true
	}
	return problem
}
