package table

import (
	"bytes"
	"fmt"
	"math"
	"regexp"
	"slices"

	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/offline/datafile/source"
)

// Oscilloscopes and wristbands save a start and a step in place of a time for each row, and every maker does so in
// another way. Read as a table, such a file gives wrong times, and its settings as readings. So it is refused.

const (
	// mostSettings bounds the lines in which settings are looked for beside the rows.
	mostSettings = 40
	// fewestSamples is how many rows must follow the settings to show that those have ended.
	fewestSamples = 3

	stepWords = `sampl(e|ing)[ _]?(interval|period|rate|freq[a-z]*|time)|x?incr(ement)?|tinc|time[ _]?(base|interval)|` +
		`delta[ _]?[tx]|abtast[a-z]+|horizontal scale`
	remedy = "give the rows a column of times, or give --time-column none to place them one second apart"
)

var (
	statesStep = regexp.MustCompile(`(?i)\b(` + stepWords + `)\b( ?[(\[]\w+[)\]])?[\s"':=,;]+(ch\d:)?[-+.]?\d|` +
		`\bat \d+ ?hz\b|\bstart"?[,;\t]"?increment\b`)
	statesOneSecond = regexp.MustCompile(`(?i)[\s"':=,;]1([.,]0*)? ?(s|sec|second|hz)?[\s"',;]*$`)
	// A logger may state its rate too. These are what only a recording of a waveform states beside it.
	statesRecording = regexp.MustCompile(`(?i)\b(start|t0|trigger|ch\d|volt|vertical|waveform|` +
		`(record|memory) length)|\btimebase\b`)
	namesStep = regexp.MustCompile(`(?i)^(` + stepWords + `|interval|step|rate|dt)\b`)

	axisLine    = regexp.MustCompile(`(?i)^"?x(-axis)?"?[,;\t]`)
	secondsLine = regexp.MustCompile(`(?i)^"?\(?(s|sec|seconds?)\)?"?[,;\t]`)
)

// refuseWaveform returns an error for the file of an oscilloscope or a wristband whose times were not found.
func (t *Table) refuseWaveform(head []source.Line) error {
	if len(t.TimeColumns) > 0 {
		return nil
	}
	for i := 1; i < len(t.above); i++ {
		if axisLine.Match(t.above[i-1].Text) && secondsLine.Match(t.above[i].Text) && t.TimeFormat == "" {
			return fmt.Errorf("lines %d and %d name an oscilloscope's axis of seconds; give --time-column 1 to take it "+
				"as the time", t.above[i-1].Number, t.above[i].Number)
		}
	}
	if t.timing != nil {
		return nil
	}
	lines := cutLines(head, t.dialect)
	rows := lines[len(t.above):]
	hasNoCells := func(l sampleLine) bool { return len(l.cells) == 0 } // as when its first quote is not closed
	if line := startAboveRate(slices.DeleteFunc(slices.Clone(lines), hasNoCells)); line != nil {
		return fmt.Errorf("line %d holds a start time, as a wristband writes above its sample rate and its values, "+
			"and no row has a time of its own; take those lines out, and %s", line.Number, remedy)
	}
	if line := t.settingsBeside(rows); line != nil {
		return fmt.Errorf("line %d has an oscilloscope's settings beside the samples, and no column is named as the "+
			"time; take the settings out and add a header with a time column, or give --time-column and --column",
			line.Number)
	}
	if line := statedStep(lines[:min(len(lines), len(t.above)+mostSettings)]); line != nil {
		return fmt.Errorf("line %d gives the time as a sample interval or rate (%s), as an oscilloscope or a wristband "+
			"does, and that is not read; %s", line.Number, report.Quote(line.Text), remedy)
	}
	return nil
}

// statedStep returns the line that says how far apart the samples of a recording are, unless that is a second.
func statedStep(lines []sampleLine) *sampleLine {
	isRecording := slices.ContainsFunc(lines, func(l sampleLine) bool { return statesRecording.Match(l.Text) })
	for i := range lines {
		if text := lines[i].Text; isRecording && statesStep.Match(text) && !statesOneSecond.Match(text) {
			return &lines[i]
		}
	}
	return nil
}

// startAboveRate returns the first line with data if that is a time, and the lines below it hold only small numbers.
func startAboveRate(lines []sampleLine) *sampleLine {
	const (
		largestSample = 1e7
		faultCode     = math.MaxInt32 // It has the size of a Unix time.
	)
	at := slices.IndexFunc(lines, func(l sampleLine) bool { return l.hasData() })
	if at < 0 || len(lines)-at <= fewestSamples || lines[at].kinds[0] != timeCell {
		return nil
	}
	var numbers number.Parser
	for _, line := range lines[at+1:] {
		if line.kinds[0] == timeCell || numbers.Scan(line.cells[0]).IsNumber() && numbers.Value() > largestSample {
			return nil
		}
	}
	if numbers.Scan(lines[at].cells[0]).IsNumber() {
		if numbers.Value() == faultCode {
			return nil
		}
		return &lines[at]
	}
	// A date in words is as often a title, so the line below it must look like a rate, and unlike the next.
	rate := lines[at+1]
	isWhole := numbers.Scan(rate.cells[0]).IsNumber() && numbers.Value() >= 1 && math.Mod(numbers.Value(), 1) == 0
	differs := func(cell []byte) bool { return !bytes.Equal(cell, rate.cells[0]) }
	if !isWhole || slices.ContainsFunc(rate.cells, differs) || bytes.Equal(rate.Text, lines[at+2].Text) {
		return nil
	}
	return &lines[at]
}

// settingsBeside returns the first row that has a setting in a column which is empty after the first rows.
func (t *Table) settingsBeside(rows []sampleLine) *sampleLine {
	for column, name := range t.header {
		end := filledRows(rows, column)
		if end == 0 || end > mostSettings || len(rows)-end < fewestSamples {
			continue
		}
		// A start and a step may stand in the row of units, or in the first row under their names.
		first := &rows[0]
		isInUnits := first.count[textCell] > 0 && rows[1].count[textCell] == 0
		if end == 1 && first.kinds[column] == numberCell && (isInUnits || namesStep.MatchString(name)) {
			return first
		}
		if t.headerLine == 0 && (holdsSettings(rows, column, column-1) || holdsSettings(rows, column, column+1)) {
			return first
		}
	}
	return nil
}

// filledRows returns the number of rows up to the last that has something in a column.
func filledRows(rows []sampleLine, column int) int {
	for i, row := range slices.Backward(rows) {
		if column < len(row.cells) && len(row.cells[column]) > 0 {
			return i + 1
		}
	}
	return 0
}

// holdsSettings reports whether several numbers of a column have labels of their own in another, which ends as early.
func holdsSettings(rows []sampleLine, values, labels int) bool {
	if labels < 0 || filledRows(rows, labels) > len(rows)-fewestSamples {
		return false
	}
	names := map[string]bool{}
	for _, row := range rows {
		if max(values, labels) < len(row.cells) && row.kinds[values] == numberCell && row.kinds[labels] == textCell {
			names[string(row.cells[labels])] = true
		}
	}
	return len(names) > 1
}
