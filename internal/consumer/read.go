package consumer

import (
	"context"
	"fmt"
	"strings"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/decode"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// All partitions of a worker share one reader, which costs the server less than one each.

const reading = "reading the input"

// openReader starts reading from the position of the partition that is furthest behind.
func (s *Stage) openReader(ctx context.Context) {
	held := s.partitions()
	if len(held) == 0 {
		s.Board.Note(reading, "")
	}
	if s.reader != nil || len(held) == 0 || !s.reopen.due() {
		return
	}
	if err := s.tryReader(ctx, held); err != nil {
		s.readerFailed(err)
	}
}

func (s *Stage) readerFailed(err error) {
	s.Board.Set(reading, err)
	s.closeReader()
	s.reopen.failed()
}

// trustReader ends the backoff once a reader has lasted. Opening one proves nothing, since it may fail at once.
func (s *Stage) trustReader() {
	if s.reader != nil && time.Since(s.opened) > time.Second {
		s.Board.Set(reading, nil)
		s.reopen = wait{}
	}
}

func (s *Stage) tryReader(ctx context.Context, held []*partition) (err error) {
	from, filters := held[0].start, []string(nil)
	for _, p := range held {
		if _, damage, err := s.Store.Locate(ctx, s.Store.Input, broker.Later(p.start, p.published)); err != nil {
			return err
		} else if damage != broker.Intact {
			// The series in memory are the best there is. Recovery finds the damage again, and reports it.
			s.release(ctx, held)
			return nil
		}
		if p.start.Before(from) {
			from = p.start
		}
		if p.n < s.Shape.Partitions {
			filters = append(filters, s.Store.Pipeline.Numbered(record.Part, p.n)+".>")
		} else {
			filters = append(append(filters, s.Store.Pipeline.All(record.Raw)), s.now.subjects...)
		}
	}
	if len(held) == len(s.held) {
		filters = nil
	}
	s.reader, err = s.Store.Read(ctx, s.Store.Input, from, filters)
	if err == nil {
		s.cursor = from
		s.opened = time.Now()
	}
	return err
}

func (s *Stage) closeReader() {
	if s.reader == nil {
		return
	}
	for _, p := range s.partitions() {
		p.start = s.position(p)
	}
	s.reader.Close()
	s.reader, s.cursor = nil, broker.Position{}
}

// position returns how far a partition's series have got. It is always between two messages.
func (s *Stage) position(p *partition) broker.Position { return broker.Later(p.start, s.cursor) }

func (s *Stage) read(ctx context.Context) {
	var err error
	s.messages, err = s.reader.Take(s.messages)
	prefix := s.Store.Pipeline.Prefix(record.Part)
	for i := range s.messages {
		m := &s.messages[i]
		if m.Removed > 0 && s.reportRemoved(ctx, m) != nil {
			return // only a stop ends the retries
		}
		if m.Subject != "" {
			n, subject := s.partitionOf(m.Subject, prefix)
			if p := s.held[n]; p != nil && m.Seq >= p.start.Seq {
				s.filter(ctx, p, m, subject)
			}
		}
		if m.Seq >= s.cursor.Seq {
			s.cursor.Seq, s.cursor.At = m.Seq+1, max(m.At, s.cursor.At)
		}
	}
	if err != nil {
		s.readerFailed(err)
	}
}

func (s *Stage) reportRemoved(ctx context.Context, m *broker.Message) error {
	return s.Board.Retry(ctx, "reporting a fault", func() error {
		return s.Store.Report(ctx, state.Fault{Kind: state.InputRemoved, Where: "input", Detail: fmt.Sprintf(
			"up to %d input messages, at or before sequence %d, were removed before they were read or checkpointed; "+
				"the filters go on without them. Check RETENTION", m.Removed, m.Seq)})
	})
}

// partitionOf splits "sensors.part.<n>.<subject>". Any other subject belongs to the last partition.
func (s *Stage) partitionOf(stored, prefix string) (n int, subject string) {
	if rest, ok := strings.CutPrefix(stored, prefix); ok {
		for i := 0; i < len(rest) && n < s.Shape.Partitions; i++ {
			if rest[i] == '.' {
				return n, rest[i+1:]
			}
			n = n*10 + int(rest[i]-'0')
		}
	}
	return s.Shape.Partitions, stored
}

// filter runs one message through its partition's series. What the marker
// covers is filtered again, to rebuild the state, but is not published again.
func (s *Stage) filter(ctx context.Context, p *partition, m *broker.Message, subject string) {
	if p.outdated && p.isLevel(broker.Position{Seq: m.Seq}) {
		p.start = broker.Later(p.start, p.published) // nothing of p lies between
		s.update(ctx, p)
	}
	from, isCopy := s.sourceOf(m, subject)
	if isCopy && s.isRepeat(ctx, p, from, subject) {
		return
	}
	s.message = decode.Message{Payload: m.Data, Seq: m.Seq, Received: m.At}
	s.message.Sensor, s.message.IsRaw = s.Store.Pipeline.Sensor(subject)
	if m.Header != nil {
		s.message.SetHeaders(m.Header)
	}
	done := broker.Position{Stream: s.cursor.Stream, Seq: m.Seq, At: m.At}
	p.fleet.Process(&s.message, func(r *record.Record) {
		done.Idx++
		if !p.published.Before(done) {
			metrics.Replayed.Inc()
			return
		}
		s.touch(ctx, p) // This may commit, so it comes before the position moves.
		if m.Seq <= p.torn.lastSeq && p.torn.origins[r.Origin()] {
			metrics.Replayed.Inc()
		} else {
			s.filling.add(p, r)
		}
		p.published = done
	})
	if isCopy {
		p.took(from)
	}
}
