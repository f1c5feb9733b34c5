// Package mqtt joins a pipeline to an existing MQTT broker. The intake stores the broker's
// messages in the input stream, and the publisher sends results and events back.
package mqtt

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net/url"
	"sync"
	"time"

	"fleetfilter/internal/health"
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
	// noLimit turns off a library's own timeout.
	noLimit = 100 * 365 * 24 * time.Hour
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

// outgoing is a message to be published.
type outgoing struct {
	topic   string
	payload []byte
}

// manner is how messages are published.
type manner struct {
	qos        byte
	isRetained bool
}

// manners lists them from the best to the worst. Not every broker takes the first.
var manners = []manner{{1, true}, {1, false}, {0, true}, {0, false}}

// hello is what a client says when it connects.
type hello struct {
	clientID string
	// receive makes the session persistent. It is called for one message after another, and may block.
	receive    func(delivery)
	will       *outgoing
	willManner manner
	// hasHadVersion5 says that the session was last held in version 5, and might be lost in another.
	hasHadVersion5 bool
	// onUnanswered, if set, is told of each try that the broker may have accepted, although no answer came.
	onUnanswered func(version string)
}

// grant is what the broker has said in its answer to a connection. Version 3.1.1 tells only of the session.
type grant struct {
	hasSession bool // It had kept one under this name.
	expiry     time.Duration
	keepAlive  time.Duration
	manner     manner // the best that it takes
}

// usualGrant is that of a broker which gives what it is asked for.
var usualGrant = grant{expiry: sessionExpiry, keepAlive: keepAlive, manner: manners[0]}

// client is one connection in one version of the protocol.
type client interface {
	// subscribe asks for QoS 1, and returns the QoS that is granted. It waits for as long as the connection lives.
	subscribe(ctx context.Context, filter string) (qos byte, err error)
	unsubscribe(ctx context.Context, filter string) error
	// publish returns when the broker has acknowledged the message, or at QoS 0 when it is written.
	publish(ctx context.Context, m outgoing, how manner) error
	ping()
	// end frees a client whose connection is closed.
	end()
}

// pingPacket is the same in both versions.
var pingPacket = []byte{0xC0, 0}

// refusal is an answer of the broker that no other version and no second try would change.
type refusal struct{ error }

// temporaryRefusal says nothing against the message. A broker that is busy gives one.
type temporaryRefusal struct{ error }

func isRefusal(err error) bool          { return errors.As(err, new(refusal)) }
func isTemporaryRefusal(err error) bool { return errors.As(err, new(temporaryRefusal)) }

// session is a client with its connection.
type session struct {
	client
	conn    *bufferedConn
	version string
	granted grant
	// ctx ends with the connection, and has the cause.
	ctx   context.Context
	close func()
}

// connect opens a session that lasts until ctx ends, unless the connection breaks. The caller must close it.
func (b *Broker) connect(ctx context.Context, h hello) (*session, error) {
	if b.Version != "" {
		return b.connectIn(ctx, b.Version, h)
	}
	// An older broker has no one way to say that it lacks version 5. Some just hang up, but so does a bad link.
	const tries, pause = 3, 300 * time.Millisecond
	for try := 1; ; try++ {
		s, err := b.connectIn(ctx, Version5, h)
		if errors.Is(err, errNoVersion5) {
			return b.connectIn(ctx, Version311, h)
		}
		hasHungUp := errors.Is(err, errHandshake) && !isRefusal(err)
		if !hasHungUp {
			return s, err
		}
		if try < tries && health.Sleep(ctx, pause) {
			continue
		}
		if h.hasHadVersion5 {
			return nil, fmt.Errorf("%w; if it no longer has MQTT 5, set MQTT_VERSION=3.1.1", err)
		}
		return b.connectIn(ctx, Version311, h)
	}
}

var (
	errHandshake  = errors.New("has not accepted the connection")
	errNoVersion5 = errors.New("it does not have MQTT 5")
)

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
	handshake, endHandshake := context.WithTimeoutCause(ctx, patience, errNoAnswer)
	defer endHandshake()
	c, granted, err := start(handshake, conn, b, h, lost)
	if err != nil {
		cancel(nil)
		isAnswered := isRefusal(err) || errors.Is(err, errNoVersion5)
		if !isAnswered && h.onUnanswered != nil {
			h.onUnanswered(version)
		}
		return nil, fmt.Errorf("%s %w: %w", b.URL.Host, errHandshake, err)
	}
	// The libraries send no ping while one is unanswered, and the broker would then hang up during a long backlog.
	var pinging sync.WaitGroup
	pinging.Go(func() {
		for health.Sleep(ctx, granted.keepAlive/2) {
			c.ping()
		}
	})
	closeSession := func() {
		cancel(nil)
		pinging.Wait()
		c.end()
	}
	return &session{client: c, conn: conn, version: version, granted: granted, ctx: ctx, close: closeSession}, nil
}

var errNoAnswer = fmt.Errorf("the broker has not answered for %v: %w", patience, context.DeadlineExceeded)

// deliver returns when the broker has a message.
func (s *session) deliver(m outgoing, how manner) error {
	ctx, cancel := context.WithTimeoutCause(s.ctx, patience, errNoAnswer)
	defer cancel()
	if err := s.publish(ctx, m, how); err != nil || how.qos > 0 {
		return err
	}
	// QoS 0 has no acknowledgement. A broker takes packets in order, so its answer to a later one stands in.
	return s.unsubscribe(ctx, m.topic)
}

// acknowledge answers some deliveries in one write.
func (s *session) acknowledge(bundle []delivery) {
	s.conn.hold()
	defer s.conn.release()
	for _, d := range bundle {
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
