package publish

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/simulate"
)

// Simulation is the flags of `processor simulate`.
type Simulation struct {
	Walks simulate.Walks // Their Start and Interval follow from the other fields.
	Rate  float64        // readings a second in all; 0 is as fast as can be
	Count int            // readings in all; 0 is no limit
	Start string         // the time of the first readings; if it is empty, none is in the future
}

// Run publishes the walks until there are enough readings, or ctx ends.
func (sim *Simulation) Run(ctx context.Context, s *settings.Settings) error {
	if err := sim.check(); err != nil {
		return err
	}
	walks, err := sim.timedWalks()
	if err != nil {
		return err
	}
	pipeline := record.Pipeline(s.Pipeline)
	return With(ctx, s, func(p *broker.Publisher) error {
		return sim.generate(ctx, walks, func(sample simulate.Sample) error {
			return p.Publish(&nats.Msg{Subject: pipeline.Named(record.Raw, sample.Sensor), Data: sample.Payload()})
		})
	})
}

func (sim *Simulation) check() error {
	isAmount := func(v float64) bool { return v >= 0 && !math.IsInf(v, 0) }
	switch {
	case sim.Walks.Sensors < 1 || sim.Walks.Sensors > 50_000_000:
		return errors.New("--sensors must be from 1 to 50000000")
	case !isAmount(sim.Rate) || !isAmount(sim.Walks.Q) || !isAmount(sim.Walks.R) || sim.Count < 0:
		return errors.New("--rate, --count, --q and --r must be finite, and 0 or more")
	case sim.Rate == 0 && sim.Count == 0:
		return errors.New("--rate 0 needs a --count")
	}
	return nil
}

// timedWalks returns the walks with their start and their interval.
func (sim *Simulation) timedWalks() (simulate.Walks, error) {
	const longestInterval = 1e8 // in seconds, which keeps it within a Duration
	walks := sim.Walks
	walks.Start = time.Now().Truncate(time.Millisecond)
	if sim.Rate > 0 {
		seconds := min(float64(walks.Sensors)/sim.Rate, longestInterval)
		walks.Interval = max(time.Duration(seconds*1e9), time.Nanosecond)
	} else {
		walks.Interval = time.Second
		rounds := sim.Count / walks.Sensors
		walks.Start = walks.Start.Add(-time.Duration(rounds) * walks.Interval)
	}
	if sim.Start == "" {
		return walks, nil
	}
	start, err := new(datetime.Parser).Instant([]byte(sim.Start), time.UTC, 0)
	if err != nil {
		return walks, fmt.Errorf("--start: %w", err)
	}
	walks.Start = time.Unix(0, start)
	return walks, nil
}

// generate passes each sample to send when it is due. The end of ctx is no error, since it is how a user stops this.
func (sim *Simulation) generate(ctx context.Context, walks simulate.Walks, send func(simulate.Sample) error) error {
	next := walks.Generator()
	began := time.Now()
	for sent := 0; sim.Count == 0 || sent < sim.Count; sent++ {
		if sim.Rate > 0 {
			due := time.Duration(float64(sent) / sim.Rate * 1e9)
			if ahead := due - time.Since(began); ahead > 0 {
				health.Sleep(ctx, ahead)
			}
		}
		if ctx.Err() != nil {
			return nil
		}
		if err := send(next()); err != nil {
			return err
		}
	}
	return nil
}
