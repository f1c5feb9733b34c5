package consumer

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// checkpointer writes one partition's checkpoint at a time. The loop encodes
// the chunks between messages, and a job stores them, so filtering goes on meanwhile.
type checkpointer struct {
	*Config
	wake signal

	// The checkpoint under way, if writing is not nil.
	writing   job[*checkpoint]
	partition *partition
	position  broker.Position
	snapshot  *fleet.Snapshot
	next      []byte      // a chunk that is encoded, and not yet handed over
	chunks    chan []byte // is closed, and then nil, once the head may move
	cancel    context.CancelFunc
}

// checkpoint is the job of storing chunks and then the head that names them.
type checkpoint struct {
	store    state.Store
	n        int
	head     state.Head
	rules    *rules.Set // those that the head names
	revision uint64     // of the stored head
	written  uint64     // chunks in this epoch
	format   fleet.Format
	isFull   bool
	sweeps   bool // It deletes the chunks that its head does not name.
	err      error
}

func checkpointing(p *partition) string { return "checkpointing " + state.PartitionName(p.n) }

func (p *partition) hasWorkForCheckpoint() bool {
	return p.head.Position != p.position() || p.hasOldChunks
}

// mostOverdue returns the partition to checkpoint now, or nil.
func (c *checkpointer) mostOverdue(held []*partition, interval time.Duration) (oldest *partition) {
	for _, p := range held {
		isDue := p.hasWorkForCheckpoint() && time.Since(p.savedAt) >= interval
		if !isDue || p.isLost || p.isLeaving {
			continue
		}
		if oldest == nil || p.savedAt.Before(oldest.savedAt) {
			oldest = p
		}
	}
	return oldest
}

// shouldBeFull reports whether to write all series afresh, and not only those that
// changed. That is so once half of the stored entries are outdated, or the chunks are many and small.
// It is also so if nearly all of a large partition has changed, since a claim would fetch the old chunks in vain.
func shouldBeFull(p *partition) bool {
	const spareChunks, seriesPerChunk, large = 512, 500, 10_000
	series := p.fleet.Len()
	isNearlyAllNew := series >= large && p.fleet.Changed() >= series-series/10
	return p.needsFull || isNearlyAllNew || p.head.Records+p.fleet.Changed() > 2*series ||
		len(p.head.Chunks) > spareChunks+series/seriesPerChunk
}

// start begins a checkpoint of the partition as it is now. None may be under way.
// The head is the partition's own, or one with new settings. The partition gets it once it is stored.
func (c *checkpointer) start(ctx context.Context, p *partition, next state.Head) {
	cp := &checkpoint{
		store: c.Store, n: p.n, head: next, revision: p.headRevision, written: p.chunks,
		isFull: shouldBeFull(p), rules: p.fleet.Rules(),
	}
	// A partition that pauses for this checkpoint leaves the sweep to its next.
	p.hasOldChunks = p.hasOldChunks || cp.isFull
	cp.sweeps = p.hasOldChunks && (p.phase != changing || p.isErasing)
	p.isErasing = false
	c.partition = p
	c.position = p.position()
	c.snapshot = p.fleet.Snapshot(cp.isFull, c.Store.ChunkBytes())
	cp.format = c.snapshot.Format
	head := &cp.head
	head.Chunks = slices.Clone(head.Chunks)
	if cp.isFull {
		head.Chunks = nil
		head.Records = 0
	}
	head.Position = c.position
	head.Clock, _ = json.Marshal(c.snapshot.Clock) // A Clock always encodes.
	head.Series = p.fleet.Given()
	head.Records += c.snapshot.Len
	head.Sources = p.sourcePositions()
	p.savedAt = time.Now()
	p.needsFull = true // The snapshot has taken the list of changed series, which is gone if it fails.

	chunks := make(chan []byte, 1)
	c.chunks = chunks
	ctx, c.cancel = context.WithCancel(ctx)
	c.writing = startJob(c.wake, func() *checkpoint {
		cp.err = cp.write(ctx, chunks, c.wake)
		return cp
	})
	c.wake.raise()
}

