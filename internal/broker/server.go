package broker

import (
	"context"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Server is all that the commit protocol asks of JetStream. NATS is one
// implementation, and the simulation's model of it is the other.
// Every answer is the stream's leader's, except that of Peek.
type Server interface {
	// Info returns a stream's configuration and state.
	Info(ctx context.Context, stream string) (*jetstream.StreamInfo, error)
	// Get returns a stored message, or nil if none fits.
	Get(ctx context.Context, stream string, lookup Lookup) (*Stored, error)
	// Peek returns the payload of a subject's last message as any replica has it, or nil if it gets none for
	// whatever reason. It costs far less than Get, and suits a caller who can tell whether the payload is right.
	Peek(ctx context.Context, stream, subject string) []byte
	// Subjects lists a stream's subjects that match a filter.
	Subjects(ctx context.Context, stream, filter string) ([]string, error)
	// Purge removes all messages of one subject.
	Purge(ctx context.Context, stream, subject string) error
	// Send publishes a message, and waits for nothing. The message may be changed once it returns.
	Send(m *nats.Msg) error
	// Request publishes a message, and returns the answer. That is empty for a message that an open batch has taken.
	// Here too the message may be changed once it returns.
	Request(ctx context.Context, m *nats.Msg) (jetstream.PubAck, error)
	// BeginFast begins a fast batch for a stream. It sends nothing yet.
	BeginFast(stream, id string) (FastSender, error)
	// Consume makes a consumer that starts at a sequence. No filters means every message.
	Consume(ctx context.Context, stream string, from uint64, filters []string) (Consumer, error)
	// Link describes the connection as it is now.
	Link() Link
}

// FastSender sends the messages of one fast batch. A message may be changed once a call returns.
type FastSender interface {
	// Send publishes the next message, and waits for nothing.
	Send(m *nats.Msg) error
	// End publishes the last message, and returns the answer with which the server has ended the batch.
	End(ctx context.Context, m *nats.Msg) (FastAnswer, error)
	Close()
}

// FastAnswer says how many messages of a fast batch are stored, and the sequence of the last of them.
type FastAnswer struct {
	Last  uint64
	Count int
}

// Lookup asks for the last message on a subject, or for the next one at or after Seq that matches a filter.
type Lookup struct {
	Last string `json:"last_by_subj,omitempty"`
	Next string `json:"next_by_subj,omitempty"`
	Seq  uint64 `json:"seq,omitempty"`
}

// Stored is a message fetched from a stream.
type Stored struct {
	Subject string
	Seq     uint64
	Header  nats.Header
	Data    []byte
	Time    time.Time
}

// Consumer delivers a stream's messages in order. It may lose some on the way, or die unnoticed.
type Consumer interface {
	// Start passes each message to deliver, with its number among the deliveries, and any reason to stop to fail.
	Start(deliver func(m Message, number uint64), fail func(error)) error
	Stop()
}

// Link is the state of the connection to the server.
type Link struct {
	MaxPayload  int
	Reconnects  uint64
	IsConnected bool
	IsClosed    bool // for good
}
