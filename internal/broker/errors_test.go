package broker_test

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	. "fleetfilter/test/testbed"
)

func mustMention(t *testing.T, err error, text string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), text) {
		t.Fatalf("got the error %v, want one that mentions %q", err, text)
	}
}

func isFinal(err error) bool { return errors.As(err, &health.Final{}) }

func TestWhatAFailedCommitLeavesInDoubt(t *testing.T) {
	refusal := func(code jetstream.ErrorCode, description string) error {
		return fmt.Errorf("wrapped: %w", &jetstream.APIError{ErrorCode: code, Description: description})
	}
	for _, c := range []struct {
		name         string
		err          error
		doubt        broker.Doubt
		isContention bool
	}{
		{"no answer", context.DeadlineExceeded, broker.MayYetLand, false},
		{"a stream at its own limit", refusal(10077, "maximum bytes exceeded"), broker.NoDoubt, false},
		{"a disk that fails", refusal(10077, "input/output error"), broker.MayYetLand, false},
		{"an incomplete batch", refusal(10176, ""), broker.NoDoubt, false},
		{"a full account", refusal(10002, ""), broker.MayBeTorn, false},
		{"a full server", refusal(10023, ""), broker.MayBeTorn, false},
		{"a batch that was stored short", broker.ErrStoredShort, broker.MayYetLand, false},
		{"another write in flight", refusal(10164, ""), broker.MayYetLand, true},
		{"an unknown refusal", refusal(19999, ""), broker.MayYetLand, false},
	} {
		t.Run(c.name, func(t *testing.T) {
			equal(t, "the doubt", broker.DoubtAfter(c.err), c.doubt)
			equal(t, "contention", broker.IsContention(c.err), c.isContention)
		})
	}
}

func TestTheSecondOfTwoConditionalWritesLosesByContention(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	_, err := p.Publish(t.Context(), p.Output, marker(p, 0, 0))
	Must(t, err)
	_, err = p.Publish(t.Context(), p.Output, marker(p, 0, 0))
	Must(t, Unless(broker.IsContention(err), "got %v, want contention", err))
	equal(t, "the stream", output(p), "marker0")
}

func TestAFullStreamRefusesABatchWithoutDoubtAndTakesItOnceThereIsRoom(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	reshape(p, func(shape *broker.Shape) { shape.MaxBytes = 10_000 })
	large := strings.Repeat("x", 6000)
	_, err := begin(p, large, large).Commit(t.Context(), marker(p, 0, 0))
	mustMention(t, err, broker.FullAdvice)
	equal(t, "the doubt", broker.DoubtAfter(err), broker.NoDoubt)
	equal(t, "the error is final", isFinal(err), false)
	equal(t, "the stream", output(p), "")

	reshape(p, func(shape *broker.Shape) { shape.MaxBytes = 100_000 })
	last, err := begin(p, large, large).Commit(t.Context(), marker(p, 0, 0))
	Must(t, err)
	equal(t, "the last sequence", last, 3)
}

func TestAnOversizedMessageNamesTheLimitToRaise(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{Rest: "max_payload: 8KB"})
	_, err := p.Publish(t.Context(), p.Input, &nats.Msg{Subject: "sensors.raw.a", Data: make([]byte, 9000)})
	mustMention(t, err, "raise max_payload")
}

func TestARefusedSettingIsFinalAndIsNamed(t *testing.T) {
	t.Parallel()
	p := Attach(t, StartNATS(t).URL(), "off")
	Eventually(t, Patience, func() error {
		_, err := p.Ensure(t.Context(), func(shape *broker.Shape, _ bool) { shape.Replicas = 3 })
		isNamed := isFinal(err) && strings.Contains(err.Error(), "REPLICAS")
		return Unless(isNamed, "got %v, want a final error that names REPLICAS", err)
	})
}

func TestALostServerIsWorthARetryUntilTheConnectionIsClosed(t *testing.T) {
	t.Parallel()
	p := newPipeline(t, NATSConfig{})
	p.NATS.Kill()
	Eventually(t, Patience, func() error { return Unless(!p.Conn.IsConnected(), "still connected") })
	_, err := p.Publish(t.Context(), p.Output, marker(p, 0, 0))
	mustMention(t, err, "not connected")
	equal(t, "the error is final", isFinal(err), false)

	p.Conn.Close()
	_, err = p.Publish(t.Context(), p.Output, marker(p, 0, 0))
	Must(t, Unless(isFinal(err) && errors.Is(err, broker.ErrClosed), "got %v, want a final ErrClosed", err))
}
