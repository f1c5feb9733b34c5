package main

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/spf13/cobra"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/servers"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/simulate"
)

// publishing runs send with a publisher into the pipeline, and waits until the stream has it all.
func publishing(ctx context.Context, s *settings.Settings, send func(*broker.Publisher) error) error {
	store, err := servers.Connect(ctx, s)
	if err != nil {
		return err
	}
	defer store.Conn.Close()
	if _, err = store.Shape(ctx); errors.Is(err, broker.ErrNoPipeline) {
		_, err = store.Ensure(ctx, s.Adjust(false))
	}
	if err != nil {
		return err
	}
	publisher, err := store.NewPublisher()
	if err != nil {
		return err
	}
	err = send(publisher)
	ctx, cancel := health.Grace(ctx, 3*time.Second)
	defer cancel()
	if unconfirmed := publisher.Wait(ctx); unconfirmed != nil {
		return unconfirmed
	}
	return err
}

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
			if err := pace(&walks, rate, count, start); err != nil {
				return err
			}
			return publishing(ctx, s, func(p *broker.Publisher) error {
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

// pace checks the flags, and gives the walks their times.
func pace(w *simulate.Walks, rate float64, count int, start string) error {
	switch {
	case w.Sensors < 1 || w.Sensors > 50_000_000:
		return errors.New("--sensors must be from 1 to 50000000")
	case !(min(rate, w.Q, w.R) >= 0) || math.IsInf(rate+w.Q+w.R, 0) || count < 0:
		return errors.New("--rate, --count, --q and --r must be finite, and 0 or more")
	case rate == 0 && count == 0:
		return errors.New("--rate 0 needs a --count")
	}
	w.Interval = time.Second
	w.Start = time.Now().Truncate(time.Millisecond)
	if rate > 0 {
		w.Interval = max(1, time.Duration(min(float64(w.Sensors)/rate, 1e8)*1e9))
	} else {
		w.Start = w.Start.Add(-time.Duration(count/w.Sensors) * w.Interval)
	}
	if start == "" {
		return nil
	}
	ns, err := new(datetime.Parser).Instant([]byte(start), time.UTC, 0)
	w.Start = time.Unix(0, ns)
	if err != nil {
		return fmt.Errorf("--start: %w", err)
	}
	return nil
}
