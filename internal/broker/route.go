package broker

import (
	"context"
	"sync/atomic"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Route is a Server that goes straight to the server which leads a shard, while it has a connection to that.
// Otherwise it uses the worker's own. A server that passes messages on to another does half as much work again.
//
// To its users a change of the way looks like a reconnect, which they bear anyway.
type Route struct {
	own    *Broker
	direct atomic.Pointer[way]
	ways   uint64 // so far
}

// way is a connection to one server.
type way struct {
	*natsServer
	number uint64
}

// Routed returns the broker with a Route as its Server.
func (b *Broker) Routed() (*Broker, *Route) {
	route := &Route{own: b}
	routed := *b
	routed.Server = route
	return &routed, route
}

// Follow takes the way through one of some peers, if that leads the shard's output. One goroutine calls it.
func (r *Route) Follow(ctx context.Context, peers []Peer) error {
	output, err := r.own.Info(ctx, r.own.Output)
	if err != nil {
		return err
	}
	for _, peer := range peers {
		if peer.Conn == nil || peer.Name != Leader(output) {
			continue
		}
		if now := r.direct.Load(); now != nil && now.conn == peer.Conn {
			return nil
		}
		server, err := newNATSServer(peer.Conn, r.own.domain)
		if err != nil {
			return err
		}
		r.ways++
		r.direct.Store(&way{natsServer: server, number: r.ways})
		return nil
	}
	r.direct.Store(nil)
	return nil
}

func (r *Route) directWay() *way {
	if direct := r.direct.Load(); direct != nil && direct.conn.IsConnected() {
		return direct
	}
	return nil
}

func (r *Route) server() Server {
	if direct := r.directWay(); direct != nil {
		return direct.natsServer
	}
	return r.own.Server
}

// Link implements Server. Only the worker's own connection can be down or closed.
func (r *Route) Link() Link {
	link := r.own.Server.Link()
	if direct := r.directWay(); direct != nil {
		link.Reconnects = direct.number << 32 // No count of the own connection's comes this far.
		link.IsConnected = !link.IsClosed
	}
	return link
}

// Info implements Server.
func (r *Route) Info(ctx context.Context, stream string) (*jetstream.StreamInfo, error) {
	return r.server().Info(ctx, stream)
}

// Get implements Server.
func (r *Route) Get(ctx context.Context, stream string, lookup Lookup) (*Stored, error) {
	return r.server().Get(ctx, stream, lookup)
}

// Peek implements Server.
func (r *Route) Peek(ctx context.Context, stream, subject string) []byte {
	return r.server().Peek(ctx, stream, subject)
}

// Subjects implements Server.
func (r *Route) Subjects(ctx context.Context, stream, filter string) ([]string, error) {
	return r.server().Subjects(ctx, stream, filter)
}

// Purge implements Server.
func (r *Route) Purge(ctx context.Context, stream, subject string) error {
	return r.server().Purge(ctx, stream, subject)
}

// Send implements Server.
func (r *Route) Send(m *nats.Msg) error { return r.server().Send(m) }

// Request implements Server.
func (r *Route) Request(ctx context.Context, m *nats.Msg) (jetstream.PubAck, error) {
	return r.server().Request(ctx, m)
}

// BeginFast implements Server.
func (r *Route) BeginFast(stream, id string) (FastSender, error) {
	return r.server().BeginFast(stream, id)
}

// Consume implements Server.
func (r *Route) Consume(ctx context.Context, stream string, from uint64, filters []string) (Consumer, error) {
	return r.server().Consume(ctx, stream, from, filters)
}
