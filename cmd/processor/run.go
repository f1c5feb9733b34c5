package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"fleetfilter/internal/health"
	"fleetfilter/internal/process"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/servers"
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
			started, options, err := servers.Start(ctx, s)
			if err != nil {
				return err
			}
			defer started.Stop()
			if !started.HasClickHouse { // With a built-in server, the download of its engine may take any time.
				var cancel context.CancelFunc
				ctx, cancel = context.WithTimeout(ctx, 30*time.Second)
				defer cancel()
			}
			board := &health.Board{}
			b, shape, err := servers.OpenPipeline(ctx, s, board, true)
			if err != nil {
				return err
			}
			defer b.Conn.Close()
			if problem := s.Disagreement(shape); problem != "" {
				return errors.New(problem)
			}
			fmt.Printf("pipeline %s: %d partitions, %d replicas, retention %v, output mode %s\n",
				s.Pipeline, shape.Partitions, shape.Replicas, shape.Retention, shape.Mode)
			if options == nil {
				return nil
			}
			db, err := started.OpenDatabase(ctx, s, options, board, true)
			if err != nil {
				return err
			}
			fmt.Println("tables are up to date")
			return db.Close()
		}),
	}
}
