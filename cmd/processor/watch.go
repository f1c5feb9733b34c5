package main

import (
	"context"
	"os"

	"github.com/spf13/cobra"

	"fleetfilter/client"
	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/tail"
)

func watchCommand() *cobra.Command {
	printer := tail.Printer{Out: os.Stdout, Notices: os.Stderr}
	cmd := &cobra.Command{
		Use: "watch PATTERN", Short: "Print the latest results of the matching series, and then all that follow",
		Args:    oneArgument("one pattern, in quotes"),
		Example: "  processor watch 'plant1.>'\n  processor watch --once --json '*.temp'",
		RunE: online(func(ctx context.Context, s *settings.Settings, args []string) error {
			store, err := servers.Connect(ctx, s)
			if err != nil {
				return err
			}
			options := client.Options{Pipeline: s.Pipeline, Domain: s.NATSDomain, OnLeftOut: printer.NoteLeftOut}
			return printer.Print(ctx, client.New(store.Broker.Conn, options), args[0])
		}),
	}
	cmd.Flags().BoolVar(&printer.AsJSON, "json", false, "print each record as a line of JSON")
	cmd.Flags().BoolVar(&printer.Once, "once", false, "print only the latest results, and exit")
	return cmd
}
