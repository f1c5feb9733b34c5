package table

import (
	"slices"

	"fleetfilter/internal/decode/number"
)

// Words such as "on" become 1 and 0 as the rows are read, so that all else takes them as the numbers that they stand for.

// wordCensus counts the cells of a column that are not missing, in the first rows.
type wordCensus struct{ numbers, switches, others int }

// mayHoldSwitches is false for a column of names, in which "NO" may be a country.
func (c wordCensus) mayHoldSwitches() bool { return c.others <= c.numbers+c.switches }

func (c wordCensus) holdsOnlySwitches() bool { return c.switches > 0 && c.others == 0 }

func (t *Table) countWords() error {
	const sampled = 1000
	t.words = make([]wordCensus, len(t.header))
	return t.visitRows(sampled, func(cells [][]byte) {
		for i, cell := range cells {
			_, isSwitch := number.Switch(cell)
			switch shape := t.numbers.Scan(cell); {
			case isSwitch:
				t.words[i].switches++
			case shape == number.NotNumber:
				t.words[i].others++
			case shape != number.Missing:
				t.words[i].numbers++
			}
		}
	})
}

// surveyWithSwitches reads such words as numbers if the rules say so for any of the table's sensors.
func (t *Table) surveyWithSwitches() (err error) {
	if err := t.countWords(); err != nil {
		return err
	}
	for i, census := range t.words {
		if t.ReadsSwitches != nil && census.mayHoldSwitches() && !t.isTime(i) {
			t.switchColumns = append(t.switchColumns, i)
		}
	}
	t.found, err = t.surveySeries()
	if len(t.switchColumns) == 0 || err == nil && t.hasSensorWithSwitches() {
		return err
	}
	t.switchColumns = nil
	t.found, err = t.surveySeries()
	return err
}

func (t *Table) hasSensorWithSwitches() bool {
	sensors := t.found.series.sensors()
	return slices.ContainsFunc(t.found.series.labels, func(label string) bool {
		names := t.nameSeries(label, sensors)
		return names.problem == nil && t.ReadsSwitches(names.sensor)
	})
}

var switchDigits = [...][]byte{[]byte("0"), []byte("1")}

// readSwitches replaces the words in the row's cells.
func (r *rowReader) readSwitches() {
	for _, i := range r.switchColumns {
		v, isSwitch := number.Switch(r.cells[i])
		r.isSwitch[i] = isSwitch
		if isSwitch {
			r.cells[i] = switchDigits[int(v)]
		}
	}
}
