package main

import (
	"bufio"
	"errors"
	"fmt"
	"maps"
	"os"

	"github.com/spf13/cobra"

	"fleetfilter/internal/fleet"
	"fleetfilter/internal/offline/hindsight"
	"fleetfilter/internal/offline/plot"
	"fleetfilter/internal/record"
	"fleetfilter/internal/resultcsv"
)

type filterFlags struct {
	input
	smooth, compare bool
	plot            string
	eventsFile      string
}

func filterCommand() *cobra.Command {
	var f filterFlags
	cmd := &cobra.Command{
		Use: "filter FILE", Short: "Filter a file with no server, and print CSV",
		Args: oneArgument("one file, or - for standard input"),
		Example: "  processor filter boiler.csv\n  processor filter --rules rules.yaml --column temp --plot " +
			"temp.png --compare boiler.csv",
		RunE: func(_ *cobra.Command, args []string) error { return f.run(args[0]) },
	}
	f.flags(cmd)
	cmd.Flags().BoolVar(&f.smooth, "smooth", false, "estimate each point from all readings, later ones too")
	cmd.Flags().StringVar(&f.plot, "plot", "", "also draw a picture into this .png or .svg file")
	cmd.Flags().StringVar(&f.eventsFile, "events", "", "also write the events into this file, as JSON lines")
	cmd.Flags().BoolVar(&f.compare, "compare", false, "add to the picture the same filter with q/10, 10q and q = 0")
	return cmd
}

func (f *filterFlags) run(path string) error {
	if f.compare && f.plot == "" {
		return errors.New("--compare needs --plot")
	}
	if f.plot != "" {
		if err := plot.CheckName(f.plot); err != nil {
			return err
		}
	}
	if f.eventsFile == "" {
		return f.print(path)
	}
	if isSameFile(f.eventsFile, path) || isSameFile(f.eventsFile, f.rulesFile) {
		return errors.New("--events names the file to write, and that is one which is to be read")
	}
	file, err := os.Create(f.eventsFile)
	if err != nil {
		return fmt.Errorf("--events: %w", err)
	}
	f.events = bufio.NewWriter(file)
	return errors.Join(f.print(path), f.events.Flush(), file.Close())
}

func isSameFile(a, b string) bool {
	first, firstErr := os.Stat(a)
	second, secondErr := os.Stat(b)
	return firstErr == nil && secondErr == nil && os.SameFile(first, second)
}

func (f *filterFlags) print(path string) error {
	out := resultcsv.NewWriter(os.Stdout)
	if f.smooth || f.plot != "" {
		return errors.Join(f.whole(path, out), out.Flush())
	}
	set, err := f.rules()
	if err != nil {
		return err
	}
	series := fleet.New(fleet.Settings{Rules: set, HasEvents: f.events != nil})
	return errors.Join(f.filter(path, series, func(_ *record.Reading, r *record.Result) error {
		return out.Write(r)
	}), out.Flush())
}

// filter runs a file through the same fleet that a worker uses. The reading of a derived result is nil.
func (in *input) filter(path string, series *fleet.Fleet, emit func(*record.Reading, *record.Result) error) error {
	rejected := 0
	err := in.read(path, func(row []record.Reading) (err error) {
		series.ProcessRow(row, func(r *record.Record) {
			switch place := int(r.Origin().Idx); {
			case err != nil:
			case r.Kind == record.EventKind:
				_, err = in.events.Write(append(r.AppendJSON(nil), '\n'))
			case r.Kind == record.RejectionKind:
				rejected++
				fmt.Fprintf(os.Stderr, "%s: %s: %q\n", path, r.Rejection.Reason, r.Rejection.Payload)
			case place < len(row):
				err = emit(&row[place], &r.Result)
			default:
				err = emit(nil, &r.Result)
			}
		})
		return err
	})
	if err != nil {
		return err
	}
	for _, name := range series.IdleGroups() {
		fmt.Fprintf(os.Stderr, "%s: the group %q has had none of its readings\n", path, name)
	}
	if rejected > 0 && in.strict {
		return fmt.Errorf("%s: %d rejections", path, rejected)
	}
	return nil
}

// gather filters a whole file into memory.
func (in *input) gather(path string) (*hindsight.File, error) {
	set, err := in.rules()
	if err != nil {
		return nil, err
	}
	file := hindsight.NewFile(fleet.Settings{Rules: set, HasEvents: in.events != nil})
	return file, in.filter(path, file.Fleet, func(r *record.Reading, result *record.Result) error {
		file.Add(r, result)
		return nil
	})
}

func (f *filterFlags) whole(path string, out *resultcsv.Writer) error {
	file, err := f.gather(path)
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
		if hasChart && f.compare && s.Rule.Group == nil {
			chart.Others, err = compare(s)
			if err != nil {
				return err
			}
		}
		if f.smooth {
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
	if f.plot == "" {
		return nil
	}
	return plot.Save(f.plot, charts...)
}

// seriesToDraw returns all series, or only those of groups if a picture has no room for more.
func (f *filterFlags) seriesToDraw(file *hindsight.File) (map[*hindsight.Series]bool, error) {
	drawn := map[*hindsight.Series]bool{}
	if f.plot == "" {
		return drawn, nil
	}
	for _, s := range file.Series {
		if len(file.Series) <= plot.MaxCharts || s.Rule.Group != nil {
			drawn[s] = true
		}
	}
	if len(drawn) == 0 || len(drawn) > plot.MaxCharts {
		return nil, fmt.Errorf("the file has %d series, and a picture holds %d; choose with --column",
			len(file.Series), plot.MaxCharts)
	}
	return drawn, nil
}

func compare(s *hindsight.Series) (lines []plot.Line, err error) {
	spec, err := s.SpecWithQ()
	if err != nil {
		return nil, fmt.Errorf("--compare: %s: %w", s.Name(), err)
	}
	for i, factor := range []float64{0.1, 10, 0} {
		other := spec
		other.Parameters = maps.Clone(spec.Parameters)
		other.Parameters["q"] *= factor
		if _, hasSlope := other.Parameters["q_slope"]; hasSlope {
			other.Parameters["q_slope"] *= factor
		}
		label := fmt.Sprintf("%s, q = %.3g", [...]string{"sleepy", "jumpy", "frozen"}[i], other.Parameters["q"])
		lines = append(lines, plot.Line{Label: label, Results: s.Refilter(other)})
	}
	return lines, nil
}
