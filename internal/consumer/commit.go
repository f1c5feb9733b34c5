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
	messageBytes           int
	wire                   wire // used only by the commit in flight
}

func newCommitter() committer {
	return committer{filling: new(batch), spare: new(batch), landed: make(chan error, 1)}
}

// touch gives a partition a marker in the batch being filled, and makes room there for one entry.
func (s *Stage) touch(ctx context.Context, p *partition) {
	if len(s.filling.marks) > 0 && !s.filling.hasRoom(s.messageBytes) {
		s.await()
		s.send(ctx)
	}
	if len(s.filling.marks) == 0 {
		s.commits++
		s.filling.reset(s.Store.Pipeline, s.mode, s.commits)
		s.messageBytes = int(min(maxMessageBytes, max(s.Store.Conn.MaxPayload(), 16<<10)-1024))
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
		p := b.marks[i].p
		b.marks[i].marker, p.marked = p.marker(broker.Later(p.published, s.position(p))), time.Now()
		b.marks[i].marker.Commit = b.number
	}
	s.flying, s.filling, s.spare, s.wire.limit = b, s.spare, nil, s.messageBytes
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
// markers. A try that is answered late cannot double a later one: both expect
// the same marker sequences, so only one is stored.
func (s *Stage) commit(ctx context.Context, b *batch) error {
	defer metrics.Since(metrics.CommitSeconds, time.Now())
	doubt := false
	err := s.Board.Retry(ctx, "committing results", func() error {
		if doubt {
			if stored, err := s.settle(ctx, b); stored || err != nil {
				return err
			}
		}
		doubt = true
		failpoint.At("commit.before")
		err := s.publish(ctx, b)
		if err == nil {
			failpoint.At("commit.after")
		}
		return err
	})
	if err == nil && b.mode == broker.ModeBatches {
		s.publishLive(b)
	}
	return err
}

// settle reads the markers after a refusal or a doubt. It gives up the partitions
// that are lost, and reports whether the batch is stored for the others.
func (s *Stage) settle(ctx context.Context, b *batch) (stored bool, err error) {
	output, err := s.Store.Info(ctx, s.Store.Output)
	if err != nil {
		return false, err
	}
	unsent := false
	for _, m := range b.marks {
		if m.p.lost.Load() {
			continue
		}
		marker, seq, err := s.Store.Marker(ctx, m.p.n)
		switch {
		case err != nil && seq == 0:
			return false, err
		case broker.Identity(output) != m.p.output:
			m.p.lose("the output stream was made again")
		case marker.Owner == m.marker.Owner && marker.Epoch == m.marker.Epoch && marker.Commit == b.number:
			m.p.fence = seq
		case seq != m.p.fence:
			m.p.lose("its marker is not this worker's")
		case s.Store.Mode(output) != b.mode:
			m.p.lose("the output mode has changed")
		default:
			unsent = true
		}
	}
	// If the batch landed between two of these reads, sending it again is refused, and we come back here.
	if !unsent {
		return true, nil
	}
	torn, err := s.isTorn(ctx)
	for i := 0; torn && i < len(b.marks); i++ {
		b.marks[i].p.lose("the server stored only a part of a batch")
	}
	return torn, err
}

func (p *partition) lose(why string) {
	if !p.lost.Swap(true) {
		slog.Warn("letting go of a partition", "partition", p.n, "because", why)
	}
}

// live returns the marks of the partitions that are not lost. One may be lost at any
// moment, so this decides once per try: no marker may go out without its results.
func (b *batch) live() (marks []mark) {
	for _, m := range b.marks {
		if m.p.sending = !m.p.lost.Load(); m.p.sending {
			marks = append(marks, m)
		}
	}
	return marks
}
