package consumer

import (
	"context"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/record"
)

// publish sends what is not yet stored of a batch: its records, and then its markers, the last of which commits.
// After an error, the doubt says what the server may have stored.
func (s *Stage) publish(ctx context.Context, b *batch, careful bool) (broker.Doubt, error) {
	marks := b.pending()
	if len(marks) == 0 {
		return broker.NoDoubt, nil
	}
	try := s.Store.NewBatch(careful)
	if err := s.publishEntries(ctx, try, b, marks); err != nil {
		return broker.NoDoubt, err
	}
	failpoint.At("commit.staged")
	message := func(m *mark) *nats.Msg { return s.Store.MarkerMessage(m.p.n, m.marker, m.p.fence) }
	for _, m := range marks[:len(marks)-1] {
		if err := try.AddMessage(ctx, message(m)); err != nil {
			return broker.NoDoubt, err
		}
	}
	last, err := try.Commit(ctx, message(marks[len(marks)-1]))
	if err != nil {
		return broker.DoubtAfter(err), err
	}
	if b.isUntouched(marks) {
		b.first, b.last = last+1-uint64(try.Len()), last
	}
	for i, m := range marks {
		m.p.fence = last - uint64(len(marks)-1-i) // A batch is stored in a row.
	}
	return broker.NoDoubt, nil
}

func (s *Stage) publishEntries(ctx context.Context, try *broker.Batch, b *batch, marks []*mark) error {
	subjects := string(b.subjects)
	for i := range b.entries {
		e := &b.entries[i]
		isMessage := e.rejection || b.mode == broker.ModeReadings
		if !isMessage || !e.p.sending || e.stored {
			continue
		}
		e.message = int32(try.Len())
		if err := try.Add(ctx, subjects[e.subject.from:e.subject.to], b.text[e.text.from:e.text.to]); err != nil {
			return err
		}
	}
	if b.mode != broker.ModeBatches {
		return nil
	}
	for _, m := range marks {
		if err := s.publishLines(ctx, try, b, m.p); err != nil {
			return err
		}
	}
	return nil
}

// publishLines sends a partition's results as JSON lines, in as few messages as fit.
func (s *Stage) publishLines(ctx context.Context, try *broker.Batch, b *batch, p *partition) error {
	subject := b.pipeline.Numbered(record.Batch, p.n)
	s.lines = s.lines[:0]
	for i := range b.entries {
		e := &b.entries[i]
		if e.p != p || e.rejection || e.stored {
			continue
		}
		line := b.text[e.text.from:e.text.to]
		if len(s.lines) > 0 && len(s.lines)+len(line) >= b.limits.messageBytes {
			if err := try.Add(ctx, subject, s.lines); err != nil {
				return err
			}
			s.lines = s.lines[:0]
		}
		s.lines = append(append(s.lines, line...), '\n')
		e.message = int32(try.Len())
	}
	if len(s.lines) == 0 {
		return nil
	}
	return try.Add(ctx, subject, s.lines)
}

// publishLive sends stored results to plain subscribers. If the mode has just
// changed, the stream listens on these subjects again; the header makes it refuse them.
func (s *Stage) publishLive(b *batch) {
	msg := nats.Msg{Header: nats.Header{jetstream.ExpectedStreamHeader: {"-"}}}
	subjects := string(b.subjects)
	for i := range b.entries {
		if e := &b.entries[i]; !e.rejection && !e.p.lost.Load() {
			msg.Subject, msg.Data = subjects[e.subject.from:e.subject.to], b.text[e.text.from:e.text.to]
			if s.Store.Server.Send(&msg) != nil {
				return // live messages are sent at most once
			}
		}
	}
}
