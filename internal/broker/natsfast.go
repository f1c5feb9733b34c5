package broker

import (
	"context"
	"encoding/json"
	"strconv"
	"strings"
	"sync"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"
)

// The reply subject of a fast batch's message tells the server what to do with it:
// <inbox>.<batch id>.<messages between two acknowledgements>.fail.<number>.<operation>.$FI
const (
	fastOptions = ".65535.fail." // One batch is small enough to need no flow control, and a gap must stop it.
	fastStart   = ".0.$FI"
	fastAdd     = ".1.$FI"
	fastEnd     = ".2.$FI"
)

// fastInbox takes the answers to all fast batches of a connection. A subscription for each batch
// would have to reach the other servers of a cluster before the answer could find its way back.
type fastInbox struct {
	mu      sync.Mutex
	prefix  string // empty until it has subscribed
	batches map[string]*natsFastSender
}

// natsFastSender is the real FastSender.
type natsFastSender struct {
	conn        *nats.Conn
	inbox       *fastInbox
	stream, id  string
	replyPrefix string
	sent        int
	ended       chan fastOutcome // It keeps the first answer that ends the batch.
}

type fastOutcome struct {
	answer FastAnswer
	err    error
}

func (n *natsServer) BeginFast(stream, id string) (FastSender, error) {
	inbox := &n.fast
	inbox.mu.Lock()
	defer inbox.mu.Unlock()
	if inbox.prefix == "" {
		prefix := n.conn.NewInbox() + "."
		if _, err := n.conn.Subscribe(prefix+">", inbox.receive); err != nil {
			return nil, err
		}
		inbox.prefix = prefix
		inbox.batches = map[string]*natsFastSender{}
	}
	sender := &natsFastSender{
		conn: n.conn, inbox: inbox, stream: stream, id: id, replyPrefix: inbox.prefix + id + fastOptions,
		ended: make(chan fastOutcome, 1),
	}
	inbox.batches[id] = sender
	return sender, nil
}

func (inbox *fastInbox) receive(m *nats.Msg) {
	inbox.mu.Lock()
	defer inbox.mu.Unlock()
	id, _, _ := strings.Cut(strings.TrimPrefix(m.Subject, inbox.prefix), ".")
	sender := inbox.batches[id]
	if sender == nil {
		return
	}
	if outcome, isFinal := sender.read(m); isFinal {
		select {
		case sender.ended <- outcome:
		default:
		}
	}
}

// read returns what an answer says, if it ends the batch. Reports of progress and of gaps name no stream.
// Nor does the reply of a plain subscriber, to whom each message looks like a request.
func (s *natsFastSender) read(m *nats.Msg) (outcome fastOutcome, isFinal bool) {
	const noResponders = "503"
	if len(m.Data) == 0 && m.Header.Get("Status") == noResponders {
		return fastOutcome{err: nats.ErrNoResponders}, true
	}
	var reply struct {
		Stream string
		Seq    uint64
		Count  int
		Error  *jetstream.APIError
	}
	if json.Unmarshal(m.Data, &reply) != nil || reply.Stream != s.stream {
		return outcome, false
	}
	if reply.Error != nil {
		return fastOutcome{err: reply.Error}, true
	}
	return fastOutcome{answer: FastAnswer{Last: reply.Seq, Count: reply.Count}}, true
}

func (s *natsFastSender) Send(m *nats.Msg) error {
	if s.sent == 0 {
		return s.publish(m, fastStart)
	}
	return s.publish(m, fastAdd)
}

func (s *natsFastSender) publish(m *nats.Msg, operation string) error {
	s.sent++
	m.Reply = s.replyPrefix + strconv.Itoa(s.sent) + operation
	return s.conn.PublishMsg(m)
}

func (s *natsFastSender) End(ctx context.Context, m *nats.Msg) (FastAnswer, error) {
	if err := s.publish(m, fastEnd); err != nil {
		return FastAnswer{}, err
	}
	ctx, cancel := context.WithTimeout(ctx, Timeout)
	defer cancel()
	select {
	case outcome := <-s.ended:
		return outcome.answer, outcome.err
	case <-ctx.Done():
		return FastAnswer{}, ctx.Err()
	}
}

func (s *natsFastSender) Close() {
	s.inbox.mu.Lock()
	defer s.inbox.mu.Unlock()
	delete(s.inbox.batches, s.id)
}
