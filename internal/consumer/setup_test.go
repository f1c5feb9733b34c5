package consumer_test

import (
	"context"
	"sync"
	"testing"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/health"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// These are intervals between checkpoints.
const (
	often = 100 * time.Millisecond
	never = time.Hour
)

func newPipeline(t *testing.T, partitions int, mode string) *Pipeline {
	t.Helper()
	server := StartNATS(t)
	p := Attach(t, server.URL(), "off", "RULES_FILE="+File(t, "rules.yaml", WalkRules))
	p.NATS = server
	Eventually(t, Patience, func() error {
		_, err := p.Ensure(t.Context(), func(shape *broker.Shape, _ bool) {
			shape.Partitions = partitions
			shape.Mode = mode
		})
		return err
	})
	return p
}

// owner is a filter stage with a connection of its own.
type owner struct {
	*consumer.Stage
	conn *nats.Conn
	stop func() // It returns when the stage has drained.
}

// start runs a stage that holds nothing yet, and whose requests go through a tap.
func start(p *Pipeline, name string, checkpoints time.Duration, through tap) *owner {
	t := p.T
	t.Helper()
	store := Attach(t, p.NATS.URL(), "off").Store
	through.Server = store.Broker.Server
	store.Broker.Server = through
	shape, err := p.Shape(t.Context())
	Must(t, err)
	set, err := rules.Parse(WalkRules)
	Must(t, err)
	stage := consumer.New(consumer.Config{
		Store: store, Board: &health.Board{}, Worker: name, Shape: shape, Rules: set,
		CheckpointInterval: checkpoints, MaxRewind: 10,
		// These are the program's defaults, which the checker takes for granted.
		Limits: fleet.Limits{MaxSeries: 2_000_000, ForgetAfter: 720 * time.Hour},
	})
	ctx, cancel := context.WithCancel(t.Context())
	var running sync.WaitGroup
	running.Go(func() { stage.Run(ctx) })
	stop := func() {
		cancel()
		running.Wait()
	}
	t.Cleanup(stop)
	return &owner{Stage: stage, conn: store.Broker.Conn, stop: stop}
}

// crash ends the stage so that it can store nothing more.
func (o *owner) crash() {
	o.conn.Close()
	o.stop()
}

// tap is the real server, with hooks that may delay a call or drop its reply.
type tap struct {
	broker.Server
	// commit stands around the request that ends a batch, which send makes.
	commit func(send func() error) error
	// request runs before any message is published that wants an answer.
	request func(*nats.Msg)
	// lookup runs before a stored message is fetched.
	lookup func(broker.Lookup)
	// peek runs before a chunk is fetched.
	peek func(subject string)
	// consume runs when a reader opens, and deliver before each of that reader's messages.
	consume func(stream string, from uint64, filters []string)
	deliver func(from uint64)
}

func (s tap) Request(ctx context.Context, m *nats.Msg) (jetstream.PubAck, error) {
	if s.request != nil {
		s.request(m)
	}
	if s.commit == nil || m.Header.Get("Nats-Batch-Commit") == "" {
		return s.Server.Request(ctx, m)
	}
	var ack jetstream.PubAck
	err := s.commit(func() (err error) {
		ack, err = s.Server.Request(ctx, m)
		return err
	})
	return ack, err
}

func (s tap) BeginFast(stream, id string) (broker.FastSender, error) {
	inner, err := s.Server.BeginFast(stream, id)
	return tappedSender{FastSender: inner, tap: s}, err
}

type tappedSender struct {
	broker.FastSender
	tap tap
}

func (s tappedSender) End(ctx context.Context, m *nats.Msg) (answer broker.FastAnswer, err error) {
	if s.tap.request != nil {
		s.tap.request(m)
	}
	if s.tap.commit == nil {
		return s.FastSender.End(ctx, m)
	}
	err = s.tap.commit(func() (err error) {
		answer, err = s.FastSender.End(ctx, m)
		return err
	})
	return answer, err
}

func (s tap) Peek(ctx context.Context, stream, subject string) []byte {
	if s.peek != nil {
		s.peek(subject)
	}
	return s.Server.Peek(ctx, stream, subject)
}

func (s tap) Get(ctx context.Context, stream string, lookup broker.Lookup) (*broker.Stored, error) {
	if s.lookup != nil {
		s.lookup(lookup)
	}
	return s.Server.Get(ctx, stream, lookup)
}

func (s tap) Consume(ctx context.Context, stream string, from uint64, filters []string) (broker.Consumer, error) {
	if s.consume != nil {
		s.consume(stream, from, filters)
	}
	inner, err := s.Server.Consume(ctx, stream, from, filters)
	if err != nil || s.deliver == nil {
		return inner, err
	}
	return tappedConsumer{Consumer: inner, before: func() { s.deliver(from) }}, nil
}

type tappedConsumer struct {
	broker.Consumer
	before func()
}

func (c tappedConsumer) Start(deliver func(broker.Message, uint64), fail func(error)) error {
	return c.Consumer.Start(func(m broker.Message, number uint64) {
		c.before()
		deliver(m, number)
	}, fail)
}

// event is something that happens once. A wait for it ends with the test at the latest.
type event struct {
	done   <-chan struct{}
	happen func()
}

func newEvent(t *testing.T) event {
	ctx, cancel := context.WithCancel(t.Context())
	return event{done: ctx.Done(), happen: cancel}
}

func (e event) await(t *testing.T, what string) {
	t.Helper()
	select {
	case <-e.done:
	case <-time.After(Patience):
		t.Fatalf("waited in vain until %s", what)
	}
}

// awaitMarker waits until a partition's marker is an owner's, and covers the input through a sequence.
func awaitMarker(p *Pipeline, partition int, name string, through uint64) state.Marker {
	p.T.Helper()
	var marker state.Marker
	Eventually(p.T, Patience, func() (err error) {
		marker, _, err = p.Marker(p.T.Context(), partition)
		hasArrived := marker.Owner == name && marker.Position.Seq > through
		return Unless(hasArrived, "partition %d is at %+v, want %s past %d (%v)", partition, marker, name, through, err)
	})
	return marker
}

func headOf(p *Pipeline, partition int) state.Head {
	p.T.Helper()
	head, _, err := p.Head(p.T.Context(), partition)
	Must(p.T, err)
	return head
}

// verify wants so many records, each as an offline run without any restart gives it, and no fault.
func verify(p *Pipeline, records int) *checker.Evidence {
	p.T.Helper()
	evidence := checker.Verify(p)
	equal(p.T, "records", len(evidence.Output), records)
	faults, err := p.Faults(p.T.Context())
	Must(p.T, err)
	Must(p.T, Unless(len(faults) == 0, "faults were reported: %+v", faults))
	return evidence
}

func equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}
