package main

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/publish"
	"fleetfilter/internal/record"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/simulate"
)

func simulateCommand() *cobra.Command {
	var walks simulate.Walks
	var rate float64
	var count int
	var start string
	cmd := &cobra.Command{
		Use: "simulate", Short: "Publish seeded random walks", Args: cobra.NoArgs,
		Example: "  processor simulate --sensors 1000 --rate 5000\n" +
			"  processor simulate --count 100000 --rate 0 --q 0.01 --r 1 --seed 7",
		RunE: online(func(ctx context.Context, s *settings.Settings, _ []string) error {
			if err := publish.Pace(&walks, rate, count, start); err != nil {
				return err
			}
			return publish.With(ctx, s, func(p *broker.Publisher) error {
				next := walks.Generator()
				began := time.Now()
				for i := 0; (count == 0 || i < count) && ctx.Err() == nil; i++ {
					ahead := time.Duration(float64(i)/rate*1e9) - time.Since(began)
					if rate > 0 && ahead > 0 && !health.Sleep(ctx, ahead) {
						break
					}
					sample := next()
					subject := record.Pipeline(s.Pipeline).Named(record.Raw, sample.Sensor)
					if err := p.Publish(&nats.Msg{Subject: subject, Data: sample.Payload()}); err != nil {
						return err
					}
				}
				return nil
			})
		}),
	}
	f := cmd.Flags()
	f.IntVar(&walks.Sensors, "sensors", 10, "number of sensors")
	f.Float64Var(&rate, "rate", 100, "readings a second in all; 0 is as fast as can be, one simulated second apart")
	f.IntVar(&count, "count", 0, "readings in all; 0 is until interrupted")
	f.Float64Var(&walks.Q, "q", 0.01, "variance that the truth gains per second")
	f.Float64Var(&walks.R, "r", 1, "variance of a reading")
	f.Uint64Var(&walks.Seed, "seed", 1, "seed of the walks")
	f.StringVar(&walks.Prefix, "prefix", "sim.", "start of the sensors' names")
	f.StringVar(&start, "start", "", "time of the first readings (default: so that none is in the future)")
	return cmd
}
