package broker

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/health"
)

// Message is a message of a stream. With no Subject it only says that the
// reader has nothing up to and including Seq.
type Message struct {
	Subject string
	Data    []byte
	Header  nats.Header
	Seq     uint64
	At      int64
	Removed uint64 // messages before this one that were removed unread; with filters, at most so many
}

const (
	queueBytes = 2 << 20 // waiting to be taken; the client buffers up to pullBytes more
	perMessage = 256     // what a message costs besides its data
	// This is no round number, so that a watch does not fall on the same instant as the timer of its reader's user.
	watchPeriod = 997 * time.Millisecond
)

// Reader reads a stream in order through an AckNone consumer. It ends at any
// doubt, and its user then locates its position and opens another.
type Reader struct {
	broker   *Broker
	stream   string
	identity uint64
	created  time.Time // changes when the stream is restored, which may take it back
	filters  []string
	ready    chan struct{}
	stop     func()

	mu        sync.Mutex
	room      sync.Cond
	queue     []Message
	bytes     int
	err       error
	next      uint64 // the stream sequence after the last one queued
	delivered uint64 // the consumer sequence of the last message
	passed    uint64 // the lowest sequence passed over by the filters since the last watch
	end       uint64 // the stream's next sequence at the last watch
}

// Read opens a reader at a position that Locate gave. No filters means every message.
func (b *Broker) Read(ctx context.Context, stream string, from Position, filters []string) (*Reader, error) {
	r := &Reader{
		broker: b, stream: stream, identity: from.Stream, filters: filters, next: from.Seq,
		ready: make(chan struct{}, 1),
	}
	r.room.L = &r.mu
	reconnects := b.Server.Link().Reconnects
	consumer, err := b.Server.Consume(ctx, stream, from.Seq, filters)
	if err != nil {
		return nil, b.explain(stream, err)
	}
	if err := r.start(ctx, consumer); err != nil {
		consumer.Stop()
		return nil, err
	}
	ctx, cancel := context.WithCancel(ctx)
	var watching sync.WaitGroup
	watching.Go(func() { r.fail(r.watch(ctx, reconnects)) })
	r.stop = func() {
		cancel()
		watching.Wait()
		consumer.Stop()
	}
	return r, nil
}

func (r *Reader) start(ctx context.Context, consumer Consumer) error {
	// The stream may have been replaced between Locate and now.
	info, err := r.info(ctx)
	if err != nil {
		return err
	}
	if first := info.State.FirstSeq; first > r.next {
		r.push(Message{Seq: first - 1, Removed: first - r.next})
	}
	fail := func(err error) { r.fail(r.broker.explain(r.stream, err)) }
	return r.broker.explain(r.stream, consumer.Start(r.receive, fail))
}

// Close ends the reader.
func (r *Reader) Close() { r.stop() }

// Ready signals that Take has something.
func (r *Reader) Ready() <-chan struct{} { return r.ready }

// Take returns the waiting messages, and after them why the reader ended, if it has.
// It keeps the memory of spent, which is what the last call returned.
func (r *Reader) Take(spent []Message) ([]Message, error) {
	clear(spent)
	r.mu.Lock()
	defer r.mu.Unlock()
	taken := r.queue
	r.queue = spent[:0]
	r.bytes = 0
	r.room.Signal()
	return taken, r.err
}

// Behind returns how many messages the stream held, a moment ago, from seq on.
func (r *Reader) Behind(seq uint64) uint64 {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.end - min(seq, r.end)
}

func (r *Reader) fail(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.failLocked(err)
}

func (r *Reader) failLocked(err error) {
	if r.err == nil {
		r.err = err
	}
	r.room.Signal()
	r.signal()
}

func (r *Reader) signal() {
	select {
	case r.ready <- struct{}{}:
	default:
	}
}

func (r *Reader) receive(m Message, number uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for r.bytes >= queueBytes && r.err == nil {
		r.room.Wait()
	}
	r.delivered++
	if number != r.delivered {
		r.failLocked(fmt.Errorf("stream %s: a delivery was lost on the way", r.stream))
	}
	if r.err != nil || m.Seq < r.next {
		return
	}
	if r.filters == nil {
		m.Removed = m.Seq - r.next
	} else if m.Seq > r.next && r.passed == 0 {
		r.passed = r.next
	}
	r.push(m)
}

func (r *Reader) push(m Message) {
	r.queue = append(r.queue, m)
	r.bytes += len(m.Data) + len(m.Subject) + perMessage
	r.next = m.Seq + 1
	if len(r.queue) == 1 {
		r.signal()
	}
}

func (r *Reader) info(ctx context.Context) (*jetstream.StreamInfo, error) {
	info, err := r.broker.Info(ctx, r.stream)
	if err != nil {
		return nil, err
	}
	if r.created.IsZero() {
		r.created = info.Created
	}
	if Identity(info) != r.identity || !info.Created.Equal(r.created) {
		return nil, fmt.Errorf("stream %s was made again, or restored", r.stream)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.end = info.State.LastSeq + 1
	return info, nil
}

// watch looks for two things that a consumer does not report: that messages were removed, and that it is gone.
func (r *Reader) watch(ctx context.Context, reconnects uint64) error {
	var before uint64
	stalls := 0
	for health.Sleep(ctx, watchPeriod) {
		if r.broker.Server.Link().Reconnects != reconnects {
			return errors.New("the connection to NATS was cut")
		}
		r.mu.Lock()
		next := r.next
		passed := r.passed
		quiet := r.delivered == before && len(r.queue) == 0
		before = r.delivered
		r.passed = 0
		r.mu.Unlock()

		info, err := r.info(ctx)
		if err != nil {
			return err
		}
		if passed != 0 {
			r.notePassed(passed, info.State.FirstSeq)
		}
		if !quiet || info.State.LastSeq < next {
			stalls = 0
			continue
		}
		idle, err := r.skipIdle(ctx, info, next)
		switch {
		case err != nil:
			return err
		case idle:
			stalls = 0
		case stalls > 0:
			return fmt.Errorf("stream %s: the consumer has stopped delivering", r.stream)
		default:
			stalls++
		}
	}
	return ctx.Err()
}

// notePassed reports sequences that were passed over and are gone: they may have matched the filters.
func (r *Reader) notePassed(passed, first uint64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if gone := min(first, r.next); gone > passed {
		r.push(Message{Seq: r.next - 1, Removed: gone - passed})
	}
}

// skipIdle moves to the stream's end if the leader has nothing for this reader.
// The consumer's own count of pending messages can lag, and so cannot be trusted with this.
func (r *Reader) skipIdle(ctx context.Context, info *jetstream.StreamInfo, next uint64) (bool, error) {
	filters := r.filters
	removed := max(info.State.FirstSeq, next) - next
	if filters == nil {
		filters = []string{">"}
		removed = info.State.LastSeq + 1 - next
	}
	for _, filter := range filters {
		m, err := r.broker.Next(ctx, r.stream, filter, next)
		if err != nil {
			return false, err
		}
		if m != nil && m.Seq <= info.State.LastSeq {
			return false, nil
		}
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.next == next && r.err == nil {
		r.push(Message{Seq: info.State.LastSeq, At: max(info.State.LastTime.UnixNano(), 0), Removed: removed})
	}
	return true, nil
}
