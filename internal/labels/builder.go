package labels

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"fleetfilter/internal/record"
)

// SensorColumn names the column of the sensors.
const SensorColumn = "sensor"

const (
	mostNames    = 64
	longestName  = 128
	mostRowBytes = 1024 // Every event of the sensor carries them.
	mostBytes    = 256 << 20
)

// Builder makes a table from the rows of a file.
type Builder struct {
	header       []string
	sensorColumn int
	rows         []builtRow
	bytes        int
}

type builtRow struct {
	sensor, text string
	line         int
}

// NewBuilder takes the names of the columns, one of which must be that of the sensors, in any case.
func NewBuilder(header []string) (*Builder, error) {
	b := &Builder{header: slices.Clone(header)}
	b.sensorColumn = slices.IndexFunc(header, func(name string) bool { return strings.EqualFold(name, SensorColumn) })
	if b.sensorColumn < 0 {
		return nil, errors.New("no column is named " + SensorColumn)
	}
	for i, name := range header {
		switch {
		case name != "" && slices.Index(header, name) < i:
			return nil, fmt.Errorf("two columns are named %q", name)
		case strings.Contains(name, ":") || len(name) > longestName:
			return nil, fmt.Errorf("the name %.40q must have no colon, and at most %d bytes", name, longestName)
		}
	}
	if len(b.labelCells(header)) > mostNames {
		return nil, fmt.Errorf("there are more than %d columns of labels", mostNames)
	}
	return b, nil
}

// labelCells returns a row's cells in the columns of labels. A short row's last ones are empty.
func (b *Builder) labelCells(cells []string) (values []string) {
	for i, name := range b.header {
		switch {
		case name == "" || i == b.sensorColumn:
		case i < len(cells):
			values = append(values, cells[i])
		default:
			values = append(values, "")
		}
	}
	return values
}

// Add takes a row, whose cells are UTF-8.
func (b *Builder) Add(line int, cells []string) error {
	for i, cell := range cells {
		if cell != "" && (i >= len(b.header) || b.header[i] == "") {
			return fmt.Errorf("%.40q is in column %d, which has no name", cell, i+1)
		}
	}
	if b.sensorColumn >= len(cells) || cells[b.sensorColumn] == "" {
		return errors.New("the row names no sensor")
	}
	sensor := cells[b.sensorColumn]
	text := rowText(sensor, b.labelCells(cells))
	b.bytes += len(text)
	switch {
	case len(sensor) > record.MaxName:
		return fmt.Errorf("the sensor's name is longer than %d bytes", record.MaxName)
	case len(text)-len(sensor) > mostRowBytes:
		return fmt.Errorf("the sensor's labels have more than %d bytes", mostRowBytes)
	case b.bytes > mostBytes:
		return fmt.Errorf("the labels have more than %d MB in all", mostBytes>>20)
	}
	b.rows = append(b.rows, builtRow{sensor: text[:len(sensor)], text: text, line: line})
	return nil
}

func rowText(sensor string, values []string) string {
	return strings.Join(append([]string{sensor}, values...), cellEnd) + rowEnd
}

// Text returns the table as it is stored, and how many sensors it has. A sensor may come twice only with the same labels.
func (b *Builder) Text() (text string, sensors int, err error) {
	slices.SortStableFunc(b.rows, func(x, y builtRow) int { return strings.Compare(x.sensor, y.sensor) })
	var all strings.Builder
	all.Grow(b.bytes)
	all.WriteString(format + rowText("", b.labelCells(b.header)))
	for i, row := range b.rows {
		if i == 0 || row.sensor != b.rows[i-1].sensor {
			all.WriteString(row.text)
			sensors++
		} else if before := b.rows[i-1]; row.text != before.text {
			return "", 0, fmt.Errorf("lines %d and %d give the sensor %q different labels", before.line, row.line, row.sensor)
		}
	}
	return all.String(), sensors, nil
}
