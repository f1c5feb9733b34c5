package broker

import (
	"context"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// Limits on one request for messages.
const (
	pullMessages = 1_000_000
	pullBytes    = 4 << 20
	pullTime     = 30 * time.Second
)

// puller asks an AckNone consumer for its messages, one request after another.
//
// The library's Consume cannot do this job: it takes a stored message that has
// no body and a header named Status for a notice from the server, and stops.
type puller struct {
	broker           *Broker
	stream, consumer string
	inbox            string
	maxMessages      int // in one request, which the server may limit
	deliver          func(*nats.Msg)
	fail             func(error)
	subscription     *nats.Subscription

	// The rest belongs to the subscription's handler.
	requests int
	request  pullRequest // the one under way
	reply    string      // where its notices arrive
	received int         // messages that it has brought
	bytes    int
}

type pullRequest struct {
	Batch    int           `json:"batch"`
	MaxBytes int           `json:"max_bytes,omitempty"`
	Expires  time.Duration `json:"expires"`
}

// newPuller makes a consumer that starts at a sequence. No filters means every message.
func (b *Broker) newPuller(ctx context.Context, stream string, from uint64, filters []string) (*puller, error) {
	consumer, err := b.JS.CreateConsumer(ctx, stream, jetstream.ConsumerConfig{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: from, FilterSubjects: filters,
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1, InactiveThreshold: 30 * time.Second,
	})
	if err != nil {
		return nil, b.explain(stream, err)
	}
	info := consumer.CachedInfo()
	p := &puller{broker: b, stream: stream, consumer: info.Name, inbox: b.Conn.NewInbox(), maxMessages: pullMessages}
	if limit := info.Config.MaxRequestBatch; limit > 0 {
		p.maxMessages = min(limit, pullMessages)
	}
	return p, nil
}

// start passes each message to deliver, which may block, and any reason to stop to fail.
func (p *puller) start(deliver func(*nats.Msg), fail func(error)) (err error) {
	p.deliver, p.fail = deliver, fail
	first := p.nextRequest(false)
	if p.subscription, err = p.broker.Conn.Subscribe(p.inbox+".*", p.handle); err != nil {
		return p.broker.explain(p.stream, err)
	}
	// The requests bound what waits in the client.
	if err := p.subscription.SetPendingLimits(-1, -1); err != nil {
		return err
	}
	p.send(first)
	return nil
}

func (p *puller) stop() {
	if p.subscription != nil {
		_ = p.subscription.Unsubscribe()
	}
	// Nobody waits for the answer: a consumer that stays behind expires by itself.
	_ = p.broker.Conn.PublishRequest(p.api("CONSUMER.DELETE"), p.broker.Conn.NewInbox(), nil)
}

func (p *puller) api(call string) string {
	return p.broker.apiPrefix + call + "." + p.stream + "." + p.consumer
}

// nextRequest begins a request. With oversized it asks for one message of any size.
func (p *puller) nextRequest(oversized bool) *nats.Msg {
	p.request = pullRequest{Batch: p.maxMessages, MaxBytes: pullBytes, Expires: pullTime}
	if oversized {
		p.request = pullRequest{Batch: 1, Expires: pullTime}
	}
	p.requests++
	p.reply = p.inbox + "." + strconv.Itoa(p.requests)
	p.received, p.bytes = 0, 0
	body, _ := json.Marshal(p.request) // A pullRequest always encodes.
	return &nats.Msg{Subject: p.api("CONSUMER.MSG.NEXT"), Reply: p.reply, Data: body}
}

func (p *puller) send(request *nats.Msg) {
	if err := p.broker.Conn.PublishMsg(request); err != nil {
		p.fail(p.broker.explain(p.stream, err))
	}
}

// handle tells messages from notices by the reply subject, which no publisher can choose.
func (p *puller) handle(m *nats.Msg) {
	if !strings.HasPrefix(m.Reply, "$JS.ACK.") {
		p.handleNotice(m)
		return
	}
	p.deliver(m)
	p.received++
	p.bytes += m.Size()
	if p.received == p.request.Batch || p.bytes == p.request.MaxBytes {
		p.send(p.nextRequest(false))
	}
}

func (p *puller) handleNotice(m *nats.Msg) {
	const expired, refused = "408", "409"
	status := m.Header.Get("Status")
	nextDoesNotFit := status == refused && p.request.MaxBytes > 0 && m.Header.Get("Nats-Pending-Bytes") != ""
	switch {
	case m.Subject != p.reply: // It concerns a request that has been served.
	case status == expired:
		p.send(p.nextRequest(false))
	case nextDoesNotFit:
		p.send(p.nextRequest(p.received == 0))
	default:
		p.fail(fmt.Errorf("stream %s: its consumer has ended (%s %s)", p.stream, status, m.Header.Get("Description")))
	}
}

// parseReply reads "….<stream seq>.<consumer seq>.<time>.<pending>", which is
// how both versions of a reply subject end. Msg.Metadata allocates for it.
func parseReply(reply string) (seq, delivery uint64, at int64) {
	var numbers [12]uint64
	token := 0
	for i := 0; i < len(reply) && token < len(numbers); i++ {
		if reply[i] == '.' {
			token++
		} else {
			numbers[token] = numbers[token]*10 + uint64(reply[i]-'0')
		}
	}
	if token > 8 { // Version 2 has a domain and an account hash in front.
		return numbers[7], numbers[8], int64(numbers[9])
	}
	return numbers[5], numbers[6], int64(numbers[7])
}
