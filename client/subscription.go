package client

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
)

// A subscription never skips a record in silence. Next returns an error that wraps one of these instead.
// The caller may stop there, or call Next again to go on with what is left.
var (
	// ErrGap means that records were removed before they were read, most likely because RETENTION had passed.
	// What `processor erase` has removed is no gap.
	ErrGap = errors.New("records were removed unread")
	// ErrRemade means that an output stream was deleted and made again, or was put back to an older copy.
	// Records may be lost, and some that were given before may come again.
	ErrRemade = errors.New("the output stream was made again, or restored")
)

// Subscription gives the results and events of some series. Only one goroutine at a time may use it.
//
// Each series comes in order. So do all series together, unless the pipeline has several shards.
// A subscription reads the whole output of the pipeline, since only so does it see every gap.
type Subscription struct {
	client  *Client
	pattern string
	at      place
	// startsAtOldest holds until it begins to read, if the caller has asked only for what is still there.
	startsAtOldest bool

	// These are about the courses that read the streams of the place's generation. Stop is nil while there are none.
	stop       context.CancelFunc
	running    sync.WaitGroup
	deliveries chan delivery
	outputs    []record.Pipeline
	unfinished int

	delivery delivery // what is left of the last one
	records  []entry  // what is left of its first message
	isClosed bool
}

// entry is a record of a message, with its place there.
type entry struct {
	Record
	idx uint32
	err error // why it cannot be read
}

