package mqtt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// Intake holds the pipeline's session, and acknowledges each message once the input stream has stored it.
type Intake struct {
	Broker  *Broker
	Filters []string
	Own     []string // the prefixes under which the pipeline itself publishes
	Store   state.Store
	Board   *health.Board
	// AsksForBirths lets it send a Sparkplug node the command to be born again.
	AsksForBirths bool

	isCurrent   atomic.Bool // It is connected, and has taken what the broker had queued.
	sessionLoss string      // It describes a loss that is yet to be reported.
	unanswered  []string    // the versions of the tries to connect that had no answer, since the last that succeeded
	rebirths    rebirths
}

// The activities of the intake.
const (
	takingIn       = "taking in from MQTT"
	subscribing    = "subscribing on MQTT"
	storing        = "storing MQTT messages"
	keepingSession = "keeping the MQTT session"
	skippingOutput = "skipping output on MQTT"
)

const (
	// mostAtOnce is less than a broker sends ahead, so that the next bundle arrives while one is stored.
	mostAtOnce = mostUnacknowledged / 2
	// A queue has been taken when the broker pauses for this long, or else longestCatchUp after it has answered the
	// subscriptions.
	caughtUpPause  = 100 * time.Millisecond
	longestCatchUp = 2 * time.Minute
)

// The details of the fault of a lost session.
const (
	sessionIsLost = "the MQTT broker no longer had the pipeline's session, " +
		"so what devices published while no worker was connected is lost. The session has expired, " +
		"the broker has restarted without persistence, or MQTT_URL or MQTT_CLIENT_ID has changed"
	sessionIsInDoubt = "the pipeline's MQTT session is in doubt: the broker has one, but a try to connect that had " +
		"no answer may have made it. If so, what devices published while no worker was connected is lost. " +
		"Nothing is lost if the broker has kept its sessions all along"
)

// IsCutOff reports whether the sensors' messages may be waiting at the broker.
func (in *Intake) IsCutOff() bool { return !in.isCurrent.Load() }

// Run takes messages in until ctx ends.
func (in *Intake) Run(ctx context.Context) {
	defer in.Board.Report(subscribing, health.Blocked, "")
	defer in.Board.Report(storing, health.Blocked, "")
	for _, activity := range []string{subscribing, keepingSession, skippingOutput} {
		defer in.Board.Report(activity, health.Risk, "")
	}
	if in.AsksForBirths {
		stop, err := in.Store.HearOfBirths(in.rebirths.hear)
		if err != nil {
			return // The connection to NATS is closed, which ends the worker.
		}
		defer stop()
	}
	in.Board.Report(takingIn, health.Blocked, "connecting")
	keepConnected(ctx, in.Board, takingIn, func() error {
		defer in.isCurrent.Store(false)
		return in.useConnection(ctx)
	}, func(err error) { in.Board.Tried(takingIn, err) })
}

// useConnection lasts as long as one connection.
func (in *Intake) useConnection(ctx context.Context) error {
	id, err := clientID(ctx, in.Broker, in.Store)
	if err != nil {
		return err
	}
	before, _, err := in.Store.Intake(ctx)
	if err != nil {
		return err
	}
	deliveries := make(chan delivery, mostUnacknowledged)
	ended := make(chan struct{})
	receive := func(d delivery) {
		select {
		case deliveries <- d:
		case <-ended:
		}
	}
	s, err := in.Broker.connect(ctx, hello{
		clientID: id, receive: receive, hasHadVersion5: before.Version == Version5, onUnanswered: in.noteUnanswered,
	})
	if err != nil {
		close(ended)
		return err
	}
	var helpers sync.WaitGroup
	defer helpers.Wait()
	defer s.close()
	defer close(ended)
	hadSession := len(before.Filters) > 0
	if hadSession {
		in.judgeSession(s)
	}
	in.unanswered = nil
	if err := in.reportGrant(ctx, s); err != nil {
		return err
	}
	k := &keeper{store: in.Store, own: in.Own, onOutput: in.warnOfOutput}
	if err := k.recover(ctx); err != nil {
		return err
	}
	// The filters are saved before the session has them, so that a later holder can remove them all.
	unwanted := slices.DeleteFunc(slices.Clone(k.saved.Filters), func(filter string) bool {
		return slices.Contains(in.Filters, filter)
	})
	if err := k.setSession(ctx, s.version, slices.Concat(in.Filters, unwanted)); err != nil {
		return err
	}
	// The broker's answers may come behind its queue, so messages are taken meanwhile.
	subscribed := make(chan error, 1)
	helpers.Go(func() { in.subscribe(s, unwanted, subscribed) })
	if in.AsksForBirths {
		helpers.Go(func() { in.rebirths.ask(s) })
	}
	return s.explain(in.take(ctx, s, k, deliveries, subscribed))
}

