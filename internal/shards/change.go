package shards

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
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
	var isDone bool
	var err error
	switch layout.Step {
	case broker.Settled:
	case broker.Awaiting:
		isDone, err = c.isMappedAndQuiet(ctx, board)
	case broker.Draining:
		_, isDone, err = c.drainedAt(ctx)
	case broker.Stopping:
		return c.afterStopping(ctx, layout)
	case broker.Ending:
		isDone, err = true, c.endOutputs(ctx)
	case broker.Copying:
		return afterCopying(layout), (&move{store: c.Store, shape: c.shape}).run(ctx)
	}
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

// drainedAt reports whether every partition is checkpointed at the end of its input. A checkpoint never passes its
// marker, so all results are then published. It also returns a broker time that is later than all that input.
func (c *change) drainedAt(ctx context.Context) (at int64, isDrained bool, err error) {
	for _, b := range c.Store.Broker.Shards(c.shape.Layout.Current) {
		if b.Shard.IsOfGroups() {
			if hasAll, err := b.HasCopiedAll(ctx); err != nil || !hasAll {
				return 0, false, err
			}
		}
		input, err := b.Info(ctx, b.Input)
		if err != nil {
			return 0, false, err
		}
		end := broker.End(input)
		at = max(at, input.TimeStamp.UnixNano(), end.At+1)
		for _, n := range b.Shard.Partitions(c.shape.Partitions) {
			head, revision, err := state.Store{Broker: b}.Head(ctx, n)
			if err != nil {
				return 0, false, err
			}
			isAtEnd := head.Position.Stream == end.Stream && !head.Position.Before(end)
			if !isAtEnd && !isAsleep(b.Shard, n, c.shape, &head, revision) {
				return 0, false, nil
			}
		}
	}
	return at, true, nil
}

// isAsleep reports whether a partition is that of the groups, and has nothing to hand on.
func isAsleep(shard broker.Shard, n int, shape broker.Shape, head *state.Head, revision state.Revision) bool {
	return !shard.IsSharded() && n == broker.GroupPartition(shape.Partitions) && (!revision.Found || head.IsAsleep)
}

// afterStopping goes back a step if a message that was on its way has reached an old input after all.
func (c *change) afterStopping(ctx context.Context, layout broker.Layout) (broker.Layout, error) {
	roster, err := c.Store.Roster(ctx)
	if err != nil {
		return layout, err
	}
	for _, w := range roster.Workers {
		if w.LetGoAt != layout.Revision {
			return layout, nil
		}
	}
	at, isDrained, err := c.drainedAt(ctx)
	if err != nil {
		return layout, err
	}
	if !isDrained {
		layout.Step = broker.Draining
		return layout, nil
	}
	layout.Next.Since = max(at, layout.Current.Since+1)
	layout.Step = broker.Ending
	return layout, nil
}

// ending is the last message of an output stream.
type ending struct {
	Version int      `json:"v"`
	Shards  int      `json:"shards"`
	Streams []string `json:"streams"` // the outputs in which the results go on
}

// endOutputs expects the subject to be new, so that each stream gets one such message however often it is sent.
func (c *change) endOutputs(ctx context.Context) error {
	layout := c.shape.Layout
	end := ending{Version: 1, Shards: layout.Next.Count()}
	for _, b := range c.Store.Broker.Shards(layout.Next) {
		end.Streams = append(end.Streams, b.Output)
	}
	data, _ := json.Marshal(end) // It holds only numbers and texts.
	for _, b := range c.Store.Broker.Shards(layout.Current) {
		m := &nats.Msg{Subject: b.EndSubject(), Data: data, Header: nats.Header{}}
		broker.Expect(m.Header, 0)
		if _, err := b.Publish(ctx, b.Output, m); err != nil && !errors.Is(err, broker.ErrConflict) {
			return err
		}
	}
	return nil
}

func afterCopying(layout broker.Layout) broker.Layout {
	old := layout.Current
	old.Until = layout.Next.Since
	return broker.Layout{
		Revision: layout.Revision, Current: layout.Next, Retired: append(slices.Clone(layout.Retired), old),
	}
}
