// Package broker is a pipeline's streams in NATS JetStream: making them, asking their
// leader, storing atomic batches, and reading them in order without silent gaps.
package broker

import (
	"context"
	"fmt"
	"strconv"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/record"
)

// Broker is a connection to one pipeline. Its streams are the released ones, or else those of a shard; see In.
type Broker struct {
	// Server carries the commit protocol. Conn and JS serve what lies outside it, such as making the streams.
	Server Server
	Conn   *nats.Conn
	JS     jetstream.JetStream

	Pipeline       record.Pipeline
	Shared, Leases string // the buckets that all shards share

	Shard         Shard
	Input, Output string          // stream names
	State         string          // the bucket of the checkpoints, and of all progress in the output stream
	Results       record.Pipeline // what stands for the pipeline's name in the subjects of the output stream
	inputPrefix   string

	domain string // of JetStream; empty for that of the server
	known  *known
}

// known is what a connection has last seen of the pipeline. Its brokers for all shards share it.
type known struct {
	layout     atomic.Pointer[Layout]
	partitions atomic.Int64
}

// New returns a broker that has only a Server.
func New(server Server, pipeline record.Pipeline) *Broker {
	b := &Broker{
		Server: server, Pipeline: pipeline, Shared: pipeline.Store("STATE"), Leases: pipeline.Store("LEASES"),
		known: &known{},
	}
	return b.In(Shard{})
}

// KeyAddress returns where to publish so that a bucket stores a key's subject.
// They differ in a domain, because a leaf node does not pass on the subject itself.
func (b *Broker) KeyAddress(subject string) string {
	if b.domain == "" {
		return subject
	}
	return apiPrefix(b.domain) + subject
}

// Info returns a stream's configuration and state.
func (b *Broker) Info(ctx context.Context, stream string) (*jetstream.StreamInfo, error) {
	info, err := b.Server.Info(ctx, stream)
	return info, b.explain(stream, err)
}

// Last returns the last message on a subject, or nil.
func (b *Broker) Last(ctx context.Context, stream, subject string) (*Stored, error) {
	m, err := b.Server.Get(ctx, stream, Lookup{Last: subject})
	return m, b.explain(stream, err)
}

// Next returns the first message at or after seq that matches filter, or nil.
func (b *Broker) Next(ctx context.Context, stream, filter string, seq uint64) (*Stored, error) {
	m, err := b.Server.Get(ctx, stream, Lookup{Next: filter, Seq: seq})
	return m, b.explain(stream, err)
}

// Previous returns the last message before seq that matches filter, or nil.
// The server only looks forward, so this bisects.
func (b *Broker) Previous(ctx context.Context, stream, filter string, seq uint64) (found *Stored, err error) {
	for low, high := uint64(1), seq; low < high; {
		middle := low + (high-low)/2
		m, err := b.Next(ctx, stream, filter, middle)
		if err != nil {
			return nil, err
		}
		if m != nil && m.Seq < high {
			found = m
			low = m.Seq + 1
		} else {
			high = middle
		}
	}
	return found, nil
}

// Expect makes a message conditional on its subject's last sequence. 0 expects none.
func Expect(header nats.Header, seq uint64) {
	header.Set(jetstream.ExpectedLastSubjSeqHeader, strconv.FormatUint(seq, 10))
}

// Publish stores a message once, and returns its sequence. After any error but ErrConflict it may have been stored.
func (b *Broker) Publish(ctx context.Context, stream string, m *nats.Msg) (uint64, error) {
	seq, err := b.publish(ctx, stream, m)
	return seq, b.explain(stream, err)
}

func (b *Broker) publish(ctx context.Context, stream string, m *nats.Msg) (uint64, error) {
	ack, err := b.Server.Request(ctx, m)
	switch {
	case codeOf(err) == jetstream.JSErrCodeStreamWrongLastSequence:
		return 0, ErrConflict
	case err != nil:
		return 0, err
	case ack.Stream != stream || ack.Sequence == 0:
		return 0, fmt.Errorf("%s was not stored", m.Subject)
	}
	return ack.Sequence, nil
}
