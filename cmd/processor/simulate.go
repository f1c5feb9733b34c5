package main

import (
	"context"

	"github.com/spf13/cobra"

	"fleetfilter/internal/publish"
	"fleetfilter/internal/settings"
)

func simulateCommand() *cobra.Command {
	var simulation publish.Simulation
	cmd := &cobra.Command{
		Use: "simulate", Short: "Publish seeded random walks", Args: cobra.NoArgs,
		Example: "  processor simulate --sensors 1000 --rate 5000\n" +
			"  processor simulate --count 100000 --rate 0 --q 0.01 --r 1 --seed 7",
		RunE: online(func(ctx context.Context, s *settings.Settings, _ []string) error {
			return simulation.Run(ctx, s)
		}),
	}
	f := cmd.Flags()
	f.IntVar(&simulation.Walks.Sensors, "sensors", 10, "number of sensors")
	f.Float64Var(&simulation.Rate, "rate", 100,
		"readings a second in all; 0 is as fast as can be, one simulated second apart")
	f.IntVar(&simulation.Count, "count", 0, "readings in all; 0 is until interrupted")
	f.Float64Var(&simulation.Walks.Q, "q", 0.01, "variance that the truth gains per second")
	f.Float64Var(&simulation.Walks.R, "r", 1, "variance of a reading")
	f.Uint64Var(&simulation.Walks.Seed, "seed", 1, "seed of the walks")
	f.StringVar(&simulation.Walks.Prefix, "prefix", "sim.", "start of the sensors' names")
	f.StringVar(&simulation.Start, "start", "", "time of the first readings (default: so that none is in the future)")
	return cmd
}
