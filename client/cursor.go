package client

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
)

// Cursor is a place in a pipeline's output. It is one line of plain text with no spaces, of about 50 bytes for each
// shard, and later releases can read it. The empty cursor stands before the oldest record that is still kept.
type Cursor string

// place is what a cursor holds.
type place struct {
	generation broker.Generation
	positions  []broker.Position // one for each of its output streams
}

// A cursor is "1/shards/since", and then "/stream-seq-idx-time" for each position. The 1 is its version.
const cursorVersion = "1"

func (p *place) cursor() Cursor {
	text := fmt.Appendf(nil, "%s/%d/%d", cursorVersion, p.generation.Count(), p.generation.Since)
	for _, at := range p.positions {
		text = strconv.AppendUint(append(text, '/'), at.Stream, 10)
		text = strconv.AppendUint(append(text, '-'), at.Seq, 10)
		text = strconv.AppendUint(append(text, '-'), uint64(at.Idx), 10)
		text = strconv.AppendInt(append(text, '-'), at.At, 10)
	}
	return Cursor(text)
}

func parseCursor(cursor Cursor) (p place, err error) {
	const headParts = 3
	parts := strings.Split(string(cursor), "/")
	if len(parts) > headParts {
		// Whatever these cannot read makes the cursor differ from its own text below.
		shards, _ := strconv.Atoi(parts[1])
		p.generation = broker.NewGeneration(shards)
		p.generation.Since, _ = strconv.ParseInt(parts[2], 10, 64)
		for _, part := range parts[headParts:] {
			var at broker.Position
			_, _ = fmt.Sscanf(part, "%d-%d-%d-%d", &at.Stream, &at.Seq, &at.Idx, &at.At)
			at.Seq = max(at.Seq, 1)
			p.positions = append(p.positions, at)
		}
	}
	streams := p.generation.Count()
	if p.generation.IsSharded() {
		streams++ // The groups across sensors have one of their own.
	}
	if len(p.positions) != streams || p.cursor() != cursor {
		return place{}, fmt.Errorf("%.60q is no cursor, or is from a later release", cursor)
	}
	return p, nil
}

// hasPassed reports whether all that lies before another place has been read.
func (p *place) hasPassed(other place) bool {
	if !p.generation.Is(other.generation) {
		return p.generation.Since > other.generation.Since
	}
	for i, at := range p.positions {
		if at.Before(other.positions[i]) {
			return false
		}
	}
	return true
}

// startOf returns the place before the first message that each stream of a generation has ever had.
func startOf(b *broker.Broker, g broker.Generation) place {
	p := place{generation: g}
	for range b.Shards(g) {
		p.positions = append(p.positions, broker.Position{Seq: 1})
	}
	return p
}

// oldestOf returns the place before the first message that each stream of a generation still has.
func oldestOf(ctx context.Context, b *broker.Broker, g broker.Generation) (place, error) {
	p := startOf(b, g)
	for i, shard := range b.Shards(g) {
		output, err := shard.Info(ctx, shard.Output)
		if errors.Is(err, jetstream.ErrStreamNotFound) {
			continue // Its course waits for it, or reports that it is gone.
		}
		if err != nil {
			return p, err
		}
		p.positions[i] = broker.Position{Stream: broker.Identity(output), Seq: max(output.State.FirstSeq, 1)}
	}
	return p, nil
}

// End returns the cursor after all that has been published so far.
func (c *Client) End(ctx context.Context) (Cursor, error) {
	p, err := c.end(ctx)
	if err != nil {
		return "", err
	}
	return p.cursor(), nil
}

func (c *Client) end(ctx context.Context) (p place, err error) {
	err = c.retry(ctx, func() error {
		b, layout, err := c.layout(ctx)
		if err != nil {
			return err
		}
		p = place{generation: layout.Current}
		for _, shard := range b.Shards(layout.Current) {
			output, err := shard.Info(ctx, shard.Output)
			if err != nil {
				return err
			}
			p.positions = append(p.positions, broker.End(output))
		}
		return nil
	})
	return p, err
}

// layout returns which streams the pipeline has now, and a broker that reaches them.
func (c *Client) layout(ctx context.Context) (*broker.Broker, broker.Layout, error) {
	b, err := c.broker()
	if err != nil {
		return nil, broker.Layout{}, health.Final{Err: err}
	}
	shape, err := b.Shape(ctx)
	if errors.Is(err, broker.ErrNoPipeline) {
		err = health.Final{Err: err}
	}
	return b, shape.Layout, err
}
