package broker

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"

	"github.com/nats-io/nats.go"
)

// MaxBatchMessages is how many messages a server takes in one atomic batch, unless it is set to fewer.
const MaxBatchMessages = 1000

// The headers of an atomic batch. They are stored with its messages.
const (
	batchIDHeader     = "Nats-Batch-Id"
	batchNumberHeader = "Nats-Batch-Sequence"
	batchCommitHeader = "Nats-Batch-Commit"
)

// batchIDLength is small because every stored message carries the id.
const batchIDLength = 12

// ErrStoredShort means that the server confirmed a batch of which it had skipped some messages.
// Servers before 2.14.6 do that when they run out of room.
var ErrStoredShort = errors.New(FullAdvice + " (the server stored only a part of a batch)")

// batchNumbers spares the formatting of a number for each message.
var batchNumbers = func() (text [MaxBatchMessages + 1]string) {
	for i := range text {
		text[i] = strconv.Itoa(i)
	}
	return text
}()

// Batch is one try at storing messages in the output stream, all or none.
type Batch struct {
	broker  *Broker
	id      string
	careful bool
	sent    int
	message nats.Msg // reused by Add
}

// NewBatch begins a batch. A careful one waits for the answer to its first
// message, which costs time, but is the only way to learn why a batch cannot be opened.
func (b *Broker) NewBatch(careful bool) *Batch {
	id := rand.Text()[:batchIDLength]
	header := nats.Header{batchIDHeader: {id}, batchNumberHeader: {""}}
	return &Batch{broker: b, id: id, careful: careful, message: nats.Msg{Header: header}}
}

// Len returns the number of messages so far.
func (batch *Batch) Len() int { return batch.sent }

// Add sends a message that has no headers of its own.
func (batch *Batch) Add(ctx context.Context, subject string, data []byte) error {
	batch.sent++
	m := &batch.message
	m.Subject = subject
	m.Data = data
	m.Header[batchNumberHeader][0] = batchNumbers[batch.sent]
	return batch.send(ctx, m)
}

// AddMessage sends a message that has headers.
func (batch *Batch) AddMessage(ctx context.Context, m *nats.Msg) error {
	batch.number(m)
	return batch.send(ctx, m)
}

func (batch *Batch) number(m *nats.Msg) {
	batch.sent++
	m.Header.Set(batchIDHeader, batch.id)
	m.Header.Set(batchNumberHeader, batchNumbers[batch.sent])
}

func (batch *Batch) send(ctx context.Context, m *nats.Msg) error {
	b := batch.broker
	if batch.careful && batch.sent == 1 {
		_, err := b.Server.Request(ctx, m)
		return batch.explain(err)
	}
	return b.explain(b.Output, b.Server.Send(m))
}

func (batch *Batch) explain(err error) error {
	b := batch.broker
	switch code := codeOf(err); {
	case err == nil:
		return nil
	case code == codeTooManyBatches, code == codeBatchIncomplete && batch.sent == 1:
		return fmt.Errorf("stream %s has no slot for another batch, "+
			"since each batch that a full server tears keeps its slot. "+
			"If this lasts, restart the NATS server, which loses nothing, and set STREAM_MAX_BYTES (%w)", b.Output, err)
	}
	return b.explain(b.Output, err)
}

// Commit sends the last message, and returns its sequence once the whole batch is seen to be stored.
// After an error, any part of the batch may be stored, now or later.
func (batch *Batch) Commit(ctx context.Context, m *nats.Msg) (last uint64, err error) {
	b := batch.broker
	batch.number(m)
	m.Header.Set(batchCommitHeader, "1")
	last, err = b.publish(ctx, b.Output, m)
	if err != nil {
		return 0, batch.explain(err)
	}
	whole, err := b.IsWholeUpTo(ctx, last, m.Header)
	if err == nil && !whole {
		err = ErrStoredShort
	}
	return last, err
}

// placeInBatch returns the id of a message's batch and its number there, from 1. Outside any batch the number is 0.
func placeInBatch(header nats.Header) (id string, number uint64) {
	number, _ = strconv.ParseUint(header.Get(batchNumberHeader), 10, 64)
	return header.Get(batchIDHeader), number
}

// IsWholeUpTo reports whether the output stream has all that came before a message in its batch.
// A batch is stored in a row, so that is the case exactly if its first message is where the numbers put it.
func (b *Broker) IsWholeUpTo(ctx context.Context, seq uint64, header nats.Header) (bool, error) {
	id, number := placeInBatch(header)
	if number <= 1 {
		return true, nil
	}
	if number > seq {
		return false, nil
	}
	firstSeq := seq - number + 1
	first, err := b.Next(ctx, b.Output, ">", firstSeq)
	if err != nil {
		return false, err
	}
	if first == nil || first.Seq != firstSeq {
		return true, nil // Retention has removed it, and with it anything to mend.
	}
	firstID, _ := placeInBatch(first.Header)
	return firstID == id, nil
}

// BatchLimit returns how many messages the server takes in a batch. It offers a message
// from the middle of a batch that was never begun, and the refusal tells if that number is too high.
func (b *Broker) BatchLimit(ctx context.Context, subject string) (int, error) {
	allowed, tooMany := 1, MaxBatchMessages+1
	for try := MaxBatchMessages; tooMany-allowed > 1; try = (allowed + tooMany) / 2 {
		probe := &nats.Msg{
			Subject: subject, Header: nats.Header{batchIDHeader: {"probe"}, batchNumberHeader: {batchNumbers[try]}},
		}
		switch _, err := b.Server.Request(ctx, probe); codeOf(err) {
		case codeBatchIncomplete:
			allowed = try
		case codeBatchTooLarge:
			tooMany = try
		default:
			return 0, b.explain(b.Output, fmt.Errorf("asking for the limit on a batch: %w", err))
		}
	}
	return allowed, nil
}
