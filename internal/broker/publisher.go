package broker

import (
	"cmp"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Publisher sends many input messages in order, without waiting for each. It
// never sends one again, since that could reorder or double it.
type Publisher struct {
	js       jetstream.JetStream
	answered chan struct{} // It wakes Wait after each answer.

	mu        sync.Mutex
	sent      int
	confirmed int
	failed    int
	err       error // of the first message that failed
}

// NewPublisher returns a publisher on the broker's connection.
func (b *Broker) NewPublisher() (p *Publisher, err error) {
	p = &Publisher{answered: make(chan struct{}, 1)}
	onAck := func(jetstream.JetStream, *nats.Msg, *jetstream.PubAck) { p.countAnswer(nil) }
	onError := func(_ jetstream.JetStream, _ *nats.Msg, err error) { p.countAnswer(err) }
	p.js, err = jetstream.New(b.Conn,
		jetstream.WithPublishAsyncMaxPending(2048), jetstream.WithPublishAsyncTimeout(20*time.Second),
		jetstream.WithPublishAsyncAckHandler(onAck), jetstream.WithPublishAsyncErrHandler(onError))
	return p, err
}

// Conn returns the connection that it sends on.
func (p *Publisher) Conn() *nats.Conn { return p.js.Conn() }

// MaxPayload returns the most bytes that the server takes in one message.
func (p *Publisher) MaxPayload() int { return int(p.js.Conn().MaxPayload()) }

// countAnswer takes the outcome of one message. A timeout and a lost connection are outcomes too.
func (p *Publisher) countAnswer(err error) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if err == nil {
		p.confirmed++
	} else {
		p.failed++
		p.err = cmp.Or(p.err, err)
	}
	select {
	case p.answered <- struct{}{}:
	default:
	}
}

// Publish sends a message, which must not be changed afterwards. After an error, call Wait.
func (p *Publisher) Publish(m *nats.Msg) error {
	_, err := p.js.PublishMsgAsync(m, jetstream.WithRetryAttempts(0), jetstream.WithStallWait(time.Minute))
	if err != nil {
		p.countAnswer(err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.sent++
	return p.err
}

// Wait returns when the stream has stored every message, or says how many it has.
func (p *Publisher) Wait(ctx context.Context) error {
	// The library's PublishAsyncComplete would not do. A message stops being pending before its handler is called,
	// so that can signal completion while the last failure is yet to be reported.
	for p.isAnswerDue() {
		select {
		case <-p.answered:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.err != nil {
		return fmt.Errorf("the stream confirmed %d of %d messages sent: %w", p.confirmed, p.sent, p.err)
	}
	return nil
}

func (p *Publisher) isAnswerDue() bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.confirmed+p.failed < p.sent
}

// PublishInputs stores sensors' messages in order, and does not wait for one before it sends the next.
// After an error, any of them may have been stored.
func (b *Broker) PublishInputs(ctx context.Context, messages []*nats.Msg) error {
	if len(messages) == 0 {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	defer func() {
		if b.JS.PublishAsyncPending() > 0 {
			b.JS.CleanupPublisher() // Answers that never come would otherwise fill the client's window.
		}
	}()
	answers := make([]jetstream.PubAckFuture, len(messages))
	for i, m := range messages {
		var err error
		answers[i], err = b.JS.PublishMsgAsync(m, jetstream.WithRetryAttempts(0))
		if err != nil {
			return b.explainInput(err)
		}
	}
	// It waits for all answers even after a refusal, so that no message is still on its way when it returns.
	var refusal error
	for _, answer := range answers {
		select {
		case <-answer.Ok():
		case err := <-answer.Err():
			refusal = cmp.Or(refusal, err)
		case <-ctx.Done():
			return b.explainInput(ctx.Err())
		}
	}
	return b.explainInput(refusal)
}
