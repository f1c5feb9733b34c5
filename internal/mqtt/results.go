package mqtt

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/notify"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// Results keeps each series' latest result, and the state of its events, retained on the broker.
// It has a connection of its own, so that a broker which is slow to take them holds up no input.
type Results struct {
	Broker    *Broker
	Prefix    string
	Discovery Discovery
	Store     state.Store
	Board     *health.Board
}

// The activities of Results.
const (
	publishing = "publishing on MQTT"
	refused    = "publishing some series on MQTT"
)

// A level that starts with $ cannot be the first of a device's topic, so these never meet a series.
const (
	eventLevel        = "/$event/"
	availabilityLevel = "/$availability/"
	statusLevel       = "/$status"
)

const (
	// overlap is how many of the output's last messages are published when the setting is new.
	overlap = 100_000
	// widestWindow is how many messages may await their acknowledgement.
	widestWindow = 128
	// mostStrikes is the number of lost connections after which a message is taken for their cause.
	mostStrikes = 3
	// refusalShown is how long a message that the broker has refused stays a problem.
	refusalShown = 10 * time.Minute
)

// publisher is one run of Results.
type publisher struct {
	*Results
	outbox    *outbox
	announcer *announcer
	window    int
	warnedAt  time.Time
	refusedAt time.Time
}

// Run publishes until ctx ends.
func (r *Results) Run(ctx context.Context) {
	p := &publisher{Results: r, outbox: newOutbox(), window: widestWindow}
	p.announcer = newAnnouncer(r, p.outbox)
	pipeline := r.Store.Pipeline
	// A new prefix has a progress of its own, and so gets the latest results too.
	name := fmt.Sprintf("mqtt-%04x", uint16(xxhash.Sum64String(r.Prefix)))
	follower := notify.Follower{
		Store: r.Store, Board: r.Board, Name: name, Receiver: p, StartsAtEnd: true, Overlap: overlap,
		Subjects: []string{pipeline.All(record.Filtered), pipeline.All(record.Batch), pipeline.All(record.Events)},
	}
	var following sync.WaitGroup
	defer following.Wait()
	following.Go(func() { follower.Run(ctx) })
	defer r.Board.Advise(refused, "")
	keepConnected(ctx, r.Board, publishing, func() error { return p.hold(ctx) }, p.report)
}

// report tells of a lost connection, which is a problem but leaves the worker ready.
func (p *publisher) report(err error) {
	if time.Since(p.warnedAt) > time.Minute {
		slog.Warn(publishing+" is held up", "cause", err)
		p.warnedAt = time.Now()
	}
	p.Board.Advise(publishing, err.Error())
}

// Hold implements notify.Buffer.
func (p *publisher) Hold(isBehind bool) { p.outbox.hold(isBehind) }

// HasPassedOn implements notify.Buffer.
func (p *publisher) HasPassedOn(before uint64) bool { return p.outbox.hasNoneBefore(before) }

// Take implements notify.Receiver. It skips what it cannot read, which only a stranger can have published.
func (p *publisher) Take(_ context.Context, messages []broker.Message) (int, error) {
	events := p.Store.Pipeline.Prefix(record.Events)
	for _, m := range messages {
		for line := range bytes.Lines(m.Data) {
			line = bytes.TrimSpace(line)
			if strings.HasPrefix(m.Subject, events) {
				p.takeEvent(line, m.Seq)
			} else {
				p.takeResult(line, m.Seq)
			}
		}
	}
	return len(messages), nil
}

func (p *publisher) takeResult(line []byte, seq uint64) {
	r, err := record.ParseResult(line)
	if err != nil || r.Status == record.Late || r.Status == record.Duplicate {
		return
	}
	// A Sparkplug death makes its series missing, and they may never fall silent.
	p.announcer.setAvailable(r.Sensor, r.Field, r.Status != record.Missing, seq)
	p.outbox.put(outgoing{p.Prefix + "/" + record.SeriesTopic(r.Sensor, r.Field), bytes.Clone(line)}, seq)
}

func (p *publisher) takeEvent(line []byte, seq uint64) {
	e, err := record.ParseEvent(line)
	if err != nil {
		return
	}
	topic := p.Prefix + eventLevel + e.Kind + "/" + record.SeriesTopic(e.Sensor, e.Field)
	p.outbox.put(outgoing{topic, bytes.Clone(line)}, seq)
	if e.Kind == record.Silent && e.IsFiring {
		p.announcer.setAvailable(e.Sensor, e.Field, false, seq)
	}
}

// hold lasts as long as one connection.
func (p *publisher) hold(ctx context.Context) error {
	id, err := clientID(ctx, p.Broker, p.Store)
	if err != nil {
		return err
	}
	greeting := hello{clientID: id + "out"}
	if p.Discovery.isOn() {
		greeting.will = &outgoing{p.Prefix + statusLevel, []byte(offline)}
	}
	s, err := p.Broker.connect(ctx, greeting)
	if err != nil {
		return err
	}
	defer s.close()
	p.Board.Advise(publishing, "")
	p.Board.Tell(publishing, p.Broker.describe(s))
	p.announcer.startAfresh()
	for {
		letters := p.outbox.first(p.window)
		if err := p.send(s, letters); err != nil {
			return s.explain(err)
		}
		if len(letters) > 0 {
			continue
		}
		select {
		case <-p.outbox.wake:
		case <-s.ctx.Done():
			return context.Cause(s.ctx)
		}
	}
}

// send publishes letters side by side. Each has another topic, so their order does not matter.
func (p *publisher) send(s *session, letters []letter) (failure error) {
	outcomes := make([]error, len(letters))
	var sending sync.WaitGroup
	for i := range letters {
		sending.Go(func() { outcomes[i] = s.publish(s.ctx, letters[i].outgoing) })
	}
	sending.Wait()
	for i, err := range outcomes {
		switch {
		case err == nil:
			metrics.MQTTMessages.WithLabelValues("published").Inc()
			p.outbox.settle(&letters[i])
		case errors.As(err, new(refusal)):
			p.giveUp(&letters[i], err)
		default:
			failure = err
		}
	}
	if failure == nil {
		p.window = min(2*p.window, widestWindow)
		if time.Since(p.refusedAt) > refusalShown {
			p.Board.Advise(refused, "")
		}
		return nil
	}
	// A broker may hang up on a topic that it does not like. Sending one at a time shows which that is.
	isSuspect := len(letters) == 1 && !errors.Is(failure, context.DeadlineExceeded)
	if isSuspect && p.outbox.strike(&letters[0]) >= mostStrikes {
		p.giveUp(&letters[0], fmt.Errorf("the broker hangs up on %q", letters[0].topic))
	}
	p.window = 1
	return failure
}

func (p *publisher) giveUp(l *letter, why error) {
	p.outbox.settle(l)
	p.Board.Advise(refused, why.Error())
	p.refusedAt = time.Now()
}
