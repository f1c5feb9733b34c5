package table

import (
	"errors"
	"fmt"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/clock"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/offline/datafile/source"
)

// survey is what one pass over all the rows of a table found.
type survey struct {
	columns []census
	series  *seriesIndex
	dates   clock.DateTrial

	rows, dated, wide, short, comments int
	firstWide, firstShort              int // lines
	firstUndated                       string
	strangeZone                        string
	isWideFromThen                     bool // Every row from firstWide on is wide, and they are several.
}

// survey reads all the rows, telling series apart by the given key columns.
func (t *Table) survey(keys seriesKeys) (*survey, error) {
	s := &survey{columns: make([]census, len(t.header)), series: newSeriesIndex(keys)}
	s.dates = clock.NewDateTrial(t.zone, t.Timezone != nil || t.isZoneByRule, t.DateOrder)
	if t.ZoneOfSensor != nil && !t.hasOwnZone && keys.sensor >= 0 && t.Sensor == "" {
		s.dates.SetZones(t.zonesByRule(s.series))
	}
	var counted []int
	for i := range s.columns {
		if !t.isTime(i) {
			counted = append(counted, i)
		}
	}
	var numbers number.Parser
	t.src.Progress.Stage(0, source.Surveyed)
	rows := t.rows()
	for rows.next() {
		s.noteRow(rows)
		if rows.problem != nil {
			continue
		}
		series, err := s.series.find(rows.cells)
		if errors.Is(err, clock.ErrManySeries) {
			return nil, err
		}
		// A row with no time, such as one of totals, says nothing of its columns.
		if s.date(t.timing, rows, series) {
			for _, i := range counted {
				s.columns[i].add(rows.line, rows.cells[i], &numbers)
			}
		}
	}
	s.comments = rows.comments
	return s, rows.err
}

func (s *survey) noteRow(row *rowReader) {
	s.rows++
	isWide := row.problem == errWideRow || row.problem == errShortRow
	s.isWideFromThen = isWide && (s.isWideFromThen || s.wide == 1 && s.firstWide == row.line-1)
	switch {
	case isWide:
		s.wide++
		if s.wide == 1 {
			s.firstWide = row.line
		}
	case row.short && row.problem == nil:
		s.short++
		if s.short == 1 {
			s.firstShort = row.line
		}
	}
}

func (s *survey) date(timing *clock.Timing, row *rowReader, series int) bool {
	if timing == nil {
		s.dates.Tick(series)
		s.dated++
		return true
	}
	var c datetime.Civil
	at, isInstant, err := timing.Read(row.cells, &c)
	if err == nil && isInstant {
		s.dates.Record(series, at)
	} else if err == nil {
		err = s.dates.Place(row.line, series, &c, timing.Text(row.cells))
	}
	switch {
	case err == nil:
		s.dated++
	case err == clock.ErrStrangeZone && s.strangeZone == "":
		s.strangeZone = fmt.Sprintf("line %d: %s", row.line, timeProblem(timing.Text(row.cells), err))
	case s.firstUndated == "":
		s.firstUndated = fmt.Sprintf("line %d: %s", row.line, timeProblem(timing.Text(row.cells), err))
	}
	return err == nil
}

func timeProblem(text []byte, err error) string {
	if err == clock.ErrNoTime {
		return "the row has no time"
	}
	return fmt.Sprintf("the time %s cannot be read: %v", report.Quote(text), err)
}

// check refuses a table whose rows do not bear out its layout.
func (s *survey) check(t *Table) error {
	switch {
	case s.rows == 0:
		return fmt.Errorf("%w: no row holds numbers", report.ErrNoReadings)
	case s.wide > 0 && s.firstWide > t.headEnd && (2*s.wide > s.rows || t.timing == nil && s.isWideFromThen):
		return source.ErrNoTableInHead
	case 2*s.wide > s.rows && t.delimiter == ',':
		return fmt.Errorf("line %d and most other rows have more cells than the header's %d; "+
			"decimal commas need quotes or another delimiter, or else give --header-line or --no-header",
			s.firstWide, len(t.header))
	case 2*s.wide > s.rows:
		return fmt.Errorf("line %d and most other rows do not have the header's %d cells; "+
			"give --delimiter, --header-line or --no-header", s.firstWide, len(t.header))
	case s.strangeZone != "":
		return errors.New(s.strangeZone)
	case s.dated == 0 && s.firstUndated != "":
		return fmt.Errorf("%s; give --time-format, --date-order or --time-column", s.firstUndated)
	}
	return nil
}
