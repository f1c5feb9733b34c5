package mqtt

import (
	"bytes"
	"context"
	"fmt"
	"sync"
	"time"

	"github.com/cespare/xxhash/v2"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/labels"
	"fleetfilter/internal/notify"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
	"fleetfilter/internal/watch"
)

// Results keeps each series' latest result, and the state of its events, retained on the broker.
// It has a connection of its own, so that a broker which is slow to take them holds up no input.
type Results struct {
	Broker    *Broker
	Prefix    string
	Discovery Discovery
	Store     state.Store
	Board     *health.Board
	Rules     func() *rules.Set
	Labels    *labels.Cache
}

// A level that starts with $ cannot be the first of a device's topic, so these never meet a series.
const (
	eventLevel        = "/$event/"
	availabilityLevel = "/$availability/"
	statusLevel       = "/$status"
	probeLevel        = "/$probe"
)

// overlap is how many of the output's last messages are published when the setting is new.
const overlap = 100_000

// publisher is one run of Results. It turns records into the letters of an outbox, which a sender empties.
type publisher struct {
	*Results
	outbox    *outbox
	announcer *announcer
}

// Run publishes until ctx ends.
func (r *Results) Run(ctx context.Context) {
	p := &publisher{Results: r, outbox: newOutbox()}
	p.announcer = newAnnouncer(r, p.outbox)
	pipeline := r.Store.Broker.Pipeline
	// A new prefix has a progress of its own, and so gets the latest results too.
	name := r.Name()
	follower := notify.Follower{
		Store: r.Store, Board: r.Board, Name: name, Receiver: p, StartsAtEnd: true, Overlap: overlap,
		Subjects: []string{pipeline.All(record.Filtered), pipeline.All(record.Batch), pipeline.All(record.Events)},
	}
	var following sync.WaitGroup
	defer following.Wait()
	following.Go(func() { follower.Run(ctx) })
	out := &sender{publisher: p, name: name, window: widestWindow, manner: manners[0]}
	out.run(ctx)
}

// NamePrefix starts the name of the receiver.
const NamePrefix = "mqtt-"

// Name is that of the receiver, in KV and in `processor status`.
func (r *Results) Name() string {
	return fmt.Sprintf("%s%04x", NamePrefix, uint16(xxhash.Sum64String(r.Prefix)))
}

// Hold implements notify.Buffer.
func (p *publisher) Hold(isBehind bool) { p.outbox.hold(isBehind) }

// Oldest implements notify.Buffer.
func (p *publisher) Oldest() (seq uint64, waited time.Duration) { return p.outbox.oldest() }

// Take implements notify.Receiver. It skips what it cannot read, which only a stranger can have published.
func (p *publisher) Take(ctx context.Context, messages []broker.Message) (int, error) {
	table := sync.OnceValues(func() (*labels.Table, error) { return p.Labels.Table(ctx) })
	for _, m := range messages {
		for decoded, err := range record.Decode(p.Store.Broker.Pipeline, m.Subject, m.Data) {
			if err != nil {
				continue
			}
			switch decoded.Kind {
			case record.ResultKind:
				p.takeResult(&decoded.Result, decoded.JSON, m.Seq)
			case record.EventKind:
				known, err := table()
				if err != nil {
					return 0, err
				}
				p.takeEvent(&decoded.Event, known, m.Seq)
			}
		}
	}
	return len(messages), nil
}

func (p *publisher) takeResult(r *record.Result, line []byte, seq uint64) {
	if r.Status == record.Late || r.Status == record.Duplicate {
		return
	}
	// A Sparkplug death makes its series missing, and they may never fall silent.
	p.announcer.takeResult(r, seq)
	p.outbox.put(outgoing{p.Prefix + "/" + record.SeriesTopic(r.Sensor, r.Field), bytes.Clone(line)}, seq)
}

func (p *publisher) takeEvent(e *record.Event, table *labels.Table, seq uint64) {
	e.Labels = table.ForEvent(e.Sensor, e.Labels)
	topic := p.Prefix + eventLevel + e.Kind + "/" + record.SeriesTopic(e.Sensor, e.Field)
	p.outbox.put(outgoing{topic, e.AppendJSON(nil)}, seq)
	if e.Kind == watch.Silent && e.IsFiring {
		p.announcer.takeSilence(e.Sensor, e.Field, seq)
	}
}
