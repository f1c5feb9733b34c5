package shards

import (
	"context"
	"fmt"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// move copies the checkpoints of the current generation to the next. It makes a head only where there is none,
// so a copy that was cut short can be made again, and one that comes late changes nothing.
//
// A partition keeps its series, except for those with a literal wildcard in their subjects. The released streams have
// these in a partition of their own, and a mapping spreads them like any other.
type move struct {
	store state.Store
	shape broker.Shape

	mu       sync.Mutex
	arriving map[int]*checkpoint // the series that change their partition, by the new one
}

// checkpoint is a head, with its series if those are loaded.
type checkpoint struct {
	head   state.Head
	series *fleet.Fleet
}

// atOnce bounds the partitions that are copied side by side, and so the memory.
const atOnce = 2

func (m *move) run(ctx context.Context) error {
	layout, partitions := m.shape.Layout, m.shape.Partitions
	wildcards := broker.WildcardPartition(partitions)
	m.arriving = map[int]*checkpoint{}
	if !layout.Current.IsSharded() {
		if _, err := m.read(ctx, wildcards); err != nil {
			return err
		}
	}
	copying, copyingCtx := errgroup.WithContext(ctx)
	copying.SetLimit(atOnce)
	for n := range broker.GroupPartition(partitions) + 1 {
		if n != wildcards {
			copying.Go(func() error { return m.copyPartition(copyingCtx, n) })
		}
	}
	if err := copying.Wait(); err != nil || m.arriving[wildcards] == nil {
		return err
	}
	return m.write(ctx, wildcards, m.arriving[wildcards])
}

func (m *move) from(n int) state.Store {
	return m.store.In(m.shape.Layout.Current.ShardOf(n, m.shape.Partitions))
}

func (m *move) to(n int) state.Store {
	return m.store.In(m.shape.Layout.Next.ShardOf(n, m.shape.Partitions))
}

func (m *move) copyPartition(ctx context.Context, n int) error {
	c, err := m.read(ctx, n)
	if err != nil || c == nil {
		return err
	}
	m.mu.Lock()
	arriving := m.arriving[n]
	m.mu.Unlock()
	if arriving != nil {
		c.series, err = m.load(ctx, n, &c.head)
		if err != nil {
			return err
		}
		c.series.Merge(arriving.series)
	}
	return m.write(ctx, n, c)
}

// read returns a partition's checkpoint without the series that leave it, or nil if it sleeps.
func (m *move) read(ctx context.Context, n int) (*checkpoint, error) {
	head, revision, err := m.from(n).Head(ctx, n)
	if err != nil || isAsleep(m.from(n).Broker.Shard, n, m.shape, &head, revision) {
		return nil, err
	}
	if !revision.Found {
		return nil, fmt.Errorf("the checkpoint of partition %d is missing", n)
	}
	c := &checkpoint{head: head}
	wildcards := broker.WildcardPartition(m.shape.Partitions)
	if mayLose := n == wildcards || n < wildcards && !m.shape.Layout.Next.IsSharded(); !mayLose {
		return c, nil
	}
	series, err := m.load(ctx, n, &head)
	if err != nil {
		return nil, err
	}
	parts := series.Split(func(sensor string) (int, bool) {
		subject := m.store.Broker.Pipeline.SubjectOf(sensor, m.shape.InputSubjects)
		mapped := record.PartitionOf(subject, m.shape.Partitions)
		if n == wildcards {
			return mapped, true
		}
		return wildcards, mapped == n && record.HasWildcard(subject)
	})
	m.mu.Lock()
	defer m.mu.Unlock()
	for destination, part := range parts {
		c.series = series
		if earlier := m.arriving[destination]; earlier != nil {
			earlier.series.Merge(part)
		} else {
			m.arriving[destination] = &checkpoint{head: head, series: part}
		}
	}
	return c, nil
}

func (m *move) load(ctx context.Context, n int, head *state.Head) (*fleet.Fleet, error) {
	text, err := m.store.Rules(ctx, &head.Settings)
	if err != nil {
		return nil, err
	}
	set, err := rules.Parse(text)
	if err != nil {
		return nil, err
	}
	series := fleet.New(consumer.FleetSettings(&head.Settings, set))
	series.Role = fleet.OfSensors
	return series, consumer.LoadSeries(ctx, m.from(n), n, head, series, func() {})
}

// write gives a partition its checkpoint in the new generation, at the start of the new input.
func (m *move) write(ctx context.Context, n int, c *checkpoint) error {
	to := m.to(n)
	if _, revision, err := to.Head(ctx, n); err != nil || revision.Found {
		return err
	}
	input, err := to.Broker.Info(ctx, to.Broker.Input)
	if err != nil {
		return err
	}
	output, err := to.Broker.Info(ctx, to.Broker.Output)
	if err != nil {
		return err
	}
	head := c.head
	if c.series == nil {
		err = m.copyChunks(ctx, n, &head)
	} else {
		err = m.writeSeries(ctx, n, &head, c.series)
	}
	if err != nil {
		return err
	}
	failpoint.At("shards.chunks")
	head.Position = broker.Position{Stream: broker.Identity(input), Seq: 1}
	head.Output = broker.Identity(output)
	head.Sources = nil
	head.IsMoved = true
	head.Edits++ // The new input alone could never rebuild these series.
	return to.CreateHead(ctx, n, &head)
}

func (m *move) copyChunks(ctx context.Context, n int, head *state.Head) error {
	for _, chunk := range head.Chunks {
		data, err := m.from(n).Chunk(ctx, n, chunk)
		if err != nil {
			return err
		}
		if _, err := m.to(n).PutChunk(ctx, n, chunk.Epoch, chunk.Number, chunk.Format, data); err != nil {
			return err
		}
	}
	return nil
}

func (m *move) writeSeries(ctx context.Context, n int, head *state.Head, series *fleet.Fleet) error {
	to := m.to(n)
	snapshot := series.Snapshot(true, to.ChunkBytes())
	head.Chunks = nil
	head.Records = snapshot.Len
	head.Series = series.Given()
	// Another worker's chunks of the same series may differ in their order, and so must not get the same keys.
	number := uint64(time.Now().UnixNano())
	for data := snapshot.Next(); data != nil; data = snapshot.Next() {
		number++
		chunk, err := to.PutChunk(ctx, n, head.Epoch, number, uint8(snapshot.Format), data)
		if err != nil {
			return err
		}
		head.Chunks = append(head.Chunks, chunk)
	}
	return nil
}