// Subscribe starts at a cursor, with the series that match a pattern. Its context bounds only this call.
func (c *Client) Subscribe(ctx context.Context, pattern string, from Cursor) (*Subscription, error) {
	if err := checkPattern(pattern); err != nil {
		return nil, err
	}
	s := &Subscription{client: c, pattern: pattern, startsAtOldest: from == ""}
	if from != "" {
		at, err := parseCursor(from)
		if err != nil {
			return nil, err
		}
		s.at = at
	}
	err := c.retry(ctx, func() error {
		b, layout, err := c.layout(ctx)
		if err == nil && from == "" {
			s.at, err = oldestOf(ctx, b, layout.Readable()[0])
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return s, nil
}

// Next waits for the next record. After any error, even the end of ctx, it may be called again and skips nothing.
func (s *Subscription) Next(ctx context.Context) (Record, error) {
	for {
		item, err := s.step(ctx)
		if err != nil || item != (Record{}) {
			return item, err
		}
	}
}

// Cursor returns the place after the last record that Next has given. To handle each record exactly once, store it
// together with what you made of that record, in one transaction.
//
// It also moves past the records that do not match. So if yours are rare, let Next time out now and then, and store
// the cursor then too. One that is older than RETENTION gives [ErrGap].
func (s *Subscription) Cursor() Cursor { return s.at.cursor() }

// Close ends the subscription. Its cursor stays valid.
func (s *Subscription) Close() {
	s.stopCourses()
	s.isClosed = true
}

// step moves on by at most one record. It may have none to give.
func (s *Subscription) step(ctx context.Context) (Record, error) {
	switch {
	case s.isClosed:
		return Record{}, errors.New("the subscription is closed")
	case ctx.Err() != nil:
		return Record{}, ctx.Err()
	case len(s.records) > 0:
		return s.takeRecord()
	case len(s.delivery.messages) > 0:
		s.openMessage()
		return Record{}, nil
	case s.stop == nil || s.unfinished == 0:
		return Record{}, s.startCourses(ctx)
	}
	select {
	case s.delivery = <-s.deliveries:
		return Record{}, s.noteDelivery()
	case <-ctx.Done():
		return Record{}, ctx.Err()
	}
}

func (s *Subscription) noteDelivery() error {
	d := &s.delivery
	if d.moveTo != nil {
		s.at.positions[d.stream] = *d.moveTo
	}
	if d.isLast {
		s.unfinished--
	}
	if d.hasFailed {
		s.stopCourses() // The next step looks at the layout again.
	}
	return d.err
}

// openMessage finds the records that are due in the delivery's first message.
func (s *Subscription) openMessage() {
	m := &s.delivery.messages[0]
	at := s.at.positions[s.delivery.stream]
	s.records = s.records[:0]
	var idx uint32
	for decoded, err := range record.Decode(s.outputs[s.delivery.stream], m.Subject, m.Data) {
		idx++
		isDone := m.Seq == at.Seq && idx <= at.Idx
		if item := s.recordOf(&decoded); !isDone && (item != Record{} || err != nil) {
			s.records = append(s.records, entry{Record: item, idx: idx, err: err})
		}
	}
	if len(s.records) == 0 {
		s.passMessage()
	}
}

// recordOf returns an empty record unless the subscription wants it.
func (s *Subscription) recordOf(d *record.Decoded) Record {
	switch {
	case d.Kind == record.ResultKind && record.Match(s.pattern, record.SeriesName(d.Result.Sensor, d.Result.Field)):
		return Record{Result: new(resultOf(&d.Result, d.JSON))}
	case d.Kind == record.EventKind && record.Match(s.pattern, record.SeriesName(d.Event.Sensor, d.Event.Field)):
		return Record{Event: new(eventOf(&d.Event, d.JSON))}
	}
	return Record{}
}

func (s *Subscription) takeRecord() (Record, error) {
	m := s.delivery.messages[0]
	e := s.records[0]
	s.records = s.records[1:]
	at := &s.at.positions[s.delivery.stream]
	at.Seq, at.Idx, at.At = m.Seq, e.idx, m.At
	if len(s.records) == 0 {
		s.passMessage()
	}
	if e.err != nil {
		return Record{}, fmt.Errorf("message %d of the output, on %s, cannot be read: %w", m.Seq, m.Subject, e.err)
	}
	return e.Record, nil
}

func (s *Subscription) passMessage() {
	at := &s.at.positions[s.delivery.stream]
	*at = after(*at, &s.delivery.messages[0])
	s.delivery.messages = s.delivery.messages[1:]
}

// startCourses begins to read the place's generation, or the next one if that has been read to its end.
func (s *Subscription) startCourses(ctx context.Context) error {
	var b *broker.Broker
	var layout broker.Layout
	err := s.client.retry(ctx, func() (err error) {
		b, layout, err = s.client.layout(ctx)
		return err
	})
	if err != nil {
		return err
	}
	isFinished := s.stop != nil
	s.stopCourses()
	readable := layout.Readable()
	isKept := slices.ContainsFunc(readable, s.at.generation.Is)
	if isFinished || !isKept {
		return s.goToNextGeneration(b, readable, isKept)
	}
	reading, stop := context.WithCancel(context.Background())
	s.stop = stop
	s.deliveries = make(chan delivery)
	s.outputs = nil
	for i, shard := range b.Shards(s.at.generation) {
		c := &course{
			broker: shard, stream: i, at: s.at.positions[i], deliveries: s.deliveries, mayStartLater: s.startsAtOldest,
		}
		s.running.Go(func() { c.run(reading) })
		s.outputs = append(s.outputs, shard.Results)
	}
	s.unfinished = len(s.outputs)
	s.startsAtOldest = false
	return nil
}

func (s *Subscription) goToNextGeneration(b *broker.Broker, readable []broker.Generation, isKept bool) error {
	next := slices.IndexFunc(readable, func(g broker.Generation) bool { return g.Since > s.at.generation.Since })
	switch {
	case next < 0:
		s.at = startOf(b, readable[0])
		return fmt.Errorf("%w: the pipeline has never had the streams of this cursor", ErrRemade)
	case !isKept:
		s.at = startOf(b, readable[next])
		return fmt.Errorf("%w: the number of shards has changed, and the old streams are gone", ErrGap)
	}
	s.at = startOf(b, readable[next])
	return nil
}

func (s *Subscription) stopCourses() {
	if s.stop != nil {
		s.stop()
		s.running.Wait()
		s.stop = nil
	}
}
