package main

import (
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
	out := resultcsv.NewWriter(os.Stdout)
	if f.smooth || f.plot != "" {
		return errors.Join(f.whole(path, out), out.Flush())
	}
	return errors.Join(f.filter(path, func(_ *record.Reading, r *record.Result) error {
		return out.Write(r)
	}), out.Flush())
}

// filter runs a file through the same fleet that a worker uses.
func (in *input) filter(path string, emit func(*record.Reading, *record.Result) error) error {
	set, err := in.rules()
	if err != nil {
		return err
	}
	series := fleet.New(fleet.Settings{Rules: set})
	var result record.Result
	return in.read(path, func(r *record.Reading) error {
		series.Apply(r, &result)
		return emit(r, &result)
	})
}

// gather filters a whole file into memory.
func (in *input) gather(path string) (*hindsight.File, error) {
	set, err := in.rules()
	if err != nil {
		return nil, err
	}
	file := hindsight.NewFile(set)
	return file, in.filter(path, func(r *record.Reading, result *record.Result) error {
		file.Add(r, result)
		return nil
	})
}

func (f *filterFlags) whole(path string, out *resultcsv.Writer) error {
	file, err := f.gather(path)
	if err != nil {
		return err
	}
	if f.plot != "" && len(file.Series) > plot.MaxCharts {
		return fmt.Errorf("the file has %d series, and a picture holds %d; choose with --column",
			len(file.Series), plot.MaxCharts)
	}
	var charts []plot.Chart
	for _, s := range file.Series {
		chart := plot.Chart{Title: s.Name(), Results: s.Results}
		if f.compare {
			chart.Others, err = compare(s)
			if err != nil {
				return err
			}
		}
		if f.smooth {
			fmt.Fprint(os.Stderr, s.Smooth())
		}
		charts = append(charts, chart)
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
