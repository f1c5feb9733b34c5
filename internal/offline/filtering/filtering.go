// Package filtering filters a file with no server, and writes its results, its events and a picture.
package filtering

import (
	"bufio"
	"errors"
	"fmt"
	"os"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/offline/input"
	"fleetfilter/internal/offline/plot"
	"fleetfilter/internal/record"
	"fleetfilter/internal/resultcsv"
)

// Job is what `processor filter` is asked to do with a file.
type Job struct {
	input.Reader
	Smooth, Compare bool
	Plot            string
	EventsFile      string
}

// Run filters a file, and writes the results to standard output.
func (f *Job) Run(path string) error {
	if f.Compare && f.Plot == "" {
		return errors.New("--compare needs --plot")
	}
	if f.Plot != "" {
		if err := plot.CheckName(f.Plot); err != nil {
			return err
		}
	}
	if f.EventsFile == "" {
		return f.print(path)
	}
	if isSameFile(f.EventsFile, path) || isSameFile(f.EventsFile, f.RulesFile) {
		return errors.New("--events names the file to write, and that is one which is to be read")
	}
	file, err := os.Create(f.EventsFile)
	if err != nil {
		return fmt.Errorf("--events: %w", err)
	}
	f.Events = bufio.NewWriter(file)
	return errors.Join(f.print(path), f.Events.Flush(), file.Close())
}

func isSameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

func (f *Job) print(path string) error {
	set, err := f.Rules()
	if err != nil {
		return err
	}
	out := resultcsv.NewWriter(os.Stdout, set.HasUnits())
	if f.Smooth || f.Plot != "" {
		return errors.Join(f.whole(path, out), out.Flush())
	}
	series := fleet.New(fleet.Settings{Rules: set, HasEvents: f.Events != nil})
	return errors.Join(f.Filter(path, series, func(_ *record.Reading, r *record.Result) error {
		return out.Write(r)
	}), out.Flush())
}

func (f *Job) whole(path string, out *resultcsv.Writer) error {
	file, err := f.Gather(path)
	if err != nil {
		return err
	}
	drawn, err := f.seriesToDraw(file)
	if err != nil {
		return err
	}
	var charts []plot.Chart
	for _, s := range file.Series {
		var chart plot.Chart
		hasChart := drawn[s]
		if hasChart {
			chart, hasChart = plot.ChartOf(s, file)
		}
		if hasChart && f.Compare && s.Rule.Group == nil {
			chart.Others, err = compare(s)
			if err != nil {
				return err
			}
		}
		if f.Smooth {
			fmt.Fprint(os.Stderr, s.Smooth())
		}
		if hasChart {
			charts = append(charts, chart)
		}
	}
	for r := range file.Results() {
		if err := out.Write(r); err != nil {
			return err
		}
	}
	if f.Plot == "" {
		return nil
	}
	return plot.Save(f.Plot, charts...)
}
