package broker

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/record"
)

// fastBatchLevel is the level of JetStream's API that brought fast batches, in NATS 2.14.
const fastBatchLevel = 4

// HasFastBatches reports whether the server that described a stream knows fast batches.
// An older one refuses a configuration that mentions them.
func HasFastBatches(config jetstream.StreamConfig) bool {
	level, _ := strconv.Atoi(config.Metadata["_nats.level"]) // A server that names no level is older.
	return level >= fastBatchLevel
}

// ErrStoppedShort means that the server ended a fast batch before its last message.
var ErrStoppedShort = errors.New("the server stored only the beginning of a batch")

// FastBatch is one try at storing messages in the output stream, directly after a sequence.
//
// The server stores each message as it comes, where an atomic batch is written twice and synced once. Every message
// expects the one before it, so anything that comes between them stops the batch and leaves its beginning stored.
// The messages have the headers of an atomic batch, by which such a torn batch is found.
type FastBatch struct {
	broker  *Broker
	sender  FastSender
	id      string
	after   uint64
	sent    int
	message nats.Msg // reused by Add
}

// NewFastBatch begins a batch that is stored only if the stream ends with a marker at the sequence after.
// The caller must know that sequence from its own last commit. Had it asked the stream, it could pass another's claim.
func (b *Broker) NewFastBatch(after uint64) (*FastBatch, error) {
	id := rand.Text()[:batchIDLength]
	sender, err := b.Server.BeginFast(b.Output, id)
	if err != nil {
		return nil, b.explain(b.Output, err)
	}
	header := nats.Header{batchIDHeader: {id}, batchNumberHeader: {""}, jetstream.ExpectedLastSeqHeader: {""}}
	return &FastBatch{broker: b, sender: sender, id: id, after: after, message: nats.Msg{Header: header}}, nil
}

// Len returns the number of messages so far.
func (batch *FastBatch) Len() int { return batch.sent }

// Add sends a message that has no headers of its own.
func (batch *FastBatch) Add(ctx context.Context, subject string, data []byte) error {
	if batch.sent == 0 {
		first := &nats.Msg{Subject: subject, Data: data, Header: nats.Header{}}
		Expect(first.Header, batch.after)
		first.Header.Set(jetstream.ExpectedLastSubjSeqSubjHeader, batch.broker.Results.All(record.Marker))
		return batch.AddMessage(ctx, first)
	}
	m := &batch.message
	m.Subject = subject
	m.Data = data
	m.Header[jetstream.ExpectedLastSeqHeader][0] = batch.lastSoFar()
	batch.sent++
	m.Header[batchNumberHeader][0] = batchNumbers[batch.sent]
	return batch.broker.explain(batch.broker.Output, batch.sender.Send(m))
}

// AddMessage sends a message that has headers.
func (batch *FastBatch) AddMessage(_ context.Context, m *nats.Msg) error {
	batch.number(m)
	return batch.broker.explain(batch.broker.Output, batch.sender.Send(m))
}

func (batch *FastBatch) lastSoFar() string {
	return strconv.FormatUint(batch.after+uint64(batch.sent), 10)
}

func (batch *FastBatch) number(m *nats.Msg) {
	m.Header.Set(jetstream.ExpectedLastSeqHeader, batch.lastSoFar())
	batch.sent++
	m.Header.Set(batchIDHeader, batch.id)
	m.Header.Set(batchNumberHeader, batchNumbers[batch.sent])
}

// Commit sends the last message, and returns its sequence once the whole batch is stored.
// After an error, any beginning of the batch may be stored, now or later.
func (batch *FastBatch) Commit(ctx context.Context, m *nats.Msg) (last uint64, err error) {
	batch.number(m)
	m.Header.Set(batchCommitHeader, "1")
	answer, err := batch.sender.End(ctx, m)
	if err == nil && answer.Count != batch.sent {
		// The answer to a batch that was stopped looks like a success in all else.
		err = fmt.Errorf("%w (%d of %d messages)", ErrStoppedShort, answer.Count, batch.sent)
	}
	return answer.Last, batch.broker.explain(batch.broker.Output, err)
}

// Close ends the wait for the server's answers.
func (batch *FastBatch) Close() { batch.sender.Close() }
