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
	server           *natsServer
	stream, consumer string
	inbox            string
	maxMessages      int // in one request, which the server may limit
	deliver          func(Message, uint64)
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
	Messages int           `json:"batch"`
	MaxBytes int           `json:"max_bytes,omitempty"`
	Expires  time.Duration `json:"expires"`
}

func (n *natsServer) Consume(ctx context.Context, stream string, from uint64, filters []string) (Consumer, error) {
	consumer, err := n.js.CreateConsumer(ctx, stream, jetstream.ConsumerConfig{
		DeliverPolicy: jetstream.DeliverByStartSequencePolicy, OptStartSeq: from, FilterSubjects: filters,
		AckPolicy: jetstream.AckNonePolicy, MemoryStorage: true, Replicas: 1, InactiveThreshold: 30 * time.Second,
	})
	if err != nil {
		return nil, err
	}
	info := consumer.CachedInfo()
	p := &puller{server: n, stream: stream, consumer: info.Name, inbox: n.conn.NewInbox(), maxMessages: pullMessages}
	if limit := info.Config.MaxRequestBatch; limit > 0 {
		p.maxMessages = min(limit, pullMessages)
	}
	return p, nil
}

func (p *puller) Start(deliver func(Message, uint64), fail func(error)) (err error) {
	p.deliver = deliver
	p.fail = fail
	first := p.nextRequest(false)
	p.subscription, err = p.server.conn.Subscribe(p.inbox+".*", p.handle)
	if err != nil {
		return err
	}
	// The requests bound what waits in the client.
	if err := p.subscription.SetPendingLimits(-1, -1); err != nil {
		return err
	}
	p.send(first)
	return nil
}

func (p *puller) Stop() {
	if p.subscription != nil {
		_ = p.subscription.Unsubscribe()
	}
	// Nobody waits for the answer: a consumer that stays behind expires by itself.
	_ = p.server.conn.PublishRequest(p.api("CONSUMER.DELETE"), p.server.conn.NewInbox(), nil)
}

func (p *puller) api(call string) string {
	return p.server.apiPrefix + call + "." + p.stream + "." + p.consumer
}

// nextRequest begins a request. With oversized it asks for one message of any size.
func (p *puller) nextRequest(oversized bool) *nats.Msg {
	p.request = pullRequest{Messages: p.maxMessages, MaxBytes: pullBytes, Expires: pullTime}
	if oversized {
		p.request = pullRequest{Messages: 1, Expires: pullTime}
	}
	p.requests++
	p.reply = p.inbox + "." + strconv.Itoa(p.requests)
	p.received = 0
	p.bytes = 0
	body, _ := json.Marshal(p.request) // A pullRequest always encodes.
	return &nats.Msg{Subject: p.api("CONSUMER.MSG.NEXT"), Reply: p.reply, Data: body}
}

func (p *puller) send(request *nats.Msg) {
	if err := p.server.conn.PublishMsg(request); err != nil {
		p.fail(err)
	}
}

// handle tells messages from notices by the reply subject, which no publisher can choose.
func (p *puller) handle(m *nats.Msg) {
	if !strings.HasPrefix(m.Reply, "$JS.ACK.") {
		p.handleNotice(m)
		return
	}
	seq, number, at := parseReply(m.Reply)
	p.deliver(Message{Subject: m.Subject, Data: m.Data, Header: m.Header, Seq: seq, At: at}, number)
	p.received++
	p.bytes += m.Size()
	if p.received == p.request.Messages || p.bytes == p.request.MaxBytes {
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
		p.fail(fmt.Errorf("its consumer has ended (%s %s)", status, m.Header.Get("Description")))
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
