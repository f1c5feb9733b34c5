package table

import (
	"fmt"
	"math"

	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/report"
)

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
	case onlyPoints && (t.src.IsConverted || t.delimiter != ';' && (!c.hundreds || t.delimiter == ',')):
		return number.Point, nil
	case c.shapes[number.PointOrGap] == 0 && t.delimiter == ';' && !c.hundreds:
		return number.Comma, nil
	}
	return 0, fmt.Errorf("%s could have a decimal mark or a thousands mark, and no other number tells; "+
		"give --decimal point or --decimal comma", c.doubtful)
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
	case s.IsInDoubt() && f.mark == number.NotNumber:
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
