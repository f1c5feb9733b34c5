package mqtt

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/state"
)

// The activities of a sender.
const (
	publishing = "publishing on MQTT"
	refused    = "publishing some series on MQTT"
	resting    = "publishing all results on MQTT"
)

const (
	// widestWindow is how many messages may await their acknowledgement.
	widestWindow = 128
	// mostStrikes is the number of lost connections after which a message is suspected of being their cause.
	mostStrikes = 3
	// refusalShown is how long a message that the broker has refused stays a problem.
	refusalShown = 10 * time.Minute
	// restTime is how long a message waits that the broker has refused for now.
	restTime = time.Second
)

// sender keeps a connection, and publishes what the outbox holds in the best manner that the broker takes.
type sender struct {
	*publisher
	name     string // of its receiver, in faults
	clientID string
	window   int
	manner   manner
	suspect  *letter // It has had mostStrikes.

	warnedAt  time.Time
	refusedAt time.Time
	wakeAt    time.Time // of the letters that rest; zero if none does
}

func (p *sender) run(ctx context.Context) {
	defer p.Board.Report(refused, health.Problem, "")
	defer p.Board.Report(resting, health.Problem, "")
	defer p.Board.Report(publishing, health.Risk, "")
	keepConnected(ctx, p.Board, publishing, func() error { return p.useConnection(ctx) }, p.report)
}

// report tells of a lost connection, which is a problem but leaves the worker ready.
func (p *sender) report(err error) {
	if time.Since(p.warnedAt) > time.Minute {
		slog.Warn(publishing+" is held up", "cause", err)
		p.warnedAt = time.Now()
	}
	p.Board.Report(publishing, health.Problem, err.Error())
}

// useConnection lasts as long as one connection.
func (p *sender) useConnection(ctx context.Context) error {
	id, err := clientID(ctx, p.Broker, p.Store)
	if err != nil {
		return err
	}
	p.clientID = id + "out"
	suspect, err := p.probeForSuspect(ctx)
	if err != nil {
		return err
	}
	s, err := p.connect(ctx)
	if err != nil {
		return err
	}
	defer s.close()
	p.Board.Report(publishing, health.Problem, "")
	p.Board.Report(publishing, health.Link, p.Broker.describe(s))
	p.Board.Report(publishing, health.Risk, p.manner.risk())
	if suspect != nil {
		if err := p.sendOrGiveUp(ctx, s, suspect); err != nil {
			return s.explain(err)
		}
	}
	p.announcer.startAfresh()
	for {
		p.reviewRefusals()
		letters := p.outbox.first(p.window)
		if err := p.send(ctx, s, letters); err != nil {
			return s.explain(err)
		}
		if len(letters) > 0 {
			continue
		}
		select {
		case <-p.outbox.wake:
		case <-time.After(restTime):
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		}
	}
}

// risk says what is lost by publishing in a manner.
func (m manner) risk() string {
	var risks []string
	if !m.isRetained {
		risks = append(risks,
			"keeps no retained messages, so a subscriber gets only the results and events that come after it")
	}
	if m.qos == 0 {
		risks = append(risks, "takes only QoS 0, so a subscriber may miss a result or an event")
	}
	if risks == nil {
		return ""
	}
	return "the MQTT broker " + strings.Join(risks, ", and ")
}

func (p *sender) connect(ctx context.Context) (*session, error) {
	greeting := hello{clientID: p.clientID, willManner: p.manner}
	if p.Discovery.isOn() {
		greeting.will = &outgoing{p.Prefix + statusLevel, []byte(offline)}
	}
	s, err := p.Broker.connect(ctx, greeting)
	// A broker refuses a will in a manner that it does not take.
	if errors.Is(err, errHandshake) && greeting.will != nil {
		if p.learnManner(ctx) != nil {
			return nil, err // The will was not the cause, so the first failure stands.
		}
		greeting.willManner = p.manner
		s, err = p.Broker.connect(ctx, greeting)
	}
	if err == nil && s.version == Version5 {
		p.manner = s.granted.manner
	}
	return s, err
}

// learnManner sets the best manner in which the broker takes a message.
func (p *sender) learnManner(ctx context.Context) error {
	best, err := p.findManner(ctx)
	if err == nil && best != manners[0] {
		// The broker may have been hanging up on everything, and have recovered in the middle of the search.
		best, err = p.findManner(ctx)
	}
	if err != nil {
		return err
	}
	p.manner = best
	return nil
}

