package simulation

import (
	"context"
	"math/rand/v2"
	"slices"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
)

// connection is a process's broker.Server.
type connection struct {
	*process
	skipsMessages bool            // The server is one from before 2.14.6.
	isUnhurried   bool            // Each message of a fast batch arrives before the next is sent.
	sabotage      func(*nats.Msg) // if set, changes each message that is sent
}

// maxPayload is so small that a checkpoint takes several chunks, and a batch of lines several messages.
const maxPayload = 2048

func (c connection) stream(name string) *stream { return c.world.jetStream.streams[name] }

func (c connection) Link() broker.Link {
	c.world.mu.Lock()
	defer c.world.mu.Unlock()
	return broker.Link{
		MaxPayload: maxPayload, Reconnects: c.world.jetStream.restarts, IsConnected: !c.isDead, IsClosed: c.isDead,
	}
}

func (c connection) Info(ctx context.Context, stream string) (*jetstream.StreamInfo, error) {
	return request(ctx, c.process, "info"+stream, func(*rand.Rand) (*jetstream.StreamInfo, error) {
		return c.stream(stream).info(), nil
	})
}

func (c connection) Get(ctx context.Context, stream string, lookup broker.Lookup) (*broker.Stored, error) {
	return request(ctx, c.process, "get"+stream+lookup.Last+lookup.Next, func(*rand.Rand) (*broker.Stored, error) {
		return c.stream(stream).get(lookup), nil
	})
}

// Peek often finds nothing, as on a replica that lags.
func (c connection) Peek(ctx context.Context, stream, subject string) []byte {
	const laggingShare = 0.2
	payload, _ := request(ctx, c.process, "peek"+stream+subject, func(dice *rand.Rand) ([]byte, error) {
		m := c.stream(stream).get(broker.Lookup{Last: subject})
		if m == nil || dice.Float64() < laggingShare {
			return nil, nil
		}
		return m.Data, nil
	})
	return payload
}

func (c connection) Subjects(ctx context.Context, stream, filter string) ([]string, error) {
	return request(ctx, c.process, "list"+filter, func(*rand.Rand) ([]string, error) {
		return c.stream(stream).subjects(filter), nil
	})
}

func (c connection) Purge(ctx context.Context, stream, subject string) error {
	_, err := request(ctx, c.process, "purge"+subject, func(*rand.Rand) (any, error) {
		c.stream(stream).purge(subject)
		return nil, nil
	})
	return err
}

// onTheWire returns a message that its sender can no longer change.
func (c connection) onTheWire(m *nats.Msg) *nats.Msg {
	sent := &nats.Msg{Subject: m.Subject, Data: slices.Clone(m.Data), Header: make(nats.Header, len(m.Header))}
	for name, values := range m.Header {
		sent.Header[name] = slices.Clone(values)
	}
	if c.sabotage != nil {
		c.sabotage(sent)
	}
	return sent
}

// Send takes no time, because nothing is stored before a batch's last message, which is a request.
func (c connection) Send(m *nats.Msg) error {
	if err := c.awaitThaw(); err != nil {
		return err
	}
	w := c.world
	if w.drawFate(w.dice(c.name, m.Subject+m.Header.Get("Nats-Batch-Sequence"))) == requestLost {
		return nil
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	_, _ = w.jetStream.publish(c.onTheWire(m), tear{}) // Nobody listens for the answer.
	return nil
}

func (c connection) Request(ctx context.Context, m *nats.Msg) (jetstream.PubAck, error) {
	w, sent := c.world, c.onTheWire(m)
	if sent.Header.Get("Nats-Batch-Id") == "probe" {
		// A probe changes nothing, and ten of them in each claim would take most of a run's time.
		w.mu.Lock()
		defer w.mu.Unlock()
		return w.jetStream.publish(sent, tear{})
	}
	return request(ctx, c.process, "publish"+sent.Subject, func(dice *rand.Rand) (jetstream.PubAck, error) {
		t := tear{goesOn: c.skipsMessages}
		share := w.mishaps
		length := len(w.jetStream.open[sent.Header.Get("Nats-Batch-Id")]) + 1
		if length > 1 {
			share = w.tears
		}
		if dice.Float64() < share {
			first := dice.IntN(length)
			t.lacksRoom = func(i int) bool { return i == first || i > first && dice.IntN(3) == 0 }
		}
		return w.jetStream.publish(sent, t)
	})
}

func (c connection) Consume(ctx context.Context, stream string, from uint64,
	filters []string) (broker.Consumer, error) {
	return request(ctx, c.process, "consume"+stream, func(*rand.Rand) (broker.Consumer, error) {
		return &puller{
			connection: c, stream: c.stream(stream), next: from, filters: filters,
			restarts: c.world.jetStream.restarts, stopped: make(chan struct{}),
		}, nil
	})
}

// puller is the model's broker.Consumer. It dies silently when the server restarts.
type puller struct {
	connection
	stream    *stream
	filters   []string
	restarts  uint64
	stopped   chan struct{}
	next      uint64
	delivered uint64
}

func (p *puller) Stop() { close(p.stopped) }

func (p *puller) Start(deliver func(broker.Message, uint64), _ func(error)) error {
	go func() {
		for {
			dice := p.world.dice(p.name, "deliver"+p.stream.config.Name+strings.Join(p.filters, ""))
			time.Sleep(upTo(dice, 4*time.Millisecond))
			messages, grown, isAlive := p.fetch()
			if !isAlive || p.awaitThaw() != nil {
				return
			}
			for _, m := range messages {
				p.delivered++
				time.Sleep(upTo(dice, time.Microsecond)) // The reader's user gets to run between any two.
				if p.world.drawFate(dice) != requestLost {
					deliver(m, p.delivered)
				}
			}
			select {
			case <-grown:
			case <-p.stopped:
				return
			}
		}
	}()
	return nil
}

func (p *puller) fetch() (messages []broker.Message, grown <-chan struct{}, isAlive bool) {
	p.world.mu.Lock()
	defer p.world.mu.Unlock()
	for ; p.next <= uint64(len(p.stream.messages)); p.next++ {
		m := &p.stream.messages[p.next-1]
		matches := func(filter string) bool { return record.Match(filter, m.Subject) }
		if p.filters == nil || slices.ContainsFunc(p.filters, matches) {
			messages = append(messages, asMessage(m))
		}
	}
	return messages, p.stream.grown, p.restarts == p.world.jetStream.restarts
}

func asMessage(m *broker.Stored) broker.Message {
	return broker.Message{Subject: m.Subject, Data: m.Data, Header: m.Header, Seq: m.Seq, At: m.Time.UnixNano()}
}
