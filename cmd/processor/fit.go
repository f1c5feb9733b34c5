package main

import (
	"github.com/spf13/cobra"

	"fleetfilter/internal/offline/fitting"
	"fleetfilter/internal/offline/input"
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
			return fitting.PrintAll(file, asJSON)
		},
	}
	addFileFlags(cmd, &in)
	cmd.Flags().BoolVar(&asJSON, "json", false, "print a line of JSON per series")
	return cmd
}
