package broker_test

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	. "fleetfilter/test/testbed"
)

// openAt opens a reader of the input, which ends with the test.
func openAt(p *Pipeline, b *broker.Broker, seq uint64, filters []string) *broker.Reader {
	p.T.Helper()
	from, _, err := p.Locate(p.T.Context(), p.Input, broker.Position{})
	Must(p.T, err)
	from.Seq = seq
	reader, err := b.Read(p.T.Context(), p.Input, from, filters)
	Must(p.T, err)
	p.T.Cleanup(reader.Close)
	return reader
}

// takeThrough returns what a reader gives until it has reached a sequence, or has ended.
func takeThrough(t testing.TB, reader *broker.Reader, last uint64) ([]broker.Message, error) {
	t.Helper()
	var all []broker.Message
	deadline := time.After(Patience)
	for {
		select {
		case <-reader.Ready():
		case <-deadline:
			t.Fatalf("after %d messages the reader neither reaches %d nor ends", len(all), last)
		}
		some, err := reader.Take(nil)
		all = append(all, some...)
		if len(all) > 0 && all[len(all)-1].Seq >= last {
			return all, nil
		}
		if err != nil {
			return all, err
		}
	}
}

// read returns the input from one sequence through another. As any user
// must, it opens another reader if one ends, which a slow server can cause.
func read(p *Pipeline, first, last uint64, filters ...string) []broker.Message {
	p.T.Helper()
	var all []broker.Message
	Eventually(p.T, Patience, func() error {
		if len(all) > 0 {
			first = all[len(all)-1].Seq + 1
		}
		some, err := takeThrough(p.T, openAt(p, p.Broker, first, filters), last)
		all = append(all, some...)
		return err
	})
	return all
}

// outline gives the sequence of each message, and in brackets how many were removed before it.
func outline(messages []broker.Message) string {
	var words []string
	for _, m := range messages {
		if m.Removed > 0 {
			words = append(words, fmt.Sprintf("(%d)", m.Removed))
		}
		if m.Subject != "" {
			words = append(words, fmt.Sprint(m.Seq))
		}
	}
	return strings.Join(words, " ")
}

func sendEach(p *Pipeline, sensors ...string) {
	p.T.Helper()
	for _, sensor := range sensors {
		p.Send(sensor, "1")
	}
}

func TestABacklogOfSeveralPullsComesOnceAndInOrder(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	// Ten megabytes are more than the reader's queue and one request for messages hold together.
	const count = 200
	padding := strings.Repeat(" ", 50_000)
	for seq := 1; seq <= count; seq++ {
		p.Send(fmt.Sprint("s", seq%7), fmt.Sprint(seq, padding))
	}
	// One reader must bring them all. If a slow server ends it, the next starts over.
	var messages []broker.Message
	Eventually(t, Patience, func() (err error) {
		messages, err = takeThrough(t, openAt(p, p.Broker, 1, nil), count)
		return err
	})
	equal(t, "messages", len(messages), count)
	for i, m := range messages {
		equal(t, "the sequence", m.Seq, uint64(i+1))
		equal(t, "the payload", strings.TrimSpace(string(m.Data)), fmt.Sprint(i+1))
		equal(t, "removed messages", m.Removed, 0)
	}
	stored, err := p.Next(t.Context(), p.Input, ">", count)
	Must(t, err)
	equal(t, "the broker time", messages[count-1].At, stored.Time.UnixNano())
}

func TestAReaderStartsAtItsPositionAndGoesOnWithNewMessages(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	sendEach(p, "a", "b", "c")
	reader := openAt(p, p.Broker, 3, nil)
	sendEach(p, "d", "e")
	messages, err := takeThrough(t, reader, 5)
	Must(t, err)
	equal(t, "messages", outline(messages), "3 4 5")
}

func TestAFilteredReaderPassesOtherSubjectsAndReachesTheEnd(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	sendEach(p, "a", "b", "a", "b", "b")
	equal(t, "messages", outline(read(p, 1, 5, "sensors.part.*.sensors.raw.a")), "1 3")
}

func TestMessagesAreRemovedUnreadAndTheReaderReportsEachGap(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	sendEach(p, "a", "a", "a", "a", "a", "a", "a", "a")
	input := streamOf(p, p.Input)
	Must(t, input.Purge(t.Context(), jetstream.WithPurgeSequence(3)))
	equal(t, "without the start", outline(read(p, 1, 8)), "(2) 3 4 5 6 7 8")
	equal(t, "the same with a filter", outline(read(p, 1, 8, "sensors.part.>")), "(2) 3 4 5 6 7 8")

	Must(t, input.DeleteMsg(t.Context(), 5))
	Must(t, input.DeleteMsg(t.Context(), 8))
	equal(t, "without one in the middle and the last", outline(read(p, 3, 8)), "3 4 (1) 6 7 (1)")
}

// lossyServer is the real server, except that each consumer's third delivery is lost on the way.
type lossyServer struct{ broker.Server }

func (s lossyServer) Consume(
	ctx context.Context, stream string, from uint64, filters []string,
) (broker.Consumer, error) {
	consumer, err := s.Server.Consume(ctx, stream, from, filters)
	return lossyConsumer{consumer}, err
}

type lossyConsumer struct{ broker.Consumer }

func (c lossyConsumer) Start(deliver func(broker.Message, uint64), fail func(error)) error {
	return c.Consumer.Start(func(m broker.Message, number uint64) {
		if number != 3 {
			deliver(m, number)
		}
	}, fail)
}

func TestADeliveryIsLostAndTheReaderEndsBeforeTheGap(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	sendEach(p, "a", "a", "a", "a", "a")
	lossy := broker.New(lossyServer{p.Server}, p.Pipeline)
	messages, err := takeThrough(t, openAt(p, lossy, 1, nil), 5)
	equal(t, "messages", outline(messages), "1 2")
	mustMention(t, err, "a delivery was lost")
}

func TestAStreamIsMadeAgainAndAnOldPositionLeadsToItsStart(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	sendEach(p, "a", "a")
	old, _, err := p.Locate(t.Context(), p.Input, broker.Position{})
	Must(t, err)
	old.Seq = 3
	Must(t, p.JS.DeleteStream(t.Context(), p.Input))
	reshape(p, func(*broker.Shape) {})
	sendEach(p, "b", "b", "b")

	_, err = p.Read(t.Context(), p.Input, old, nil)
	mustMention(t, err, "made again")
	now, damage, err := p.Locate(t.Context(), p.Input, old)
	Must(t, err)
	equal(t, "the damage", damage, broker.Remade)
	equal(t, "the sequence", now.Seq, 1)
}
