package shards

import (
	"context"
	"encoding/json"
	"errors"
	"slices"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/state"
)

// Handover is the steps of a change that follow the servers' new mappings. It asks only what a broker.Server answers.
type Handover struct {
	Store  state.Store
	Shape  broker.Shape // The streams must have it.
	Roster func(context.Context) (state.Roster, error)
}

// Step returns the layout as it is to be, which is the same while the step waits for something.
func (h Handover) Step(ctx context.Context) (broker.Layout, error) {
	layout := h.Shape.Layout
	var isDone bool
	var err error
	switch layout.Step {
	case broker.Settled, broker.Awaiting:
	case broker.Draining:
		_, isDone, err = h.drainedAt(ctx)
	case broker.Stopping:
		return h.afterStopping(ctx, layout)
	case broker.Ending:
		isDone, err = true, h.endOutputs(ctx)
	case broker.Copying:
		return afterCopying(layout), (&move{store: h.Store, shape: h.Shape}).run(ctx)
	}
	if isDone {
		layout.Step++
	}
	return layout, err
}

// drainedAt reports whether every partition is checkpointed at the end of its input. A checkpoint never passes its
// marker, so all results are then published. It also returns a broker time that is later than all that input.
func (h Handover) drainedAt(ctx context.Context) (at int64, isDrained bool, err error) {
	for _, b := range h.Store.Broker.Shards(h.Shape.Layout.Current) {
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
		for _, n := range b.Shard.Partitions(h.Shape.Partitions) {
			head, revision, err := state.Store{Broker: b}.Head(ctx, n)
			if err != nil {
				return 0, false, err
			}
			isAtEnd := head.Position.Stream == end.Stream && !head.Position.Before(end)
			if !isAtEnd && !isAsleep(b.Shard, n, h.Shape, &head, revision) {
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
func (h Handover) afterStopping(ctx context.Context, layout broker.Layout) (broker.Layout, error) {
	roster, err := h.Roster(ctx)
	if err != nil {
		return layout, err
	}
	for _, w := range roster.Workers {
		if w.LetGoAt != layout.Revision {
			return layout, nil
		}
	}
	at, isDrained, err := h.drainedAt(ctx)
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
func (h Handover) endOutputs(ctx context.Context) error {
	layout := h.Shape.Layout
	end := ending{Version: 1, Shards: layout.Next.Count()}
	for _, b := range h.Store.Broker.Shards(layout.Next) {
		end.Streams = append(end.Streams, b.Output)
	}
	data, _ := json.Marshal(end) // It holds only numbers and texts.
	for _, b := range h.Store.Broker.Shards(layout.Current) {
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
