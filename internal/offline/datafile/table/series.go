package table

import (
	"errors"
	"slices"
	"strings"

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
		x.key = append(append(x.key, bareLabel(cells[i])...), keyBreak...)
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
