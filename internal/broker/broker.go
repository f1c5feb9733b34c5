// Package broker is a pipeline's streams in NATS JetStream: making them, asking
// their leader, and reading them in order without silent gaps.
package broker

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/record"
)

// Timeout bounds one request.
const Timeout = 3 * time.Second

// Broker is a connection to one pipeline.
type Broker struct {
	Conn     *nats.Conn
	JS       jetstream.JetStream
	Pipeline record.Pipeline

	Input, Output string // stream names
	State, Leases string // bucket names

	apiPrefix string // of JetStream's requests
}

// Connect dials NATS, and reconnects for ever. While the connection is down,
// publishing fails and nothing is buffered, so no old write can surface later.
func Connect(url string, pipeline record.Pipeline, options ...nats.Option) (*Broker, error) {
	conn, err := nats.Connect(url, append([]nats.Option{
		nats.Name("fleetfilter"), nats.MaxReconnects(-1), nats.ReconnectWait(200 * time.Millisecond),
		nats.ReconnectBufSize(-1), nats.IgnoreAuthErrorAbort(), nats.PingInterval(5 * time.Second),
		nats.FlusherTimeout(Timeout), nats.WriteBufferSize(256 << 10),
	}, options...)...)
	if err != nil {
		return nil, err
	}
	js, err := jetstream.New(conn, jetstream.WithDefaultTimeout(Timeout))
	if err != nil {
		conn.Close()
		return nil, err
	}
	return &Broker{
		Conn: conn, JS: js, Pipeline: pipeline,
		Input: pipeline.Store("RAW"), Output: pipeline.Store("OUT"), State: pipeline.Store("STATE"), Leases: pipeline.Store("LEASES"),
		apiPrefix: jetstream.DefaultAPIPrefix,
	}, nil
}

// UseDomain sends all later requests to the JetStream of a domain, which may lie behind a leaf node.
func (b *Broker) UseDomain(domain string) (err error) {
	b.apiPrefix = "$JS." + domain + ".API."
	b.JS, err = jetstream.NewWithDomain(b.Conn, domain, jetstream.WithDefaultTimeout(Timeout))
	return err
}

// KeyAddress returns where to publish so that a bucket stores a key's subject. A leaf node does not pass on the subject itself.
func (b *Broker) KeyAddress(subject string) string {
	if b.apiPrefix == jetstream.DefaultAPIPrefix {
		return subject
	}
	return b.apiPrefix + subject
}

// Info returns a stream's configuration and state.
func (b *Broker) Info(ctx context.Context, stream string) (*jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	s, err := b.JS.Stream(ctx, stream)
	if err != nil {
		return nil, b.explain(stream, err)
	}
	info := s.CachedInfo()
	if info.Cluster != nil && info.Config.Replicas > 1 && info.Cluster.Leader == "" {
		return nil, fmt.Errorf("stream %s has no leader", stream) // a follower's state may be old
	}
	return info, nil
}

// Stored is a message fetched from a stream.
type Stored struct {
	Subject string    `json:"subject"`
	Seq     uint64    `json:"seq"`
	Header  []byte    `json:"hdrs"`
	Data    []byte    `json:"data"`
	Time    time.Time `json:"time"`
}

// Headers returns the message's headers, or nil if it has none that can be read.
func (m *Stored) Headers() nats.Header {
	header, _ := nats.DecodeHeadersMsg(m.Header)
	return header
}

// Last returns the last message on a subject, or nil.
func (b *Broker) Last(ctx context.Context, stream, subject string) (*Stored, error) {
	return b.get(ctx, stream, map[string]any{"last_by_subj": subject})
}

// Next returns the first message at or after seq that matches filter, or nil.
func (b *Broker) Next(ctx context.Context, stream, filter string, seq uint64) (*Stored, error) {
	return b.get(ctx, stream, map[string]any{"next_by_subj": filter, "seq": seq})
}

// get always asks the leader. The library's getters may use a replica, whose answer can be old.
func (b *Broker) get(ctx context.Context, stream string, request map[string]any) (*Stored, error) {
	body, err := json.Marshal(request)
	if err != nil {
		return nil, err
	}
	var reply struct{ Message *Stored }
	err = b.request(ctx, &nats.Msg{Subject: b.apiPrefix + "STREAM.MSG.GET." + stream, Data: body}, &reply)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil, nil
	} else if err != nil {
		return nil, b.explain(stream, err)
	}
	return reply.Message, nil
}

// request sends a message to JetStream, and decodes the reply. With into nil, an empty reply is fine.
func (b *Broker) request(ctx context.Context, m *nats.Msg, into any) error {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	reply, err := b.Conn.RequestMsgWithContext(ctx, m)
	if err != nil {
		return err
	}
	if into == nil && len(reply.Data) == 0 {
		return nil
	}
	var failure struct{ Error *jetstream.APIError }
	if err := json.Unmarshal(reply.Data, &failure); err != nil {
		return fmt.Errorf("the reply is not JetStream's: %w", err)
	} else if failure.Error != nil {
		return failure.Error
	}
	if into == nil {
		return nil
	}
	return json.Unmarshal(reply.Data, into)
}

// Expect makes a message conditional on its subject's last sequence. 0 expects none.
func Expect(header nats.Header, seq uint64) {
	header.Set(jetstream.ExpectedLastSubjSeqHeader, strconv.FormatUint(seq, 10))
}

// Publish stores a message once, and returns its sequence. After any error but ErrConflict it may have been stored.
func (b *Broker) Publish(ctx context.Context, stream string, m *nats.Msg) (uint64, error) {
	seq, err := b.publish(ctx, stream, m)
	if err != nil {
		return 0, b.explain(stream, err)
	}
	return seq, nil
}

func (b *Broker) publish(ctx context.Context, stream string, m *nats.Msg) (uint64, error) {
	var ack jetstream.PubAck
	err := b.request(ctx, m, &ack)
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
