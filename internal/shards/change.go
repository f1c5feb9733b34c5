package shards

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/health"
)

// change takes a change of the number of shards from one step to the next. The layout records each step before
// anything is done for it, and all that is done can be done again, so another worker can go on after a crash.
type change struct {
	*Steward
	shape     broker.Shape // that the streams were last given
	isInShape bool
	// quietAfter has each old input's last sequence as of quietSince. It is nil while a server has the old mappings.
	quietAfter map[string]uint64
	quietSince time.Time
}

// quietTime is for how long the old inputs must take no reading. That finds a busy server that cannot be probed.
const quietTime = time.Second

func (c *change) period(layout broker.Layout) time.Duration {
	if layout.IsChanging() {
		return 200 * time.Millisecond
	}
	if c.isInShape && c.shape.Layout.IsChanging() {
		return time.Second // The streams' copies of the layout have yet to follow the last step.
	}
	return 0
}

func (c *change) round(ctx context.Context, board *health.Board) error {
	b := c.Store.Broker
	if !c.isInShape || c.shape.Layout.Revision != b.Layout().Revision {
		shape, err := b.Ensure(ctx, func(*broker.Shape, bool) {})
		if err != nil {
			return err
		}
		c.shape, c.isInShape, c.quietAfter = shape, true, nil
	}
	layout := c.shape.Layout
	next, err := c.doStep(ctx, board, layout)
	if err != nil || next.Step == layout.Step {
		return err
	}
	failpoint.At(fmt.Sprint("shards.step", layout.Step))
	if err := b.SwapLayout(ctx, next); err != nil {
		return err
	}
	c.Store.Nudge()
	if !next.IsChanging() {
		slog.Info("the number of shards has changed", "from", layout.Current.Count(), "to", next.Current.Count())
	}
	return nil
}

// doStep returns the layout as it is to be, which is the same while the step waits for something.
func (c *change) doStep(ctx context.Context, board *health.Board, layout broker.Layout) (broker.Layout, error) {
	if layout.Step != broker.Awaiting {
		return Handover{Store: c.Store, Shape: c.shape, Roster: c.Store.Roster}.Step(ctx)
	}
	isDone, err := c.isMappedAndQuiet(ctx, board)
	if isDone {
		layout.Step++
	}
	return layout, err
}

func (c *change) isMappedAndQuiet(ctx context.Context, board *health.Board) (bool, error) {
	const activity = "awaiting the last readings"
	if c.mappedAt.Load() != int64(c.shape.Layout.Revision) {
		board.Report(activity, health.Problem, "")
		c.quietAfter = nil
		return false, nil
	}
	if c.quietAfter != nil && time.Since(c.quietSince) < quietTime {
		return false, nil
	}
	isQuiet := c.quietAfter != nil
	ends := map[string]uint64{}
	for _, b := range c.Store.Broker.SensorShards(c.shape.Layout.Current) {
		input, err := b.Info(ctx, b.Input)
		if err != nil {
			return false, err
		}
		ends[b.Input] = input.State.LastSeq
		if !isQuiet {
			continue
		}
		isQuiet, err = c.hasOnlyTicksAfter(ctx, b, c.quietAfter[b.Input])
		if err != nil {
			return false, err
		}
		if !isQuiet {
			board.Report(activity, health.Problem, "stream "+b.Input+" still takes readings, so a NATS server that "+
				"the workers do not know has the old mapping: "+remedy(b.Pipeline, c.shape, c.shape.Layout.Next))
		}
	}
	c.quietAfter, c.quietSince = ends, time.Now()
	if isQuiet {
		board.Report(activity, health.Problem, "")
	}
	return isQuiet, nil
}

func (c *change) hasOnlyTicksAfter(ctx context.Context, b *broker.Broker, seq uint64) (bool, error) {
	for {
		m, err := b.Next(ctx, b.Input, ">", seq+1)
		if err != nil || m == nil {
			return err == nil, err
		}
		if _, subject := b.Partition(m.Subject, c.shape.Partitions); !b.Pipeline.IsTick(subject) {
			return false, nil
		}
		seq = m.Seq
	}
}
