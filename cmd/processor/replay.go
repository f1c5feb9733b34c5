package main

import (
	"context"

	"github.com/spf13/cobra"

	"fleetfilter/internal/offline/input"
	"fleetfilter/internal/publish"
	"fleetfilter/internal/settings"
)

func replayCommand() *cobra.Command {
	var in input.Reader
	cmd := &cobra.Command{
		Use: "replay FILE", Short: "Publish a file's readings, and return when the stream has them all",
		Args:    oneArgument("one file"),
		Example: "  processor replay --sensor plant1.boiler boiler.csv",
		RunE: online(func(ctx context.Context, s *settings.Settings, args []string) error {
			return publish.Replay(ctx, s, &in, args[0])
		}),
	}
	addFileFlags(cmd, &in)
	return cmd
}
