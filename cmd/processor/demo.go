package main

import (
	"context"
	"fmt"
	"os"
	"time"

	"github.com/spf13/cobra"

	"fleetfilter/internal/demo"
	"fleetfilter/internal/process"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/simulate"
	"fleetfilter/internal/worker"
)

func demoCommand() *cobra.Command {
	var limit time.Duration
	cmd := &cobra.Command{
		Use: "demo", Short: "Run a worker with a simulated fleet", Args: cobra.NoArgs, Example: "  processor demo",
		RunE: online(func(ctx context.Context, s *settings.Settings, _ []string) error {
			set, err := rules.Parse(simulate.PlantRules)
			if s.RulesFile != "" {
				set, err = rules.Load(s.RulesFile)
			}
			if err != nil {
				return fmt.Errorf("RULES_FILE: %w", err)
			}
			if limit > 0 {
				var cancel context.CancelFunc
				ctx, cancel = context.WithCancel(ctx)
				defer cancel()
				time.AfterFunc(limit, cancel)
			}
			return process.Run(ctx, s, set, func(ctx context.Context, w *worker.Worker) {
				d := &demo.Demo{Worker: w, Plant: simulate.NewPlant(time.Now())}
				if err := d.Run(ctx, s); err != nil && ctx.Err() == nil {
					fmt.Fprintln(os.Stderr, "the simulated fleet stopped:", err)
				}
			})
		}),
	}
	cmd.Flags().DurationVar(&limit, "for", 0, "stop after this long")
	return cmd
}
