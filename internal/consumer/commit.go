package consumer

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
)

// committer is the batch being filled and the one in flight.
type committer struct {
	filling, flying, spare *batch
	landed                 chan error
	mode                   string // the pipeline's, as of the last claim
	commits, results       uint64
	offered                record.Commit
	limits                 batchLimits // as of the last claim
	lines                  []byte      // used only by the commit in flight
}

func newCommitter() committer {
	return committer{filling: new(batch), spare: new(batch), landed: make(chan error, 1)}
}

// touch gives a partition a marker in the batch being filled, and makes room there for one entry.
func (s *Stage) touch(ctx context.Context, p *partition) {
	if len(s.filling.marks) > 0 && !s.filling.hasRoom() {
		s.await()
		s.send(ctx)
	}
	if len(s.filling.marks) == 0 {
		s.commits++
		s.filling.reset(s.Store.Pipeline, s.mode, s.limits, s.commits)
	}
	if p.batch != s.commits {
		p.batch = s.commits
		s.filling.addPartition(p)
	}
}

// send starts the commit of whatever is ready. None may be in flight.
func (s *Stage) send(ctx context.Context) {
	b := s.filling
	if len(b.marks) == 0 {
		return
	}
	for i := range b.marks {
		m := &b.marks[i]
		m.previous = m.p.marker(m.p.committed)
		position := broker.Later(m.p.published, s.position(m.p))
		if m.p.committed.Before(position) {
			m.p.markedSources = m.p.sourcePositions()
		}
		m.marker = m.p.marker(position)
		m.marker.Commit = b.number
		m.p.marked = time.Now()
		m.trustedFence = m.p.fence
		b.floor = max(b.floor, m.p.fence)
	}
	s.flying, s.filling, s.spare = b, s.spare, nil
	go func() { s.landed <- s.commit(ctx, b) }()
}

// land takes note of a commit's end.
func (s *Stage) land(err error) {
	b := s.flying
	for _, m := range b.marks {
		if err != nil {
			m.p.lost.Store(true)
		} else if !m.p.lost.Load() {
			m.p.committed = m.marker.Position
		}
	}
	s.results += b.count()
	// With other workers' commits in between, the sink has to read the stream anyway.
	if s.Offer != nil && b.last != 0 && !slices.Contains(s.held, nil) {
		s.Offer(b.describe(b.marks[0].p.output, &s.offered))
	}
	b.marks = b.marks[:0]
	s.flying, s.spare = nil, b
}

func (s *Stage) await() {
	if s.flying != nil {
		s.land(<-s.landed)
	}
}

// flush returns when every result so far is stored, or its partition is lost.
func (s *Stage) flush(ctx context.Context) {
	s.await()
	s.send(ctx)
	s.await()
}

// commit stores a batch exactly once, for each partition that is still this worker's.
//
// A crash before the last message reaches the server stores nothing, and the next
// owner publishes the results from its replay. A crash after it stores results
// and markers together, and the next owner's replay stays silent up to the
// markers. A try that is answered late cannot double a later one, because
// resolveDoubt has moved the markers that it expects.
func (s *Stage) commit(ctx context.Context, b *batch) error {
	defer metrics.Since(metrics.CommitSeconds, time.Now())
	hasFailed, doubt := false, broker.NoDoubt
	err := s.Board.Retry(ctx, "committing results", func() (err error) {
		if doubt != broker.NoDoubt {
			if err := s.resolveDoubt(ctx, b, doubt); err != nil {
				return err
			}
			doubt = broker.NoDoubt
		}
		if hasFailed && len(b.pending()) > 0 {
			if err := s.checkStillValid(ctx, b); err != nil {
				return err
			}
		}
		failpoint.At("commit.before")
		doubt, err = s.publish(ctx, b, hasFailed)
		if err != nil {
			hasFailed = true
			return err
		}
		failpoint.At("commit.after")
		return nil
	})
	if err == nil && b.mode == broker.ModeBatches {
		s.publishLive(b)
	}
	return err
}

func (p *partition) lose(why string) {
	if !p.lost.Swap(true) {
		slog.Warn("letting go of a partition", "partition", p.n, "because", why)
	}
}
