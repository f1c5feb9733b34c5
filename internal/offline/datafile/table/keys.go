package table

import (
	"errors"
	"slices"

	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/clock"
	"fleetfilter/internal/offline/datafile/naming"
)

// surveySeries surveys the table with the key columns that fit it.
func (t *Table) surveySeries() (*survey, error) {
	keys := seriesKeys{sensor: -1, limit: clock.MaxSeries}
	if t.SensorColumn != "" && t.SensorColumn != naming.None {
		var err error
		keys.sensor, err = naming.FindColumn(t.names, "--sensor-column", t.SensorColumn)
		if err != nil {
			return nil, err
		}
	}
	for i := range t.header {
		isNamedField := naming.FieldNames[naming.Key(t.header[i])]
		if isNamedField && t.valueColumn() >= 0 && t.isFree(i) && i != keys.sensor && t.holdsText(i) {
			keys.fields = append(keys.fields, i)
		}
	}
	s, err := t.surveyNamed(keys)
	if err != nil || t.SensorColumn == naming.None {
		return s, err
	}
	if t.timing != nil {
		s, err = t.untangle(s)
		if err != nil {
			return nil, err
		}
	}
	return t.splitByMeter(s)
}

func (t *Table) holdsText(i int) bool {
	return t.samples == nil || !t.samples[i].HoldsNumbers()
}

// surveyNamed tries the columns whose names suggest a sensor.
func (t *Table) surveyNamed(keys seriesKeys) (*survey, error) {
	for _, i := range t.sensorCandidates() {
		tried := keys
		firm := slices.Contains(naming.SensorNames, naming.Key(t.header[i]))
		tried.sensor = i
		if !firm {
			tried.limit = guessedSeries
		}
		s, err := t.survey(tried)
		if errors.Is(err, clock.ErrManySeries) && !firm {
			continue
		}
		if err != nil || t.namesSensors(s, firm) {
			return s, err
		}
	}
	return t.survey(keys)
}

// Each column that is tried as a key costs a pass over the file, so only this many are.
const mostCandidates, mostLabels = 4, 3

// sensorCandidates returns the columns whose names suggest a sensor, the likeliest first.
func (t *Table) sensorCandidates() (columns []int) {
	if t.SensorColumn != "" {
		return nil
	}
	place := func(i int) int {
		key := naming.Key(t.header[i])
		if at := slices.Index(naming.SensorNames, key); at >= 0 {
			return at
		}
		if isUsualLabel(t.header[i]) {
			return len(naming.SensorNames)
		}
		if may, isNumbered := naming.MayNameSensors(t.header[i]); isNumbered || may && t.holdsText(i) {
			return len(naming.SensorNames) + 1
		}
		return -1
	}
	for i := range t.header {
		if t.isFree(i) && place(i) >= 0 {
			columns = append(columns, i)
		}
	}
	slices.SortStableFunc(columns, func(a, b int) int { return place(a) - place(b) })
	return columns[:min(len(columns), mostCandidates)]
}

func isUsualLabel(name string) bool { return naming.LabelNames[naming.Key(name)] || naming.IsID(name) }

// namesSensors tells a sensor column from a column of readings that is called "sensor", and from a row's own id.
func (t *Table) namesSensors(s *survey, firm bool) bool {
	column := &s.columns[s.series.sensor]
	if s.series.sensors() == 0 || !firm && 2*s.series.count() > s.dated {
		return false
	}
	if column.shapes[number.NotNumber] >= column.numbers() {
		// Under a less usual name, one text for the whole file is only a detail of it.
		return firm || isUsualLabel(t.header[s.series.sensor]) || s.series.sensors() > 1
	}
	for i := range s.columns {
		if i != s.series.sensor && s.columns[i].numbers() > 0 {
			return column.isWhole() || t.valueColumn() >= 0
		}
	}
	return false
}

// untangle looks for text columns that explain why times repeat or start again,
// whatever their names. Without them, several series would share a filter.
func (t *Table) untangle(plain *survey) (*survey, error) {
	clashes := plain.dates.Clashes()
	clashesOften := 4*clashes >= plain.dated
	var columns []int
	var numbered [][]int // Columns of long numbers are tried last, since a name makes a better label.
	candidates := t.sensorCandidates()
	for i := range plain.columns {
		c := &plain.columns[i]
		isAllText := c.shapes[number.NotNumber] == plain.dated
		// Series that take turns clash all the time. Series that follow one another clash where the label changes.
		isText := isAllText && c.labelChange > 1 && (clashesOften || c.labelChange-1 <= clashes)
		isID := c.isWhole() && clashesOften && slices.Contains(candidates, i)
		isUnused := t.isFree(i) && !slices.Contains(plain.series.keys, i)
		if (isText || isID) && isUnused && len(columns) < mostLabels {
			columns = append(columns, i)
		} else if isUnused && clashes > 0 && len(c.digits.distinct) > 1 && t.mayHoldLabels(plain, i) {
			numbered = append(numbered, []int{i})
		}
	}
	trials := slices.Collect(slices.Chunk(columns, 1))
	if len(columns) > 1 {
		trials = append(trials, columns)
	}
	if table := t.influxTableColumn(); table >= 0 && clashes > 0 {
		trials = append(trials, []int{table})
	}
	trials = append(trials, numbered[:min(len(numbered), mostLabels)]...)
	for _, trial := range trials {
		s, err := t.survey(plain.series.with(trial...))
		if errors.Is(err, clock.ErrManySeries) {
			continue
		}
		if err != nil {
			return nil, err
		}
		explainsClashes := 20*s.dates.Clashes() < clashes
		repeats := 2*s.series.count() <= s.dated
		if explainsClashes && repeats {
			return s, nil
		}
	}
	return plain, nil
}

// influxTableColumn returns the column in which an export from InfluxDB numbers its series, or -1.
func (t *Table) influxTableColumn() int {
	if t.columnNamed("result") < 0 || t.columnNamed("_time") < 0 {
		return -1
	}
	return t.columnNamed("table")
}