// findManner returns the first manner in which the broker takes an empty message. One of version 5 says which that is,
// but an older one only hangs up on the others.
func (p *sender) findManner(ctx context.Context) (_ manner, err error) {
	const triesOfEach = 2 // One connection may be lost by chance.
	for try := range triesOfEach * len(manners) {
		var s *session
		s, err = p.Broker.connect(ctx, hello{clientID: p.clientID})
		if err != nil {
			return manner{}, err
		}
		how := manners[try/triesOfEach]
		if s.version == Version5 {
			how = s.granted.manner
		}
		err = s.explain(s.deliver(outgoing{topic: p.Prefix + probeLevel}, how))
		s.close()
		if err == nil || isRefusal(err) {
			return how, nil
		}
	}
	return manner{}, fmt.Errorf("the broker takes no message at all: %w", err)
}

// probeForSuspect returns the suspect if the broker takes another message in the same manner.
// Otherwise the lost connections say nothing against it, and it starts again with no strikes.
func (p *sender) probeForSuspect(ctx context.Context) (*letter, error) {
	suspect := p.suspect
	if suspect == nil {
		return nil, nil
	}
	p.suspect = nil
	before := p.manner
	err := p.learnManner(ctx)
	if err != nil || p.manner != before {
		p.outbox.clearStrikes(suspect)
		return nil, err
	}
	return suspect, nil
}

// sendOrGiveUp gives a suspect its last try, since the broker may have recovered just before the probe.
func (p *sender) sendOrGiveUp(ctx context.Context, s *session, suspect *letter) error {
	failure := p.send(ctx, s, []letter{*suspect})
	isSuspectAgain := p.suspect != nil
	if !isSuspectAgain {
		return failure
	}
	p.suspect = nil
	if err := p.giveUp(ctx, suspect, fmt.Errorf("the broker hangs up on %q", suspect.topic)); err != nil {
		return err
	}
	return failure
}

// send publishes letters side by side. Each has another topic, so their order does not matter.
func (p *sender) send(ctx context.Context, s *session, letters []letter) (failure error) {
	outcomes := make([]error, len(letters))
	var sending sync.WaitGroup
	for i := range letters {
		sending.Go(func() { outcomes[i] = s.deliver(letters[i].outgoing, p.manner) })
	}
	sending.Wait()
	for i, err := range outcomes {
		switch {
		case err == nil:
			metrics.MQTTMessages.WithLabelValues("published").Inc()
			p.outbox.settle(&letters[i])
		case isTemporaryRefusal(err):
			p.rest(&letters[i], err)
		case isRefusal(err):
			if err := p.giveUp(ctx, &letters[i], err); err != nil {
				return err
			}
		default:
			failure = err
		}
	}
	if failure == nil {
		p.window = min(2*p.window, widestWindow)
		return nil
	}
	// A broker may hang up on a topic that it does not like. Sending one at a time shows which that is.
	p.window = 1
	if len(letters) == 1 && mayBeTheCause(s, failure) {
		strikes := p.outbox.strike(&letters[0])
		if strikes >= mostStrikes {
			p.suspect = &letters[0]
		}
	}
	return failure
}

// mayBeTheCause reports whether a message may have made the broker hang up.
func mayBeTheCause(s *session, failure error) bool {
	if errors.Is(failure, context.DeadlineExceeded) {
		return false
	}
	health.Sleep(s.ctx, time.Second) // The library reports the broker's reason a moment after the failure.
	return !isTemporaryRefusal(context.Cause(s.ctx))
}

// rest lets other letters go first. This one holds back the progress, so it is not lost if the worker dies meanwhile.
func (p *sender) rest(l *letter, why error) {
	p.outbox.rest(l)
	p.Board.Report(resting, health.Problem, why.Error())
	if p.wakeAt.IsZero() {
		p.wakeAt = time.Now().Add(restTime)
	}
}

// reviewRefusals ends the rest of letters that have waited long enough, and clears the problems that are over.
func (p *sender) reviewRefusals() {
	if !p.wakeAt.IsZero() && time.Now().After(p.wakeAt) {
		p.outbox.endRest()
		p.wakeAt = time.Time{}
	}
	if !p.outbox.hasRefused() {
		p.Board.Report(resting, health.Problem, "")
	}
	if time.Since(p.refusedAt) > refusalShown {
		p.Board.Report(refused, health.Problem, "")
	}
}

// giveUp drops a letter. A series' next result replaces one that is dropped, but an event may be the last of its kind.
func (p *sender) giveUp(ctx context.Context, l *letter, why error) error {
	if strings.HasPrefix(l.topic, p.Prefix+eventLevel) {
		detail := "an event is set aside, because " + why.Error()
		fault := state.Fault{Kind: state.EventRefused, Where: p.name, Detail: detail}
		if err := p.Store.Report(ctx, fault); err != nil {
			return err
		}
	}
	p.outbox.settle(l)
	p.Board.Report(refused, health.Problem, why.Error())
	p.refusedAt = time.Now()
	return nil
}
