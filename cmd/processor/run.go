package main

import (
	"context"
	"fmt"
	"os"

	"github.com/spf13/cobra"

	"fleetfilter/internal/operate"
	"fleetfilter/internal/process"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/settings"
)

func runCommand() *cobra.Command {
	return &cobra.Command{
		Use: "run", Short: "Run a worker", Args: cobra.NoArgs,
		Long: "Run a worker. It makes the streams, buckets and tables if they are absent, and starts\n" +
			"built-in servers unless NATS_URL and CLICKHOUSE_DSN are set. SIGHUP reloads the rules.\n" +
			"The first interrupt drains and checkpoints; a second exits at once.",
		Example: "  processor run\n  NATS_URL=nats://nats:4222 " +
			"CLICKHOUSE_DSN=clickhouse://user:password@db:9000/telemetry processor run",
		RunE: online(func(ctx context.Context, s *settings.Settings, _ []string) error {
			set, err := rules.Load(s.RulesFile)
			if err != nil {
				return fmt.Errorf("RULES_FILE: %w", err)
			}
			return process.Run(ctx, s, set, nil)
		}),
	}
}

func setupCommand() *cobra.Command {
	return &cobra.Command{
		Use: "setup", Short: "Make the streams, buckets and tables, or change them, and exit", Args: cobra.NoArgs,
		Example: "  PARTITIONS=16 RETENTION=7d processor setup\n  OUTPUT_MODE=batches processor setup",
		RunE: online(func(ctx context.Context, s *settings.Settings, _ []string) error {
			if _, err := rules.Load(s.RulesFile); err != nil {
				return fmt.Errorf("RULES_FILE: %w", err)
			}
			return operate.Setup(ctx, s, os.Stdout)
		}),
	}
}
