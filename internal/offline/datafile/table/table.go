// Package table reads a file of rows and columns: its delimiter, its header, its series and its numbers.
package table

import (
	"fmt"
	"slices"
	"time"

	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/clock"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/offline/datafile/source"
)

// Options say how to read a table. Whatever is left at its zero value is guessed.
// A column is given by its name, or by its position counted from 1.
type Options struct {
	Sensor   string
	Columns  []string
	Timezone *time.Location // nil: what the file declares, else ZoneOfSensor, else UTC
	// ZoneOfSensor may be nil, and may return nil.
	ZoneOfSensor func(sensor string) *time.Location
	// ReadsSwitches reports whether a sensor's words such as "on" are readings. It is nil if no sensor's are.
	ReadsSwitches func(sensor string) bool

	Delimiter    string // one character, or comma, semicolon, tab, space or none
	Decimal      string // point or comma
	HeaderLine   int    // counted from 1
	NoHeader     bool
	TimeColumns  []string // "none" for no time
	TimeFormat   string   // a unit, unix, spreadsheet, compact, or a pattern such as %d/%m/%Y
	DateOrder    string   // dmy, mdy or ymd
	SensorColumn string   // "none" for no such column
}

// Table reads a file of rows and columns.
type Table struct {
	Options
	*layout
	src     *source.Source
	report  *report.Report
	sensor  string   // of readings for which the file names none
	names   []string // distinct, and never empty
	picked  []int    // by --column
	headEnd int      // the last line from which the layout was guessed

	samples       []clock.Sample
	timing        *clock.Timing // nil if the rows have no time
	zone          *time.Location
	hasOwnZone    bool // A flag or the file gives the zone.
	isZoneByRule  bool
	words         []wordCensus // of each column
	switchColumns []int
	found         *survey
	timeline      *clock.Timeline
	fields        []field
	variance      *field
	numbers       number.Parser
}

// Survey reads all of src once, and returns the table ready to be scanned.
func Survey(src *source.Source, o Options, sensor string, told *report.Report) (*Table, error) {
	t := &Table{Options: o, src: src, sensor: sensor, report: told}
	head, err := t.readLayout()
	if err != nil {
		return nil, err
	}
	if err = t.findTiming(); err != nil {
		return nil, err
	}
	if err = t.refuseWaveform(head); err != nil {
		return nil, err
	}
	t.chooseZone()
	if err = t.surveyWithSwitches(); err != nil {
		return nil, err
	}
	if err = t.found.check(t); err != nil {
		return nil, err
	}
	t.timeline, err = t.found.dates.Choose()
	if err != nil {
		return nil, err
	}
	if err = t.chooseFields(); err != nil {
		return nil, err
	}
	t.describe()
	return t, nil
}

// readLayout returns the first lines, from which it has found the layout.
func (t *Table) readLayout() ([]source.Line, error) {
	head, err := t.src.Head(0)
	if err != nil {
		return nil, err
	}
	d, err := guessDialect(head, t.Delimiter)
	if err != nil {
		return nil, err
	}
	head, err = t.src.Head(d.delimiter)
	if err != nil {
		return nil, err
	}
	t.layout, err = findLayout(head, d, &t.Options)
	if err != nil {
		return nil, err
	}
	t.headEnd = head[len(head)-1].Number
	if t.src.IsLongerThanHead && (len(t.header) == 0 || t.firstLine > t.headEnd) {
		return nil, source.ErrNoTableInHead
	}
	if len(t.header) == 0 {
		return nil, fmt.Errorf("%w: no row holds numbers", report.ErrNoReadings)
	}
	t.names = naming.Distinct(t.header)
	for _, name := range t.Columns {
		i, err := naming.FindColumn(t.names, "--column", name)
		if err != nil {
			return nil, err
		}
		if !slices.Contains(t.picked, i) {
			t.picked = append(t.picked, i)
		}
	}
	return head, nil
}

// describe says what was guessed.
func (t *Table) describe() {
	if !t.src.IsConverted {
		t.report.Guess("%s", t.dialect)
	}
	if slices.ContainsFunc(t.fields, func(f field) bool { return f.mark == number.Comma }) {
		t.report.Guess("decimal commas")
	}
	if t.headerLine == 0 {
		t.report.Guess("no header")
	} else {
		t.report.Guess("header on line %d", t.headerLine)
	}
	if t.headerLine > 0 && t.above[len(t.above)-1].Number > t.headerLine {
		t.report.Guess("units or remarks up to line %d", t.above[len(t.above)-1].Number)
	} else if t.headerLine == 0 && len(t.above) > 0 {
		t.report.Guess("rows from line %d", t.firstLine)
	}
	if t.timing != nil {
		t.report.Guess("%s", t.timing.Describe(t.names, t.timeline))
	} else {
		t.report.Note("there is no time column, so the rows of each sensor are one second apart")
	}
	if i := slices.IndexFunc(t.samples, func(s clock.Sample) bool { return s.IsPassedOver() }); i >= 0 {
		t.report.Note("the time in %s has gaps, so a fuller one is used; --time-column picks another",
			report.Quote(t.names[i]))
	}
	for _, i := range t.found.series.keys {
		if i == t.found.series.sensor {
			t.report.Guess("sensor in %s", report.Quote(t.names[i]))
		} else {
			t.report.Guess("field in %s", report.Quote(t.names[i]))
		}
	}
	if t.isTimeSpread {
		t.report.Note("the header has fewer names than the time has columns, so the names after it are moved right")
	}
	if t.found.short > 0 {
		t.report.Note("rows that end early, whose last cells count as missing: %d, the first on line %d",
			t.found.short, t.found.firstShort)
	}
	if t.found.comments > 0 {
		t.report.Note("comment lines among the rows, which were skipped: %d", t.found.comments)
	}
}

// Order says in which order the rows are.
func (t *Table) Order() clock.Order {
	return t.timeline.Order(t.found.dated*len(t.fields), t.timing == nil)
}

func (t *Table) findTiming() (err error) {
	h := clock.Heading{
		Header: t.header, Names: t.names, Below: t.below, HasHeader: t.headerLine > 0,
		Picked: t.picked, TimeColumns: t.TimeColumns, TimeFormat: t.TimeFormat,
	}
	t.timing, t.samples, err = clock.Find(h, t.visitRows)
	return err
}

func (t *Table) visitRows(limit int, visit func(cells [][]byte)) error {
	rows := t.rows()
	for n := 0; n < limit && rows.next(); n++ {
		if rows.problem == nil {
			visit(rows.cells)
		}
	}
	return rows.err
}
