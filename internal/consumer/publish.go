package consumer

import (
	"context"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/record"
)

// attempt is one try at storing a batch, as an atomic batch or as a fast one.
type attempt interface {
	Len() int
	Add(ctx context.Context, subject string, data []byte) error
	AddMessage(ctx context.Context, m *nats.Msg) error
	Commit(ctx context.Context, m *nats.Msg) (last uint64, err error)
}

// publishFast is publish with a fast batch, of which a beginning may be stored whatever the error is.
func (c *commit) publishFast(ctx context.Context) (broker.Doubt, error) {
	try, err := c.Store.Broker.NewFastBatch(c.fastAfter)
	if err != nil {
		return broker.NoDoubt, err
	}
	defer try.Close()
	if _, err := c.publish(ctx, try); err != nil {
		c.batch.hasFailedFast = true
		return broker.MayYetLand, err
	}
	return broker.NoDoubt, nil
}

// publish sends what is not yet stored of the batch: its records, and then its markers, the last of which commits.
// After an error, the doubt says what the server may have stored.
func (c *commit) publish(ctx context.Context, try attempt) (broker.Doubt, error) {
	b := c.batch
	shares := b.pending()
	if len(shares) == 0 {
		return broker.NoDoubt, nil
	}
	if err := c.publishEntries(ctx, try); err != nil {
		return broker.NoDoubt, err
	}
	failpoint.At("commit.staged")
	markerOf := func(m *share) *nats.Msg { return c.Store.MarkerMessage(m.n, m.marker, m.fence) }
	for _, m := range shares[:len(shares)-1] {
		if err := try.AddMessage(ctx, markerOf(m)); err != nil {
			return broker.NoDoubt, err
		}
	}
	last, err := try.Commit(ctx, markerOf(shares[len(shares)-1]))
	if err != nil {
		return broker.DoubtAfter(err), err
	}
	if b.isAllToSend() {
		b.first = last + 1 - uint64(try.Len())
		b.last = last
	}
	for i, m := range shares {
		m.fence = last - uint64(len(shares)-1-i) // A batch is stored in a row.
		m.state = shareStored
	}
	return broker.NoDoubt, nil
}

func (c *commit) publishEntries(ctx context.Context, try attempt) error {
	b := c.batch
	subjects := string(b.subjects)
	for i := range b.records {
		e := &b.records[i]
		if b.isLine(e) || !b.isToSend(e) {
			continue
		}
		e.message = int32(try.Len())
		if err := try.Add(ctx, subjects[e.subject.from:e.subject.to], b.text[e.text.from:e.text.to]); err != nil {
			return err
		}
	}
	if b.limits.mode != broker.ModeBatches {
		return nil
	}
	for shareIndex := range b.shares {
		if err := c.publishLines(ctx, try, int32(shareIndex)); err != nil {
			return err
		}
	}
	return nil
}

// publishLines sends the results of one share's partition as JSON lines, in as few messages as fit.
func (c *commit) publishLines(ctx context.Context, try attempt, shareIndex int32) error {
	b := c.batch
	subject := b.pipeline.Numbered(record.Batch, b.shares[shareIndex].n)
	b.lines = b.lines[:0]
	for i := range b.records {
		e := &b.records[i]
		if e.shareIndex != shareIndex || !b.isLine(e) || !b.isToSend(e) {
			continue
		}
		line := b.text[e.text.from:e.text.to]
		if len(b.lines) > 0 && len(b.lines)+len(line) >= b.limits.messageBytes {
			if err := try.Add(ctx, subject, b.lines); err != nil {
				return err
			}
			b.lines = b.lines[:0]
		}
		b.lines = append(b.lines, line...)
		b.lines = append(b.lines, '\n')
		e.message = int32(try.Len())
	}
	if len(b.lines) == 0 {
		return nil
	}
	return try.Add(ctx, subject, b.lines)
}

// publishLive sends stored results to plain subscribers. If the mode has just
// changed, the stream listens on these subjects again; the header makes it refuse them.
func (c *commit) publishLive() {
	b := c.batch
	m := nats.Msg{Header: nats.Header{jetstream.ExpectedStreamHeader: {"-"}}}
	subjects := string(b.subjects)
	for i := range b.records {
		e := &b.records[i]
		if !b.isLine(e) || b.shares[e.shareIndex].state != shareStored {
			continue
		}
		m.Subject = subjects[e.subject.from:e.subject.to]
		if c.shard().IsSharded() {
			m.Subject = string(c.Store.Broker.Pipeline) + m.Subject[len(b.pipeline):]
		}
		m.Data = b.text[e.text.from:e.text.to]
		if c.Store.Broker.Server.Send(&m) != nil {
			return // Live messages are sent at most once.
		}
	}
}
