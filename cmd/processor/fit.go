package main

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"fleetfilter/internal/offline/fitting"
	"fleetfilter/internal/offline/input"
	"fleetfilter/internal/record"
)

func fitCommand() *cobra.Command {
	var in input.Reader
	var asJSON bool
	cmd := &cobra.Command{
		Use: "fit FILE", Short: "Find each series' maximum-likelihood q and r, and what auto learns",
		Args:    oneArgument("one file, or - for standard input"),
		Example: "  processor fit boiler.csv > rules.yaml\n  processor fit --json --column temp boiler.csv",
		RunE: func(_ *cobra.Command, args []string) error {
			file, err := in.Survey(args[0])
			if err != nil {
				return err
			}
			fitted := 0
			for _, s := range file.Series {
				fit, err := s.Fit()
				if err != nil {
					fmt.Fprintf(os.Stderr, "%q is left out: %v\n", record.SeriesName(s.Sensor, s.Field), err)
					continue
				}
				fitted++
				if fitted == 1 && !asJSON {
					fmt.Println("rules:")
				}
				if err := fitting.Describe(s, fit).Print(s, asJSON); err != nil {
					return err
				}
			}
			if fitted == 0 {
				return errors.New("no series can be fitted")
			}
			return nil
		},
	}
	addFileFlags(cmd, &in)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a line of JSON per series")
	return cmd
}
