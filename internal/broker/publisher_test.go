package broker_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	. "fleetfilter/test/testbed"
)

func TestAPublisherWaitsForEveryAnswer(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	// send ignores the errors of Publish, since Wait must report them too.
	send := func(ctx context.Context, messages ...*nats.Msg) error {
		publisher, err := p.NewPublisher()
		Must(t, err)
		for _, m := range messages {
			_ = publisher.Publish(m)
		}
		return publisher.Wait(ctx)
	}
	good := &nats.Msg{Subject: "sensors.raw.a", Data: []byte("1")}

	Must(t, send(t.Context()))
	Must(t, send(t.Context(), good, good, good))
	input, err := p.Info(t.Context(), p.Input)
	Must(t, err)
	equal(t, "messages stored", input.State.Msgs, 3)

	// The failure comes last, where it is easiest to miss.
	for range 200 {
		err := send(t.Context(), good, &nats.Msg{Subject: "no.stream"})
		Must(t, Unless(errors.Is(err, jetstream.ErrNoStreamResponse), "got %v", err))
		Must(t, Unless(strings.Contains(err.Error(), "confirmed 1 of 2 messages"), "got %v", err))
	}

	tooLarge := &nats.Msg{Subject: good.Subject, Data: make([]byte, p.Conn.MaxPayload()+1)}
	err = send(t.Context(), good, tooLarge, good)
	Must(t, Unless(errors.Is(err, nats.ErrMaxPayload), "got %v", err))
	Must(t, Unless(strings.Contains(err.Error(), "confirmed 2 of 3 messages"), "got %v", err))

	// With a subscriber that never answers, the server does not refuse the message either.
	_, err = p.Conn.SubscribeSync("no.answer")
	Must(t, err)
	ended, cancel := context.WithCancel(t.Context())
	cancel()
	equal(t, "the error with an answer still due", send(ended, &nats.Msg{Subject: "no.answer"}), context.Canceled)
}
