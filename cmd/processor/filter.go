package main

import (
	"github.com/spf13/cobra"

	"fleetfilter/internal/offline/filtering"
)

func filterCommand() *cobra.Command {
	var f filtering.Job
	cmd := &cobra.Command{
		Use: "filter FILE", Short: "Filter a file with no server, and print CSV",
		Args: oneArgument("one file, or - for standard input"),
		Example: "  processor filter boiler.csv\n  processor filter --rules rules.yaml --column temp --plot " +
			"temp.png --compare boiler.csv",
		RunE: func(_ *cobra.Command, args []string) error { return f.Run(args[0]) },
	}
	addFileFlags(cmd, &f.Reader)
	cmd.Flags().BoolVar(&f.Smooth, "smooth", false, "estimate each point from all readings, later ones too")
	cmd.Flags().StringVar(&f.Plot, "plot", "", "also draw a picture into this .png or .svg file")
	cmd.Flags().StringVar(&f.EventsFile, "events", "", "also write the events into this file, as JSON lines")
	cmd.Flags().BoolVar(&f.Compare, "compare", false, "add to the picture the same filter with q/10, 10q and q = 0")
	return cmd
}
