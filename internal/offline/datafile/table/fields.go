package table

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/naming"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/record"
)

// field is a column of readings.
type field struct {
	column int
	name   string
	mark   number.Shape // point or comma; notNumber if the column has both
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

// chooseFields settles which columns hold readings, and says which are left out.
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
		return fmt.Errorf("%w: none of the columns %s holds numbers; give --column, --delimiter or --header-line", report.ErrNoReadings, report.QuoteAll(t.names))
	}
	for _, i := range columns {
		f, err := t.newField(i)
		if err != nil {
			return err
		}
		if i == t.valueColumn() || t.headerLine == 0 && len(all) == 1 && all[0] == i {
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
	var texts, blanks, others []string
	for i := range t.header {
		c := &t.found.columns[i]
		switch {
		case t.isTime(i) || i == variance || slices.Contains(t.found.series.keys, i):
		case i == t.valueColumn() && c.numbers()+c.shapes[number.Missing] > 0 && (c.numbers() > 0 || c.shapes[number.NotNumber] == 0):
			columns = append(columns, i)
		case c.numbers()+c.shapes[number.NotNumber] == 0:
			if t.header[i] != "" {
				blanks = append(blanks, t.names[i])
			}
		case c.numbers() == 0 || c.shapes[number.NotNumber] > c.numbers() && c.labelChange > c.numbers():
			texts = append(texts, t.names[i])
		case t.isBookkeeping(i):
			others = append(others, t.names[i])
		default:
			columns = append(columns, i)
		}
	}
	if len(t.picked) == 0 {
		t.noteLeftOut("text", texts)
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

// isBookkeeping reports whether a column of numbers holds no readings. The only such column always does.
func (t *Table) isBookkeeping(i int) bool {
	c := &t.found.columns[i]
	key := naming.Key(t.header[i])
	words := naming.Words(t.header[i])
	alone := true
	for other := range t.header {
		alone = alone && (other == i || t.found.columns[other].numbers() == 0 || slices.Contains(t.found.series.keys, other))
	}
	switch {
	case alone:
		return false
	case t.timing != nil && t.samples[i].IsNumericTime():
		return true
	case !c.isWhole():
		return false
	case key == "id" || len(words) > 1 && words[len(words)-1] == "id" || t.header[i] == "#" || t.header[i] == "" && i == 0 && t.headerLine > 0:
		return true
	case naming.RowNames[key] || naming.CountNames[key] || t.header[i] == "" && t.headerLine > 0: // NO is also a gas
		return c.counter.isRough() || c.counter.count == 1
	}
	return i == 0 && c.counter.isPlain()
}

func (t *Table) newField(i int) (field, error) {
	c := &t.found.columns[i]
	f := field{column: i, name: t.names[i]}
	if len(f.name) > record.MaxName {
		return f, fmt.Errorf("column %d: %w", i+1, naming.ErrLongName)
	}
	if t.isTime(i) || slices.Contains(t.found.series.keys, i) {
		return f, fmt.Errorf("--column %s holds the time or names the sensor, so it has no readings", report.Quote(f.name))
	}
	if 2*c.withUnit > c.numbers() {
		f.unit = c.unit
	}
	var err error
	f.mark, err = t.decimalMark(c)
	return f, err
}

// decimalMark goes by the column's own numbers, then by those of the whole table, then by the delimiter.
func (t *Table) decimalMark(c *census) (number.Shape, error) {
	if t.Decimal != "" {
		return map[string]number.Shape{"point": number.Point, "comma": number.Comma}[t.Decimal], nil
	}
	points := c.shapes[number.Point]
	commas := c.shapes[number.Comma]
	if points+commas == 0 && c.doubtful != "" {
		for i := range t.found.columns {
			if other := &t.found.columns[i]; other.numbers() > other.shapes[number.NotNumber] {
				points += other.shapes[number.Point]
				commas += other.shapes[number.Comma]
			}
		}
	}
	switch onlyPoints := c.shapes[number.CommaOrGap] == 0; {
	case points > 100*commas:
		return number.Point, nil
	case commas > 100*points:
		return number.Comma, nil
	case c.doubtful == "" || c.shapes[number.Point] > 0:
		return number.NotNumber, nil
	case onlyPoints && (t.src.FromSheet || t.delimiter != ';' && (!c.hundreds || t.delimiter == ',')):
		return number.Point, nil
	case c.shapes[number.PointOrGap] == 0 && t.delimiter == ';' && !c.hundreds:
		return number.Comma, nil
	}
	return 0, fmt.Errorf("%s could have a decimal mark or a thousands mark, and no other number tells; give --decimal point or --decimal comma", c.doubtful)
}

// value reads one of the field's cells. A missing value is NaN.
func (t *Table) value(f *field, cell []byte) (v float64, problem string) {
	s := t.numbers.Scan(cell)
	switch {
	case s == number.Missing:
		return math.NaN(), ""
	case s == number.NotNumber || len(t.numbers.Unit) > 0 && f.unit == "":
		problem = "is not a number"
	case len(t.numbers.Unit) > 0 && string(t.numbers.Unit) != f.unit:
		problem = "is not in " + f.unit + ", as the others are"
	case s >= number.PointOrGap && f.mark == number.NotNumber:
		problem = "is in doubt, since the column has both decimal marks; give --decimal"
	case (s == number.Point || s == number.Comma) && s != f.mark && t.Decimal != "":
		problem = "does not fit --decimal " + t.Decimal
	default:
		v = t.numbers.ValueWith(s, f.mark)
		if math.IsInf(v, 0) {
			v = math.NaN()
		}
		return v, ""
	}
	return 0, fmt.Sprintf("%s in column %s %s", report.Quote(cell), report.Quote(t.names[f.column]), problem)
}
