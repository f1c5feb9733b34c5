package table

import (
	"errors"
	"slices"
	"strings"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/clock"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/record"
)

// seriesKeys are the columns whose text tells the series of a table apart.
type seriesKeys struct {
	sensor int   // -1 if there is none
	fields []int // their text starts the field's name
	limit  int
}

// guessedSeries bounds the memory spent on a column that only may name sensors.
const guessedSeries = 100_000

func (k seriesKeys) columns() []int {
	if k.sensor < 0 {
		return k.fields
	}
	return append([]int{k.sensor}, k.fields...)
}

func (k seriesKeys) with(columns ...int) seriesKeys {
	if k.sensor < 0 {
		k.sensor = columns[0]
		columns = columns[1:]
	}
	k.fields = slices.Concat(k.fields, columns)
	k.limit = guessedSeries
	return k
}

// seriesIndex numbers the combinations of key cells.
type seriesIndex struct {
	seriesKeys
	keys    []int
	labels  []string // the key cells of each series, joined by keyBreak
	numbers map[string]int
	key     []byte
	last    int
}

// keyBreak is in no cell, since cells are UTF-8.
const keyBreak = "\xFF"

func newSeriesIndex(keys seriesKeys) *seriesIndex {
	return &seriesIndex{seriesKeys: keys, keys: keys.columns(), numbers: map[string]int{}, labels: []string{""}}
}

// find returns the number of the row's series. That of a row with no key is 0.
func (x *seriesIndex) find(cells [][]byte) (int, error) {
	if len(x.keys) == 0 {
		return 0, nil
	}
	x.key = x.key[:0]
	for _, i := range x.keys {
		if len(cells[i]) > record.MaxName {
			return 0, naming.ErrLongName
		}
		x.key = append(append(x.key, lex.BareWhole(cells[i])...), keyBreak...)
	}
	if string(x.key) == x.labels[x.last] {
		return x.last, nil
	}
	n, ok := x.numbers[string(x.key)]
	if !ok {
		n = len(x.labels)
		if n > x.limit {
			return 0, clock.ErrManySeries
		}
		label := string(x.key)
		if clean := naming.Clean(x.key); x.numbers[clean] == 0 {
			x.labels = append(x.labels, clean)
			x.numbers[clean] = n
		} else {
			n = x.numbers[clean]
		}
		x.numbers[label] = n
	}
	x.last = n
	return n, nil
}

func (x *seriesIndex) count() int { return len(x.labels) - 1 }

// sensors returns how many names the sensor column holds, counting no further than 2.
func (x *seriesIndex) sensors() int {
	first := ""
	for _, label := range x.labels {
		if name, _, _ := strings.Cut(label, keyBreak); first == "" {
			first = name
		} else if name != "" && name != first {
			return 2
		}
	}
	return min(len(first), 1)
}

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
		if naming.FieldNames[naming.Key(t.header[i])] && t.valueColumn() >= 0 && t.isFree(i) && i != keys.sensor && t.holdsText(i) {
			keys.fields = append(keys.fields, i)
		}
	}
	s, err := t.surveyNamed(keys)
	if err != nil || t.SensorColumn == naming.None || t.timing == nil {
		return s, err
	}
	return t.untangle(s)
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

func (t *Table) sensorCandidates() (columns []int) {
	if t.SensorColumn != "" {
		return nil
	}
	place := func(i int) int {
		words := naming.Words(t.header[i])
		if at := slices.Index(naming.SensorNames, naming.Key(t.header[i])); at >= 0 {
			return at
		} else if naming.LabelNames[naming.Key(t.header[i])] || len(words) > 1 && words[len(words)-1] == "id" {
			return len(naming.SensorNames)
		}
		return -1
	}
	for i := range t.header {
		if t.isFree(i) && place(i) >= 0 {
			columns = append(columns, i)
		}
	}
	slices.SortStableFunc(columns, func(a, b int) int { return place(a) - place(b) })
	return columns[:min(len(columns), 4)]
}

// namesSensors tells a sensor column from a column of readings that is called "sensor", and from a row's own id.
func (t *Table) namesSensors(s *survey, firm bool) bool {
	column := &s.columns[s.series.sensor]
	if s.series.sensors() == 0 || !firm && 2*s.series.count() > s.dated {
		return false
	}
	if column.shapes[number.NotNumber] >= column.numbers() {
		return true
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
	var columns []int
	candidates := t.sensorCandidates()
	for i := range plain.columns {
		c := &plain.columns[i]
		isText := c.shapes[number.NotNumber] == plain.dated && c.labelChange > 1 && (4*clashes >= plain.dated || c.labelChange-1 <= clashes)
		isID := c.isWhole() && 4*clashes >= plain.dated && slices.Contains(candidates, i)
		if (isText || isID) && t.isFree(i) && !slices.Contains(plain.series.keys, i) && len(columns) < 3 {
			columns = append(columns, i)
		}
	}
	trials := slices.Collect(slices.Chunk(columns, 1))
	if len(columns) > 1 {
		trials = append(trials, columns)
	}
	for _, trial := range trials {
		s, err := t.survey(plain.series.with(trial...))
		if errors.Is(err, clock.ErrManySeries) {
			continue
		}
		if err != nil || 20*s.dates.Clashes() < clashes && 2*s.series.count() <= s.dated {
			return s, err
		}
	}
	return plain, nil
}

// seriesNames are the sensor and the fields of one combination of key cells.
type seriesNames struct {
	sensor  string
	fields  []string
	problem error
}

func (t *Table) nameSeries(label string, sensors int) seriesNames {
	names := seriesNames{sensor: t.sensor}
	parts := strings.Split(label, keyBreak)
	if t.found.series.sensor >= 0 {
		switch {
		case parts[0] == "":
			names.problem = errors.New("the row names no sensor")
		case t.Sensor == "":
			names.sensor = parts[0]
			parts = parts[1:]
		case sensors == 1: // otherwise it starts the field's name, so that sensors never share a filter
			parts = parts[1:]
		}
	}
	parts = slices.DeleteFunc(parts, func(part string) bool { return part == "" })
	for _, f := range t.fields {
		name := f.name
		if prefix := strings.Join(parts, "."); prefix != "" {
			name = record.SeriesName(prefix, name)
		}
		names.fields = append(names.fields, name)
		if max(len(name), len(names.sensor)) > record.MaxName {
			names.problem = naming.ErrLongName
		}
	}
	return names
}
