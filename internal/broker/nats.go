package broker

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/record"
)

// Timeout bounds one request.
const Timeout = 3 * time.Second

// connectionOptions has a connection reconnect for ever. While it is down,
// publishing fails and nothing is buffered, so no old write can surface later.
func connectionOptions() []nats.Option {
	return []nats.Option{
		nats.Name("fleetfilter"), nats.MaxReconnects(-1), nats.ReconnectWait(200 * time.Millisecond),
		nats.ReconnectBufSize(-1), nats.IgnoreAuthErrorAbort(), nats.PingInterval(5 * time.Second),
		nats.FlusherTimeout(Timeout), nats.WriteBufferSize(256 << 10),
	}
}

// Connect dials NATS.
func Connect(url string, pipeline record.Pipeline, options ...nats.Option) (*Broker, error) {
	conn, err := nats.Connect(url, append(connectionOptions(), options...)...)
	if err != nil {
		return nil, err
	}
	b := New(nil, pipeline)
	b.Conn = conn
	if err := b.UseDomain(""); err != nil {
		conn.Close()
		return nil, err
	}
	return b, nil
}

// UseDomain sends all later requests to the JetStream of a domain, which may lie behind a leaf node.
// With none, they go to that of the server.
func (b *Broker) UseDomain(domain string) error {
	server, err := newNATSServer(b.Conn, domain)
	if err != nil {
		return err
	}
	b.Server = server
	b.JS = server.js
	b.domain = domain
	return nil
}

func newNATSServer(conn *nats.Conn, domain string) (*natsServer, error) {
	prefix := apiPrefix(domain)
	js, err := jetstream.NewWithAPIPrefix(conn, prefix, jetstream.WithDefaultTimeout(Timeout))
	return &natsServer{conn: conn, js: js, apiPrefix: prefix}, err
}

func apiPrefix(domain string) string {
	if domain == "" {
		return jetstream.DefaultAPIPrefix
	}
	return "$JS." + domain + ".API."
}

// natsServer is the real Server.
type natsServer struct {
	conn      *nats.Conn
	js        jetstream.JetStream
	apiPrefix string
	peekAfter atomic.Int64 // in Unix seconds
	fast      fastInbox
}

func (n *natsServer) Link() Link {
	return Link{
		MaxPayload: int(n.conn.MaxPayload()), Reconnects: n.conn.Stats().Reconnects,
		IsConnected: n.conn.IsConnected(), IsClosed: n.conn.IsClosed(),
	}
}

func (n *natsServer) Info(ctx context.Context, stream string) (*jetstream.StreamInfo, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	s, err := n.js.Stream(ctx, stream)
	if err != nil {
		return nil, err
	}
	info := s.CachedInfo()
	if info.Cluster != nil && info.Config.Replicas > 1 && info.Cluster.Leader == "" {
		return nil, errors.New("it has no leader") // A follower has answered, whose state may be old.
	}
	return info, nil
}

// Get does not use the library's getters, because they may ask a replica.
func (n *natsServer) Get(ctx context.Context, stream string, lookup Lookup) (*Stored, error) {
	body, _ := json.Marshal(lookup) // A Lookup always encodes.
	var reply struct {
		Message struct {
			Subject    string
			Seq        uint64
			Hdrs, Data []byte
			Time       time.Time
		}
	}
	text, err := n.request(ctx, &nats.Msg{Subject: n.apiPrefix + "STREAM.MSG.GET." + stream, Data: body})
	if err != nil {
		return nil, err
	}
	text, reply.Message.Data = takeData(text)
	err = decodeReply(text, &reply)
	if errors.Is(err, jetstream.ErrMsgNotFound) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	m := reply.Message
	header, _ := nats.DecodeHeadersMsg(m.Hdrs) // Headers that cannot be read count as none, as in a delivery.
	return &Stored{Subject: m.Subject, Seq: m.Seq, Header: header, Data: m.Data, Time: m.Time}, nil
}

// takeData takes a message's payload out of a reply, since encoding/json reads it ten times as slowly, which a
// large checkpoint would feel. In any other string the quotes are escaped, so the search cannot be misled.
func takeData(reply []byte) (rest, data []byte) {
	before, after, hasData := bytes.Cut(reply, []byte(`,"data":"`))
	encoded, after, _ := bytes.Cut(after, []byte(`"`))
	data, err := base64.StdEncoding.AppendDecode(nil, encoded)
	if !hasData || err != nil {
		return reply, nil
	}
	return slices.Concat(before, after), data
}

// Peek uses a direct get, whose reply is the payload itself, where Get has it as base64 in JSON.
// A frozen replica does not answer, and nor does a server that forbids this user direct gets. So it then pauses.
func (n *natsServer) Peek(ctx context.Context, stream, subject string) []byte {
	const patience, pause = 500 * time.Millisecond, 10 * time.Second
	if time.Now().Unix() < n.peekAfter.Load() {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	payload, err := n.request(ctx, &nats.Msg{Subject: n.apiPrefix + "DIRECT.GET." + stream + "." + subject})
	if err != nil {
		n.peekAfter.Store(time.Now().Add(pause).Unix())
	}
	if len(payload) == 0 {
		return nil
	}
	return payload
}

func (n *natsServer) Subjects(ctx context.Context, stream, filter string) ([]string, error) {
	s, err := n.js.Stream(ctx, stream)
	if err != nil {
		return nil, err
	}
	info, err := s.Info(ctx, jetstream.WithSubjectFilter(filter))
	if err != nil {
		return nil, err
	}
	return slices.Sorted(maps.Keys(info.State.Subjects)), nil
}

// Purge does not use the library, which would first ask for the stream's state each time.
func (n *natsServer) Purge(ctx context.Context, stream, subject string) error {
	body, _ := json.Marshal(jetstream.StreamPurgeRequest{Subject: subject}) // It always encodes.
	return n.call(ctx, &nats.Msg{Subject: n.apiPrefix + "STREAM.PURGE." + stream, Data: body}, &struct{}{})
}

func (n *natsServer) Send(m *nats.Msg) error { return n.conn.PublishMsg(m) }

func (n *natsServer) Request(ctx context.Context, m *nats.Msg) (ack jetstream.PubAck, err error) {
	err = n.call(ctx, m, &ack)
	if errors.Is(err, errEmptyReply) {
		return ack, nil
	}
	return ack, err
}

var errEmptyReply = errors.New("the reply is empty")

// call sends a request to JetStream, and decodes the reply.
func (n *natsServer) call(ctx context.Context, m *nats.Msg, into any) error {
	reply, err := n.request(ctx, m)
	if err != nil {
		return err
	}
	return decodeReply(reply, into)
}

func (n *natsServer) request(ctx context.Context, m *nats.Msg) ([]byte, error) {
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	reply, err := n.conn.RequestMsgWithContext(ctx, m)
	if err != nil {
		return nil, err
	}
	return reply.Data, nil
}

func decodeReply(reply []byte, into any) error {
	if len(reply) == 0 {
		return errEmptyReply
	}
	var refusal struct{ Error *jetstream.APIError }
	if err := json.Unmarshal(reply, &refusal); err != nil {
		return fmt.Errorf("the reply is not JetStream's: %w", err)
	}
	if refusal.Error != nil {
		return refusal.Error
	}
	return json.Unmarshal(reply, into)
}

// IsInbox reports whether a subject is one of those that NATS keeps for replies. An answer to any other subject
// would be published with the worker's rights, and could become a marker, a reading or a request to JetStream.
func IsInbox(subject string) bool { return strings.HasPrefix(subject, "_") }
