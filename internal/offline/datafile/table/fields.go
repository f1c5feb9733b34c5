package table

import (
	"fmt"
	"slices"
	"strings"

	"fleetfilter/internal/decode/meter"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/record"
)

// field is a column of readings.
type field struct {
	column int
	name   string
	mark   number.Shape // Point or Comma; NotNumber if the column has both
	unit   string       // that its numbers may have after them
}

func (t *Table) isTime(i int) bool { return t.timing != nil && slices.Contains(t.timing.Columns, i) }

// isFree reports whether a column is neither the time nor picked by --column.
func (t *Table) isFree(i int) bool { return !t.isTime(i) && !slices.Contains(t.picked, i) }

func (t *Table) columnNamed(name string) int {
	return slices.IndexFunc(t.header, func(h string) bool { return strings.EqualFold(h, name) })
}

// valueColumn returns the column whose field is empty, or -1.
func (t *Table) valueColumn() int {
	for _, name := range naming.ValueNames {
		if i := t.columnNamed(name); i >= 0 {
			return i
		}
	}
	return -1
}

// chooseFields decides which columns hold readings, and says which are left out.
func (t *Table) chooseFields() error {
	variance := t.columnNamed("variance")
	if t.columnNamed("value") < 0 || variance >= 0 && !t.isFree(variance) {
		variance = -1
	}
	all := t.readingColumns(variance)
	columns := all
	if len(t.picked) > 0 {
		columns = t.picked
	}
	if len(columns) == 0 {
		return fmt.Errorf("%w: none of the columns %s holds numbers; give --column, --delimiter or --header-line",
			report.ErrNoReadings, report.QuoteAll(t.names))
	}
	for _, i := range columns {
		f, err := t.newField(i)
		if err != nil {
			return err
		}
		if i == t.valueColumn() || t.headerLine == 0 && len(all) == 1 && all[0] == i && !t.hasNumberLabels() {
			f.name = ""
		}
		t.fields = append(t.fields, f)
	}
	if variance >= 0 {
		f, err := t.newField(variance)
		t.variance = &f
		return err
	}
	return nil
}

func (t *Table) readingColumns(variance int) (columns []int) {
	var texts, switches, blanks, others []string
	for i := range t.header {
		c := &t.found.columns[i]
		switch {
		case t.isTime(i) || i == variance || slices.Contains(t.found.series.keys, i):
		case i == t.valueColumn() && c.mayHoldValues():
			columns = append(columns, i)
		case c.numbers()+c.shapes[number.NotNumber] == 0:
			if t.header[i] != "" {
				blanks = append(blanks, t.names[i])
			}
		case c.holdsLabels() && t.words[i].holdsOnlySwitches():
			switches = append(switches, t.names[i])
		case c.holdsLabels():
			texts = append(texts, t.names[i])
		case t.words[i].switches == 0 && t.isBookkeeping(i):
			others = append(others, t.names[i])
		default:
			columns = append(columns, i)
		}
	}
	if len(t.picked) == 0 {
		t.noteLeftOut("text", texts)
		t.noteLeftOut("words that `switches: true` in an input rule reads as 1 or 0", switches)
		t.noteLeftOut("no values", blanks)
		t.noteLeftOut("row numbers, ids or other times", others)
	}
	return columns
}

func (t *Table) noteLeftOut(what string, names []string) {
	if len(names) > 0 {
		t.report.Note("left out columns that hold %s: %s", what, report.QuoteAll(names))
	}
}

// isBookkeeping reports whether a column of numbers holds row numbers, ids or a second time, and so no readings.
func (t *Table) isBookkeeping(i int) bool {
	c := &t.found.columns[i]
	name := t.header[i]
	isUnnamed := name == "" && t.headerLine > 0 && !t.isWidened
	switch {
	case meter.NamingOf(name) == meter.Number:
		return true
	case t.isOnlyNumberColumn(i):
		return false
	case t.timing != nil && (t.samples[i].IsNumericTime() || t.samples[i].IsPassedOver()):
		return true
	case t.holdsNumberLabels(i):
		return true
	case !c.isWhole():
		return false
	case i == t.influxTableColumn():
		return true
	case naming.IsID(name) || name == "#" || isUnnamed && i == 0:
		return true
	case naming.CounterNames[naming.Key(name)] || isUnnamed:
		// The name is not enough, since NO is also a gas.
		return c.counter.isRough() || c.counter.count == 1
	}
	return i == 0 && c.counter.isPlain()
}

func (t *Table) isOnlyNumberColumn(i int) bool {
	for other := range t.header {
		if other != i && t.found.columns[other].numbers() > 0 && !slices.Contains(t.found.series.keys, other) {
			return false
		}
	}
	return true
}

func (t *Table) newField(i int) (field, error) {
	c := &t.found.columns[i]
	f := field{column: i, name: t.names[i]}
	if len(f.name) > record.MaxName {
		return f, fmt.Errorf("column %d: %w", i+1, naming.ErrLongName)
	}
	if t.isTime(i) || slices.Contains(t.found.series.keys, i) {
		return f, fmt.Errorf("--column %s holds the time or names the sensor, so it has no readings",
			report.Quote(f.name))
	}
	if 2*c.withUnit > c.numbers() {
		f.unit = c.unit
	}
	var err error
	f.mark, err = t.decimalMark(c)
	return f, err
}
