package checker

import (
	"bytes"
	"fmt"
	"slices"

	"fleetfilter/internal/record"
)

// Results returns the JSON of the results in the output.
func (e *Evidence) Results() (lines [][]byte) {
	for _, r := range e.Output {
		if r.kind == record.ResultKind {
			lines = append(lines, r.JSON)
		}
	}
	return lines
}

// CheckCopy wants a subscriber's file to have each result once, and each series in order.
func (e *Evidence) CheckCopy(file []byte) error {
	got := bySeries(bytes.Split(bytes.TrimSuffix(file, []byte("\n")), []byte("\n")))
	want := bySeries(e.Results())
	for name, lines := range want {
		if !slices.EqualFunc(got[name], lines, bytes.Equal) {
			return fmt.Errorf("the subscriber's %d results of %s are not the stream's %d", len(got[name]), name, len(lines))
		}
	}
	if len(got) != len(want) {
		return fmt.Errorf("the subscriber has %d series, and the stream %d", len(got), len(want))
	}
	return nil
}

// Latest returns the JSON of each series' last result that is neither late nor a duplicate.
func (e *Evidence) Latest() map[record.Name]string {
	latest := map[record.Name]string{}
	for _, line := range e.Results() {
		if r, _ := record.ParseResult(line); r.Status != record.Late && r.Status != record.Duplicate {
			latest[record.Name{Sensor: r.Sensor, Field: r.Field}] = string(line)
		}
	}
	return latest
}

func bySeries(lines [][]byte) map[record.Name][][]byte {
	series := map[record.Name][][]byte{}
	for _, line := range lines {
		r, _ := record.ParseResult(line) // A line that is no result counts as the series with no name.
		name := record.Name{Sensor: r.Sensor, Field: r.Field}
		series[name] = append(series[name], line)
	}
	return series
}
