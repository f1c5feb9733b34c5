package main

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"fleetfilter/internal/offline/datafile"
	"fleetfilter/internal/operate"
	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
)

func labelsCommand() *cobra.Command {
	options := datafile.Options{Notice: func(line string) { fmt.Fprintln(os.Stderr, line) }}
	cmd := &cobra.Command{
		Use: "labels [FILE]", Short: "Store the sensors' labels, such as their rooms, or print them",
		Args: cobra.MaximumNArgs(1),
		Long: "Replace all labels by those of a table, which has a column `sensor` and one for each label.\n" +
			"With no file, print the labels as CSV.",
		Example: "  processor labels sensors.xlsx\n  processor labels > sensors.csv",
		RunE: online(func(ctx context.Context, s *settings.Settings, args []string) error {
			if len(args) == 1 {
				return operate.StoreLabels(ctx, s, args[0], options, os.Stdout)
			}
			store, err := servers.Connect(ctx, s)
			if err != nil {
				return err
			}
			return operate.PrintLabels(ctx, store, os.Stdout)
		}),
	}
	cmd.Flags().StringVar(&options.Sheet, "sheet", "", "the `name` or position of a workbook's sheet")
	cmd.Flags().StringVar(&options.Encoding, "encoding", "", "the text's encoding, by `name`, such as windows-1251")
	return cmd
}
