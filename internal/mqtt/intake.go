package mqtt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// Intake holds the pipeline's session, and acknowledges each message once the input stream has stored it.
type Intake struct {
	Broker  *Broker
	Filters []string
	Own     []string // the prefixes under which the pipeline itself publishes
	Store   state.Store
	Board   *health.Board

	isCurrent atomic.Bool // It is connected, and has taken what the broker had queued.
}

// The activities of the intake.
const (
	takingIn    = "taking in from MQTT"
	subscribing = "subscribing on MQTT"
	storing     = "storing MQTT messages"
)

const (
	// mostAtOnce is less than a broker sends ahead, so that the next batch arrives while one is stored.
	mostAtOnce = mostUnacknowledged / 2
	// A queue has been taken when the broker pauses for this long, or else after longestCatchUp.
	caughtUpPause  = 100 * time.Millisecond
	longestCatchUp = 2 * time.Minute
)

// IsCutOff reports whether the sensors' messages may be waiting at the broker.
func (in *Intake) IsCutOff() bool { return !in.isCurrent.Load() }

// Run takes messages in until ctx ends.
func (in *Intake) Run(ctx context.Context) {
	defer in.Board.Note(subscribing, "")
	defer in.Board.Note(storing, "")
	in.Board.Note(takingIn, "connecting")
	keepConnected(ctx, in.Board, takingIn, func() error {
		defer in.isCurrent.Store(false)
		return in.hold(ctx)
	}, func(err error) { in.Board.Set(takingIn, err) })
}

// keepConnected calls hold again whenever it returns, and waits longer each time that it has not lasted.
func keepConnected(ctx context.Context, board *health.Board, activity string, hold func() error, report func(error)) {
	const lasting = 10 * time.Second
	defer board.Note(activity, "")
	var backoff health.Backoff
	for {
		began := time.Now()
		err := hold()
		board.Tell(activity, "")
		if ctx.Err() != nil {
			return
		}
		report(err)
		if time.Since(began) > lasting {
			backoff = health.Backoff{}
		}
		if !health.Sleep(ctx, backoff.Next()) {
			return
		}
	}
}

func clientID(ctx context.Context, b *Broker, store state.Store) (string, error) {
	if b.ClientID != "" {
		return b.ClientID, nil
	}
	return store.MQTTClientID(ctx)
}

// hold lasts as long as one connection.
func (in *Intake) hold(ctx context.Context) error {
	id, err := clientID(ctx, in.Broker, in.Store)
	if err != nil {
		return err
	}
	deliveries := make(chan delivery, mostUnacknowledged)
	ended := make(chan struct{})
	s, err := in.Broker.connect(ctx, hello{clientID: id, receive: func(d delivery) {
		select {
		case deliveries <- d:
		case <-ended:
		}
	}})
	if err != nil {
		close(ended)
		return err
	}
	defer s.close()
	defer close(ended)
	k := &keeper{store: in.Store, own: in.Own}
	if err := k.recover(ctx); err != nil {
		return err
	}
	// The filters are saved before the session has them, so that a later holder can remove them all.
	unwanted := slices.DeleteFunc(slices.Clone(k.saved.Filters), func(filter string) bool {
		return slices.Contains(in.Filters, filter)
	})
	if err := k.setFilters(ctx, slices.Concat(in.Filters, unwanted)); err != nil {
		return err
	}
	// The broker's answers may come behind its queue, so messages are taken meanwhile.
	subscribed := make(chan error, 1)
	go func() { subscribed <- in.subscribe(s, unwanted) }()
	return s.explain(in.take(ctx, s, k, deliveries, subscribed))
}

// subscribe goes on after a refusal, so that one filter does not cut off the devices of the others.
func (in *Intake) subscribe(s *session, unwanted []string) error {
	for _, filter := range unwanted {
		if err := s.unsubscribe(s.ctx, filter); err != nil {
			return err
		}
	}
	var refusals []string
	for _, filter := range in.Filters {
		err := s.subscribe(s.ctx, filter)
		if errors.As(err, new(refusal)) {
			refusals = append(refusals, fmt.Sprintf("the broker refuses %q: %v", filter, err))
		} else if err != nil {
			return err
		}
	}
	problem := strings.Join(refusals, "; ")
	if problem != "" {
		slog.Error(problem)
	}
	in.Board.Note(subscribing, problem)
	return nil
}

func (in *Intake) take(ctx context.Context, s *session, k *keeper,
	deliveries chan delivery, subscribed chan error) error {
	connectedAt := time.Now()
	for {
		var pause <-chan time.Time
		if in.IsCutOff() {
			pause = time.After(caughtUpPause)
		}
		select {
		case err := <-subscribed:
			if err != nil {
				return err
			}
			k.saved.Filters = in.Filters
			k.savedAt = time.Time{}
			in.Board.Set(takingIn, nil)
			in.Board.Tell(takingIn, in.Broker.describe(s))
			slog.Info(takingIn, "broker", in.Broker.URL.Host, "version", s.version, "filters", in.Filters)
		case <-pause:
			in.isCurrent.Store(true)
		case first := <-deliveries:
			if err := in.store(ctx, s, k, batchFrom(first, deliveries)); err != nil {
				return err
			}
			if time.Since(connectedAt) > longestCatchUp {
				in.isCurrent.Store(true)
			}
		case <-s.ctx.Done():
			return cmp.Or(in.storeRest(ctx, s, k, deliveries), s.ctx.Err())
		}
	}
}

func batchFrom(first delivery, deliveries chan delivery) []delivery {
	batch := []delivery{first}
	for len(batch) < mostAtOnce && len(deliveries) > 0 {
		batch = append(batch, <-deliveries)
	}
	return batch
}

// storeRest stores what has come before the connection ended. At QoS 0 the broker would not send that again.
func (in *Intake) storeRest(ctx context.Context, s *session, k *keeper, deliveries chan delivery) error {
	for len(deliveries) > 0 {
		if err := in.store(ctx, s, k, batchFrom(<-deliveries, deliveries)); err != nil {
			return err
		}
	}
	return nil
}

// store tries until NATS has the batch, and then acknowledges it. A crash before the acknowledgements has
// the broker send the batch again, and the keeper then knows which of it is stored.
func (in *Intake) store(ctx context.Context, s *session, k *keeper, batch []delivery) error {
	arrivals := make([]arrival, len(batch))
	for i, d := range batch {
		arrivals[i] = arrivalOf(d)
	}
	late, cancel := health.Grace(ctx, time.Second)
	defer cancel()
	if err := in.Board.Retry(late, storing, func() error { return in.keep(late, k, arrivals) }); err != nil {
		return err
	}
	s.acknowledge(batch)
	return nil
}

// keep gives up if another worker has taken over, since that one gets the batch from the broker.
func (in *Intake) keep(ctx context.Context, k *keeper, arrivals []arrival) error {
	err := k.keep(ctx, arrivals)
	if errors.Is(err, state.ErrNotOwner) {
		return health.Final{Err: err}
	}
	return err
}