func (in *Intake) noteUnanswered(version string) {
	if !slices.Contains(in.unanswered, version) {
		in.unanswered = append(in.unanswered, version)
	}
}

// judgeSession finds out whether the broker has kept the session. It says that one is gone only in its first answer,
// and has a new one from then on. Tries in another version do not count, since some brokers hang up on all of those.
func (in *Intake) judgeSession(s *session) {
	switch {
	case !s.granted.hasSession:
		in.sessionLoss = sessionIsLost
	case slices.Contains(in.unanswered, s.version):
		in.sessionLoss = cmp.Or(in.sessionLoss, sessionIsInDoubt)
	}
}

// reportGrant tells of a session that was lost, or that may be lost sooner than the docs say.
func (in *Intake) reportGrant(ctx context.Context, s *session) error {
	risk := ""
	if s.granted.expiry < sessionExpiry {
		risk = fmt.Sprintf("the MQTT broker keeps the session for only %v, so a longer outage loses messages",
			s.granted.expiry)
	}
	in.Board.Report(keepingSession, health.Risk, risk)
	if in.sessionLoss == "" {
		return nil
	}
	fault := state.Fault{Kind: state.SessionLost, Where: "input", Detail: in.sessionLoss}
	if err := in.Store.Report(ctx, fault); err != nil {
		return err
	}
	in.sessionLoss = ""
	return nil
}

func (in *Intake) warnOfOutput(topic string) {
	in.Board.Report(skippingOutput, health.Risk, fmt.Sprintf(
		"MQTT_TOPICS matches the output of a pipeline, such as %q, which is never taken in",
		record.Cut(topic, record.MaxName)))
}

func (in *Intake) take(ctx context.Context, s *session, k *keeper,
	deliveries chan delivery, subscribed chan error) error {
	var subscribedAt time.Time
	for {
		var pause <-chan time.Time
		if in.IsCutOff() && !subscribedAt.IsZero() {
			pause = time.After(caughtUpPause)
		}
		select {
		case err := <-subscribed:
			if err != nil {
				return cmp.Or(in.storeRest(ctx, s, k, deliveries), err)
			}
			subscribedAt = time.Now()
			k.saved.Filters = in.Filters
			k.savedAt = time.Time{}
			in.Board.Tried(takingIn, nil)
			in.Board.Report(takingIn, health.Link, in.Broker.describe(s))
			slog.Info(takingIn, "broker", in.Broker.URL.Host, "version", s.version, "filters", in.Filters)
		case <-pause:
			in.isCurrent.Store(true)
		case first := <-deliveries:
			if subscribedAt.IsZero() {
				in.Board.Report(takingIn, health.Blocked, "catching up with what the broker has queued")
			}
			if err := in.store(ctx, s, k, bundleFrom(first, deliveries)); err != nil {
				return err
			}
			if !subscribedAt.IsZero() && time.Since(subscribedAt) > longestCatchUp {
				in.isCurrent.Store(true)
			}
		case <-s.ctx.Done():
			return cmp.Or(in.storeRest(ctx, s, k, deliveries), s.ctx.Err())
		}
	}
}

func bundleFrom(first delivery, deliveries chan delivery) []delivery {
	bundle := []delivery{first}
	for len(bundle) < mostAtOnce && len(deliveries) > 0 {
		bundle = append(bundle, <-deliveries)
	}
	return bundle
}

// storeRest stores what has come before the connection ended. At QoS 0 the broker would not send that again.
func (in *Intake) storeRest(ctx context.Context, s *session, k *keeper, deliveries chan delivery) error {
	for len(deliveries) > 0 {
		if err := in.store(ctx, s, k, bundleFrom(<-deliveries, deliveries)); err != nil {
			return err
		}
	}
	return nil
}

// store tries until NATS has the bundle, and then acknowledges it. A crash before the acknowledgements has
// the broker send the bundle again, and the keeper then knows which of it is stored.
func (in *Intake) store(ctx context.Context, s *session, k *keeper, bundle []delivery) error {
	toKeep := make([]incoming, len(bundle))
	for i, d := range bundle {
		toKeep[i] = incomingOf(d)
	}
	late, cancel := health.Grace(ctx, time.Second)
	defer cancel()
	if err := in.Board.Retry(late, storing, func() error { return in.keep(late, k, toKeep) }); err != nil {
		return err
	}
	s.acknowledge(bundle)
	return nil
}

// keep gives up if another worker has taken over, since that one gets the bundle from the broker.
func (in *Intake) keep(ctx context.Context, k *keeper, bundle []incoming) error {
	err := k.keep(ctx, bundle)
	if errors.Is(err, state.ErrNotOwner) {
		return health.Final{Err: err}
	}
	return err
}