// advance moves the checkpoint on as far as it can without waiting.
// If that has just ended, it returns its partition and its error.
func (c *checkpointer) advance() (ended *partition, err error) {
	if c.writing == nil {
		return nil, nil
	}
	if cp, hasEnded := c.writing.poll(); hasEnded {
		ended = c.partition
		c.end(cp)
		return ended, cp.err
	}
	outlet := c.outlet()
	select {
	case outlet <- c.next:
		c.next = nil
	default:
	}
	return nil, nil
}

// outlet encodes c.next, and returns where to send it. After the last chunk it returns nil, and lets the head
// move once the marker has reached its position. A head beyond the marker would make a replay skip records.
func (c *checkpointer) outlet() chan<- []byte {
	if c.chunks == nil {
		return nil
	}
	if c.partition.isLost {
		c.cancel()
		return nil
	}
	if c.next == nil {
		c.next = c.snapshot.Next()
	}
	if c.next != nil {
		return c.chunks
	}
	if !c.partition.committed.Before(c.position) {
		close(c.chunks)
		c.chunks = nil
	}
	return nil
}

func (c *checkpointer) end(cp *checkpoint) {
	p := c.partition
	c.cancel()
	*c = checkpointer{Config: c.Config, wake: c.wake}
	p.chunks = cp.written
	switch {
	case cp.err == nil:
		p.head = cp.head
		p.headRevision = cp.revision
		p.needsFull = false
		p.hasOldChunks = p.hasOldChunks && !cp.sweeps
		c.Board.Tried(checkpointing(p), nil)
	case errors.Is(cp.err, state.ErrNotOwner):
		p.lose("its checkpoint is not this worker's")
	default:
		c.Board.Tried(checkpointing(p), cp.err)
	}
}

// write stores the chunks under new keys, and then moves the head. A crash before
// that leaves the previous checkpoint whole; one after it leaves only chunks to sweep.
func (cp *checkpoint) write(ctx context.Context, chunks <-chan []byte, wake signal) (err error) {
	defer metrics.Since(metrics.CheckpointSeconds, time.Now())
	failpoint.At("checkpoint.before")
	if err := cp.writeChunks(ctx, chunks, wake); err != nil {
		return err
	}
	if err := keepRules(ctx, cp.store, &cp.head, cp.rules); err != nil {
		return err
	}
	failpoint.At("checkpoint.chunks")
	cp.revision, err = cp.store.SwapHead(ctx, cp.n, &cp.head, cp.revision)
	if err != nil {
		return err
	}
	failpoint.At("checkpoint.head")
	if !cp.sweeps {
		return nil
	}
	if err := cp.store.Sweep(ctx, cp.n, &cp.head); err != nil {
		slog.Debug("old chunks stay until the next full checkpoint", "partition", cp.n, "cause", err)
	}
	return nil
}

func (cp *checkpoint) writeChunks(ctx context.Context, chunks <-chan []byte, wake signal) error {
	inherited := len(cp.head.Chunks)
	for {
		var data []byte
		select {
		case data = <-chunks:
		case <-ctx.Done():
			return ctx.Err()
		}
		if data == nil {
			return nil
		}
		wake.raise() // The loop encodes the next chunk while this one is stored.
		cp.written++
		chunk, err := cp.store.PutChunk(ctx, cp.n, cp.head.Epoch, cp.written, uint8(cp.format), data)
		fleet.Recycle(data)
		cp.head.Chunks = append(cp.head.Chunks, chunk)
		if err != nil {
			// Try after try would otherwise keep a full server full. What stays is swept later.
			_ = cp.store.DropChunks(ctx, cp.n, cp.head.Chunks[inherited:])
			return err
		}
	}
}
