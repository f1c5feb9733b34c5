package consumer

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"time"

	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/state"
)

// saving is a checkpoint under way. Run encodes its chunks between messages, and write stores them.
type saving struct {
	p        *partition
	head     state.Head  // write's, until done
	marked   func() bool // whether the marker has reached the head
	snapshot *fleet.Snapshot
	format   fleet.Format
	chunk    []byte // encoded, not yet handed over
	chunks   chan []byte
	done     chan error
	abandon  context.CancelFunc
	fed      bool
}

func (p *partition) checkpointing() string { return "checkpointing " + state.PartitionName(p.n) }

// saveDue starts the checkpoint that is most overdue.
func (s *Stage) saveDue(ctx context.Context) {
	var oldest *partition
	for _, p := range s.partitions() {
		due := time.Since(p.saved) >= s.CheckpointInterval && p.head.Position != s.position(p) && !p.lost.Load()
		if due && (oldest == nil || p.saved.Before(oldest.saved)) {
			oldest = p
		}
	}
	if oldest != nil && s.saving == nil {
		s.startSaving(ctx, oldest)
	}
}

// startSaving adds the changed series to the checkpoint's chunks. When most of
// those are outdated it writes all series afresh, so the cost follows what changed.
func (s *Stage) startSaving(ctx context.Context, p *partition) {
	head, series := p.head, p.fleet.Len()
	full := p.needsFull || head.Records+p.fleet.Changed() > 2*series || len(head.Chunks) > 512+series/500
	snapshot := p.fleet.Snapshot(full, s.Store.ChunkBytes(), s.now.format)
	if head.Chunks = slices.Clone(head.Chunks); full {
		head.Chunks, head.Records = nil, 0
	}
	position := s.position(p)
	head.Position, head.Clock, head.Series, head.Records = position, snapshot.Clock, series, head.Records+snapshot.Len
	head.Sources = p.sourcePositions()
	if p.committed.Before(position) {
		s.touch(ctx, p)
	}
	ctx, abandon := context.WithCancel(ctx)
	sv := &saving{
		p: p, head: head, format: s.now.format, snapshot: snapshot, abandon: abandon, chunks: make(chan []byte), done: make(chan error, 1),
		marked: func() bool { return !p.committed.Before(position) },
	}
	s.saving, p.saved, p.needsFull = sv, time.Now(), true
	go func() { sv.done <- s.write(ctx, sv, full) }()
}

// saveChannels moves the checkpoint on, and returns what Run is to wait for.
func (s *Stage) saveChannels() (chunks chan<- []byte, chunk []byte, done <-chan error) {
	sv := s.saving
	if sv == nil {
		return nil, nil, nil
	}
	if sv.chunk == nil {
		sv.chunk = sv.snapshot.Next()
	}
	switch {
	case sv.p.lost.Load():
		sv.abandon()
	case sv.chunk != nil:
		return sv.chunks, sv.chunk, sv.done
	case !sv.fed && sv.marked(): // the head must never be past the marker
		close(sv.chunks)
		sv.fed = true
	}
	return nil, nil, sv.done
}

// write stores the chunks under new keys, and then moves the head. A crash before
// that leaves the previous checkpoint whole; one after it leaves only chunks to sweep.
func (s *Stage) write(ctx context.Context, sv *saving, sweep bool) (err error) {
	defer metrics.Since(metrics.CheckpointSeconds, time.Now())
	p, kept := sv.p, len(sv.head.Chunks)
	failpoint.At("checkpoint.before")
	for {
		var data []byte
		select {
		case data = <-sv.chunks:
		case <-ctx.Done():
			return ctx.Err()
		}
		if data == nil {
			break
		}
		p.chunks++
		chunk, err := s.Store.PutChunk(ctx, p.n, sv.head.Epoch, p.chunks, sv.format, data)
		if sv.head.Chunks = append(sv.head.Chunks, chunk); err != nil {
			// Try after try would otherwise keep a full server full. What stays is swept later.
			_ = s.Store.DropChunks(ctx, p.n, sv.head.Chunks[kept:])
			return err
		}
	}
	failpoint.At("checkpoint.chunks")
	revision, err := s.Store.SwapHead(ctx, p.n, &sv.head, p.revision)
	if err != nil {
		return err
	}
	p.revision = revision
	failpoint.At("checkpoint.head")
	if sweep {
		if err := s.Store.Sweep(ctx, p.n, &sv.head); err != nil {
			slog.Debug("old chunks stay until the next full checkpoint", "partition", p.n, "cause", err)
		}
	}
	return nil
}

func (s *Stage) saved(err error) {
	sv := s.saving
	s.saving = nil
	sv.abandon()
	switch {
	case err == nil:
		sv.p.head, sv.p.needsFull = sv.head, false
	case errors.Is(err, state.ErrNotOwner):
		sv.p.lose("its checkpoint is not this worker's")
		err = nil
	}
	s.Board.Set(sv.p.checkpointing(), err)
}

// finishSaving waits for the checkpoint under way.
func (s *Stage) finishSaving(ctx context.Context) (err error) {
	if s.saving != nil {
		s.flush(ctx)
	}
	for s.saving != nil {
		chunks, chunk, done := s.saveChannels()
		select {
		case chunks <- chunk:
			s.saving.chunk = nil
		case err = <-done:
			s.saved(err)
		}
	}
	return err
}

// saveNow checkpoints a partition before any other message is filtered. None may be under way.
func (s *Stage) saveNow(ctx context.Context, p *partition) error {
	s.startSaving(ctx, p)
	return s.finishSaving(ctx)
}

func (s *Stage) isOutdated(p *partition) bool {
	have, want, forgets := &p.head.Settings, &s.now.wanted, s.now.forgets
	return have.Rules != want.Rules || have.Limits != want.Limits || !slices.Equal(have.InputSubjects, want.InputSubjects) ||
		len(forgets) > 0 && forgets[len(forgets)-1].ID > p.head.Forgot
}

// update gives a partition the wanted settings, and forgets series, by writing a
// checkpoint. The partition is level with its marker, so no replay crosses the change.
func (s *Stage) update(ctx context.Context, p *partition) {
	p.outdated = false
	_ = s.finishSaving(ctx) // if it failed, the next is full
	s.touch(ctx, p)
	if s.flush(ctx); p.lost.Load() {
		return
	}
	p.fleet.Configure(s.now.wanted.With(s.now.rules))
	p.head.Settings, p.settingsHash = s.now.wanted, s.now.wanted.Hash()
	p.head.Edits++
	for _, f := range s.now.forgets {
		if f.ID > p.head.Forgot {
			p.head.Forgot, p.head.Forgotten = f.ID, p.fleet.Forget(f.Pattern)
			p.needsFull = p.needsFull || p.head.Forgotten > 0
		}
	}
	if err := s.saveNow(ctx, p); err != nil {
		p.lose("a change of settings could not be checkpointed")
	}
	s.touch(ctx, p) // the next marker shows where the change was made
	s.flush(ctx)
}
