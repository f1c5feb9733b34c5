package publish

import (
	"context"
	"errors"
	"math"
	"testing"
	"testing/synctest"
	"time"

	"fleetfilter/internal/simulate"
	. "fleetfilter/test/testbed"
)

func TestFlagsThatCannotWorkAreNamed(t *testing.T) {
	one := simulate.Walks{Sensors: 1}
	for _, c := range []struct {
		Simulation
		want string
	}{
		{Simulation{Rate: 1}, "--sensors"},
		{Simulation{Walks: one, Rate: -1}, "must be finite"},
		{Simulation{Walks: one, Rate: math.NaN()}, "must be finite"},
		{Simulation{Walks: one, Rate: 1, Count: -1}, "must be finite"},
		{Simulation{Walks: simulate.Walks{Sensors: 1, Q: math.Inf(1)}, Rate: 1}, "must be finite"},
		{Simulation{Walks: one}, "--rate 0 needs a --count"},
	} {
		MustFail(t, c.check(), c.want)
	}
	_, err := (&Simulation{Walks: one, Rate: 1, Start: "soon"}).timedWalks()
	MustFail(t, err, "--start")
}

// timeline returns when each sample is sent, and what time it bears, in seconds from now.
func timeline(t *testing.T, ctx context.Context, sim Simulation) (sentAt, bears []float64) {
	began := time.Now()
	walks, err := sim.timedWalks()
	Must(t, err)
	Must(t, sim.generate(ctx, walks, func(sample simulate.Sample) error {
		sentAt = append(sentAt, time.Since(began).Seconds())
		bears = append(bears, time.Unix(0, sample.TS).Sub(began).Seconds())
		return nil
	}))
	return sentAt, bears
}

func TestReadingsComeAtTheirRateAndNoneFromTheFuture(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		two := simulate.Walks{Sensors: 2}
		sentAt, bears := timeline(t, t.Context(), Simulation{Walks: two, Rate: 4, Count: 5})
		Equal(t, "sent at a rate", sentAt, []float64{0, 0.25, 0.5, 0.75, 1})
		Equal(t, "their times", bears, []float64{0, 0, 0.5, 0.5, 1})

		sentAt, bears = timeline(t, t.Context(), Simulation{Walks: two, Count: 5})
		Equal(t, "sent at once", sentAt, []float64{0, 0, 0, 0, 0})
		Equal(t, "their times", bears, []float64{-2, -2, -1, -1, 0})

		ctx, cancel := context.WithTimeout(t.Context(), 2500*time.Millisecond)
		defer cancel()
		sentAt, _ = timeline(t, ctx, Simulation{Walks: two, Rate: 1})
		Equal(t, "sent until it is interrupted", sentAt, []float64{0, 1, 2})
	})
}

func TestASimulationEndsAtTheFirstFailure(t *testing.T) {
	sim := Simulation{Walks: simulate.Walks{Sensors: 1}, Count: 5}
	tries := 0
	err := sim.generate(t.Context(), sim.Walks, func(simulate.Sample) error {
		tries++
		return errors.New("it is full")
	})
	MustFail(t, err, "it is full")
	Equal(t, "tries", tries, 1)
}
