// Package labels is what users know of their sensors, such as the site and the room. No result depends on it.
package labels

import (
	"errors"
	"iter"
	"maps"
	"slices"
	"strings"

	"fleetfilter/internal/record"
)

// A table is stored as its text: a byte for the format, a row of the labels' names, and a row for each sensor, in the
// order of the sensors. Every row starts with the sensor, which is empty in the first. UTF-8 never holds the two ends.
const (
	format  = "\x01"
	cellEnd = "\xff"
	rowEnd  = "\xfe"
)

// Table is the labels of many sensors. It never changes. A nil Table has none.
type Table struct {
	names []string
	rows  []string // Each is a part of one text, so a million take little more than that does.
}

// Parse reads what Builder.Text has returned.
func Parse(text string) (*Table, error) {
	text, isKnown := strings.CutPrefix(text, format)
	if !isKnown || !strings.HasSuffix(text, rowEnd) {
		return nil, errors.New("the labels are in a format that this release does not know")
	}
	rows := strings.Split(strings.TrimSuffix(text, rowEnd), rowEnd)
	return &Table{names: strings.Split(rows[0], cellEnd)[1:], rows: rows[1:]}, nil
}

// Names returns those of the labels, in the order of their columns.
func (t *Table) Names() []string {
	if t == nil {
		return nil
	}
	return t.names
}

// Rows yields each sensor with a value for each name, which is empty if it has none. The list is reused.
func (t *Table) Rows() iter.Seq2[string, []string] {
	return func(yield func(string, []string) bool) {
		if t == nil {
			return
		}
		values := make([]string, len(t.names))
		for _, row := range t.rows {
			if !yield(split(row, values), values) {
				return
			}
		}
	}
}

func split(row string, values []string) (sensor string) {
	sensor, rest, _ := strings.Cut(row, cellEnd)
	for i := range values {
		values[i], rest, _ = strings.Cut(rest, cellEnd)
	}
	return sensor
}

func sensorOf(row string) string { return split(row, nil) }

// Of returns a sensor's labels by name, or nil.
func (t *Table) Of(sensor string) map[string]string {
	if t == nil {
		return nil
	}
	place, isFound := slices.BinarySearchFunc(t.rows, sensor, func(row, sensor string) int {
		return strings.Compare(sensorOf(row), sensor)
	})
	if !isFound {
		return nil
	}
	values := make([]string, len(t.names))
	split(t.rows[place], values)
	return t.ByName(values)
}

// ByName returns the values of one of Rows that are not empty.
func (t *Table) ByName(values []string) map[string]string {
	byName := map[string]string{}
	for i, value := range values {
		if value != "" {
			byName[t.names[i]] = value
		}
	}
	return byName
}

// SensorsWith returns those that have all of some labels, each written as name:value. It is never nil.
func (t *Table) SensorsWith(labels []string) map[string]bool {
	sensors := map[string]bool{}
	var columns []int
	var wanted []string
	for _, label := range labels {
		name, value, _ := strings.Cut(label, ":")
		columns = append(columns, slices.Index(t.Names(), name))
		wanted = append(wanted, value)
	}
	if slices.Contains(columns, -1) {
		return sensors
	}
	for sensor, values := range t.Rows() {
		hasAll := true
		for i, column := range columns {
			hasAll = hasAll && values[column] == wanted[i]
		}
		if hasAll {
			sensors[sensor] = true
		}
	}
	return sensors
}

// Values returns, by name, the sorted values of each label that has at most so many.
func (t *Table) Values(most int) map[string][]string {
	seen := make([]map[string]bool, len(t.Names()))
	for i := range seen {
		seen[i] = map[string]bool{}
	}
	for _, values := range t.Rows() {
		for i, value := range values {
			if value != "" && len(seen[i]) <= most {
				seen[i][value] = true
			}
		}
	}
	byName := map[string][]string{}
	for i, name := range t.Names() {
		if len(seen[i]) > 0 && len(seen[i]) <= most {
			byName[name] = slices.Sorted(maps.Keys(seen[i]))
		}
	}
	return byName
}

// Without returns the text of the table without some sensors, and how many those are.
func (t *Table) Without(isUnwanted func(sensor string) bool) (text string, removed int) {
	if t == nil {
		return "", 0
	}
	var kept strings.Builder
	kept.WriteString(format + rowText("", t.names))
	for _, row := range t.rows {
		if isUnwanted(sensorOf(row)) {
			removed++
		} else {
			kept.WriteString(row + rowEnd)
		}
	}
	return kept.String(), removed
}

// ForEvent returns the labels that a sensor's event is delivered with, given the alert's own.
func (t *Table) ForEvent(sensor string, own record.Labels) record.Labels {
	byName := t.Of(sensor)
	if len(byName) == 0 {
		return own
	}
	for _, name := range record.BuiltInLabels {
		delete(byName, name)
	}
	for name, value := range own.Map() {
		byName[name] = value
	}
	return record.NewLabels(byName)
}
