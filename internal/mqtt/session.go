// Package mqtt joins a pipeline to an existing MQTT broker. The intake stores the broker's
// messages in the input stream, and the publisher sends results and events back.
package mqtt

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"time"
)

// The versions of the protocol.
const (
	Version5   = "5"
	Version311 = "3.1.1"
)

// Broker says how to reach a broker.
type Broker struct {
	URL            *url.URL // It holds no login, so it may be shown.
	User, Password string
	TLS            *tls.Config
	Version        string // If it is empty, 5 is tried first.
	ClientID       string // If it is empty, the pipeline's own is used.
}

const (
	keepAlive = 30 * time.Second
	// patience is how long the broker may take to answer.
	patience = 30 * time.Second
	// mostUnacknowledged is how many messages a broker of version 5 may send ahead. Others choose for themselves.
	mostUnacknowledged = 512
)

// delivery is a message that the broker has sent.
type delivery struct {
	topic, contentType string
	payload            []byte
	packetID           uint16 // 0 at QoS 0
	isRetained         bool   // It is sent because of a new subscription, and not because it has just been published.
	isRedelivery       bool
	acknowledge        func()
}

// outgoing is a message to be published at QoS 1, and retained.
type outgoing struct {
	topic   string
	payload []byte
}

// hello is what a client says when it connects.
type hello struct {
	clientID string
	// receive makes the session persistent. It is called for one message after another, and may block.
	receive func(delivery)
	will    *outgoing
}

// client is one connection in one version of the protocol.
type client interface {
	// subscribe asks for QoS 1.
	subscribe(ctx context.Context, filter string) error
	unsubscribe(ctx context.Context, filter string) error
	// publish returns when the broker has acknowledged the message.
	publish(ctx context.Context, m outgoing) error
	// end frees a client whose connection is closed.
	end()
}

// refusal is an answer of the broker that no other version and no second try would change.
type refusal struct{ error }

// session is a client with its connection.
type session struct {
	client
	conn    *bufferedConn
	version string
	// ctx ends with the connection, and has the cause.
	ctx   context.Context
	close func()
}

// connect opens a session that lasts until ctx ends, unless the connection breaks. The caller must close it.
func (b *Broker) connect(ctx context.Context, h hello) (*session, error) {
	if b.Version != "" {
		return b.connectIn(ctx, b.Version, h)
	}
	s, err := b.connectIn(ctx, Version5, h)
	// An older broker has no one way to say that it lacks version 5. Some just hang up.
	if errors.Is(err, errHandshake) && !errors.As(err, new(refusal)) && ctx.Err() == nil {
		return b.connectIn(ctx, Version311, h)
	}
	return s, err
}

var errHandshake = errors.New("has not accepted the connection")

func (b *Broker) connectIn(ctx context.Context, version string, h hello) (*session, error) {
	conn, err := b.dial(ctx)
	if err != nil {
		return nil, fmt.Errorf("cannot reach %s: %w", b.URL.Host, err)
	}
	ctx, cancel := context.WithCancelCause(ctx)
	// Hanging up with no goodbye keeps a persistent session just as well, and has the broker publish the will.
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	lost := func(cause error) { cancel(fmt.Errorf("the connection to %s was lost: %w", b.URL.Host, cause)) }
	start := startV5
	if version == Version311 {
		start = startV311
	}
	c, err := start(ctx, conn, b, h, lost)
	if err != nil {
		cancel(nil)
		return nil, fmt.Errorf("%s %w: %w", b.URL.Host, errHandshake, err)
	}
	return &session{client: c, conn: conn, version: version, ctx: ctx, close: func() {
		cancel(nil)
		c.end()
	}}, nil
}

// acknowledge answers some deliveries in one write.
func (s *session) acknowledge(batch []delivery) {
	s.conn.hold()
	defer s.conn.release()
	for _, d := range batch {
		d.acknowledge()
	}
}

// explain prefers the reason why the connection has ended to an error that only follows from that.
func (s *session) explain(err error) error {
	if err != nil && s.ctx.Err() != nil {
		return context.Cause(s.ctx)
	}
	return err
}

func (b *Broker) describe(s *session) string {
	return fmt.Sprintf("connected to %s with MQTT %s", b.URL.Host, s.version)
}
