package simulation

import (
	"context"
	"math/rand/v2"
	"strconv"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/broker"
)

// fastMessage is a message of a fast batch, with what its reply subject would say.
type fastMessage struct {
	*nats.Msg
	id     string
	number int
	isLast bool
}

// fastOutcome is an answer that ends a fast batch.
type fastOutcome struct {
	answer broker.FastAnswer
	err    error
}

// publishFast stores a message of a fast batch at once. It returns nil unless the server answers for good.
func (js *jetStream) publishFast(m fastMessage, lacksRoom bool) *fastOutcome {
	s := js.streamOf(m.Subject)
	stored, isOpen := js.fast[m.id]
	switch {
	case s == nil:
		return &fastOutcome{err: nats.ErrNoResponders}
	case lacksRoom:
		return &fastOutcome{err: errFull}
	case !s.config.AllowBatchPublish:
		return &fastOutcome{err: errFastDisabled}
	case !isOpen && m.number > 1:
		return &fastOutcome{err: errUnknownBatch}
	case !isOpen && !s.isAsExpected(m.Msg):
		return &fastOutcome{err: errConflict}
	}
	isTaken := m.number == stored.Count+1 && s.isAsExpected(m.Msg)
	if isTaken {
		s.store(m.Msg)
		stored = broker.FastAnswer{Last: uint64(len(s.messages)), Count: m.number}
	}
	if isTaken && !m.isLast {
		js.fast[m.id] = stored
		return nil
	}
	delete(js.fast, m.id)
	return &fastOutcome{answer: stored}
}

// fastSender is the model's broker.FastSender. Its messages reach the server in order, a few at a time.
type fastSender struct {
	connection
	id       string
	sent     int
	onTheWay []fastMessage
	outcome  *fastOutcome // the first that the server has given
}

func (c connection) BeginFast(_, id string) (broker.FastSender, error) {
	return &fastSender{connection: c, id: id}, nil
}

func (s *fastSender) Close() {}

// Send now and then lets time pass, so that another's claim can fall into the middle of the batch.
func (s *fastSender) Send(m *nats.Msg) error {
	if err := s.awaitThaw(); err != nil {
		return err
	}
	s.sent++
	w := s.world
	dice := w.dice(s.name, m.Subject+strconv.Itoa(s.sent))
	if w.drawFate(dice) != requestLost {
		s.onTheWay = append(s.onTheWay, fastMessage{Msg: s.onTheWire(m), id: s.id, number: s.sent})
	}
	if !s.isUnhurried && dice.IntN(3) > 0 {
		return nil
	}
	w.mu.Lock()
	s.arrive(dice)
	w.mu.Unlock()
	time.Sleep(upTo(dice, pick(dice, time.Millisecond, 4*time.Millisecond, 100*time.Millisecond)))
	return nil
}

// arrive hands the server the messages that are on their way.
func (s *fastSender) arrive(dice *rand.Rand) {
	const usualLength = 8 // The share of tears is one of batches, not of messages.
	for _, m := range s.onTheWay {
		outcome := s.world.jetStream.publishFast(m, dice.Float64() < s.world.tears/usualLength)
		if s.outcome == nil {
			s.outcome = outcome
		}
	}
	s.onTheWay = nil
}

func (s *fastSender) End(ctx context.Context, m *nats.Msg) (broker.FastAnswer, error) {
	s.onTheWay = append(s.onTheWay, fastMessage{Msg: s.onTheWire(m), id: s.id, number: s.sent + 1, isLast: true})
	return request(ctx, s.process, "end"+m.Subject, func(dice *rand.Rand) (broker.FastAnswer, error) {
		s.arrive(dice)
		return s.outcome.answer, s.outcome.err
	})
}
