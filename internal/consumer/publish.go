package consumer

import (
	"bytes"
	"context"
	"crypto/rand"
	"strconv"

	"github.com/nats-io/nats.go"
	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/record"
)

// Headers of an atomic batch.
const (
	batchID       = "Nats-Batch-Id"
	batchSequence = "Nats-Batch-Sequence"
	batchCommit   = "Nats-Batch-Commit"
)

// wire is the state of one try at storing a batch.
type wire struct {
	id    string
	sent  []sent
	lines []byte
	limit int
}

// sent is one message of a try: the entries of one partition and kind from first to last.
type sent struct {
	subject     string
	first, last int
}

// publish sends a batch's results and then its markers, the last of which commits.
func (s *Stage) publish(ctx context.Context, b *batch) error {
	marks, w := b.live(), &s.wire
	if len(marks) == 0 {
		return nil
	}
	w.id, w.sent = rand.Text()[:12], w.sent[:0] // every stored message carries the id, so it is short
	if err := s.publishEntries(b, marks); err != nil {
		return err
	}
	failpoint.At("commit.staged")
	var last uint64
	for i, m := range marks {
		msg := s.Store.MarkerMessage(m.p.n, m.marker, m.p.fence)
		msg.Header.Set(batchID, w.id)
		msg.Header.Set(batchSequence, strconv.Itoa(len(w.sent)+i+1))
		var err error
		if i < len(marks)-1 {
			err = s.Store.Conn.PublishMsg(msg)
		} else {
			msg.Header.Set(batchCommit, "1")
			last, err = s.Store.Store(ctx, s.Store.Output, msg)
		}
		if err != nil {
			return err
		}
	}
	for i, m := range marks {
		m.p.fence = last - uint64(len(marks)-1-i) // a batch is stored in a row
	}
	return nil
}

func (s *Stage) publishEntries(b *batch, marks []mark) error {
	w, sequence := &s.wire, []string{""}
	msg := nats.Msg{Header: nats.Header{batchID: {w.id}, batchSequence: sequence}}
	put := func(m sent, data []byte) error {
		w.sent = append(w.sent, m)
		msg.Subject, msg.Data, sequence[0] = m.subject, data, sequences[len(w.sent)]
		return s.Store.Conn.PublishMsg(&msg)
	}
	subjects := string(b.subjects)
	for i := range b.entries {
		e := &b.entries[i]
		if (e.rejection || b.mode == broker.ModeReadings) && !e.alreadySent && !e.p.lost.Load() {
			if err := put(sent{subjects[e.subject.from:e.subject.to], i, i}, b.text[e.text.from:e.text.to]); err != nil {
				return err
			}
		}
	}
	for i := 0; i < len(marks) && b.mode == broker.ModeBatches; i++ {
		if err := w.putLines(b, marks[i].p, put); err != nil {
			return err
		}
	}
	return nil
}

var sequences = func() (text [maxMessages + 1]string) {
	for i := range text {
		text[i] = strconv.Itoa(i)
	}
	return text
}()

// putLines sends a partition's results as JSON lines, in as few messages as fit.
func (w *wire) putLines(b *batch, p *partition, put func(sent, []byte) error) error {
	m := sent{subject: b.pipeline.Numbered(record.Batch, p.n)}
	w.lines = w.lines[:0]
	for i := range b.entries {
		e := &b.entries[i]
		if e.p != p || e.rejection || e.alreadySent {
			continue
		}
		line := b.text[e.text.from:e.text.to]
		if len(w.lines)+len(line) >= w.limit {
			if err := put(m, w.lines); err != nil {
				return err
			}
			w.lines = w.lines[:0]
		}
		if len(w.lines) == 0 {
			m.first = i
		}
		w.lines, m.last = append(append(w.lines, line...), '\n'), i
	}
	if len(w.lines) == 0 {
		return nil
	}
	return put(m, w.lines)
}

// publishLive sends stored results to plain subscribers. If the mode has just
// changed, the stream listens on these subjects again; the header makes it refuse them.
func (s *Stage) publishLive(b *batch) {
	msg := nats.Msg{Header: nats.Header{jetstream.ExpectedStreamHeader: {"-"}}}
	subjects := string(b.subjects)
	for i := range b.entries {
		if e := &b.entries[i]; !e.rejection && !e.p.lost.Load() {
			msg.Subject, msg.Data = subjects[e.subject.from:e.subject.to], b.text[e.text.from:e.text.to]
			if s.Store.Conn.PublishMsg(&msg) != nil {
				return // live messages are sent at most once
			}
		}
	}
}

// skipTorn looks for the start of the last try in the stream, and leaves what is
// there out of the next. A server that runs out of storage while it applies a
// batch keeps the messages up to that point, without the markers.
func (s *Stage) skipTorn(ctx context.Context, b *batch) error {
	w := &s.wire
	if len(w.sent) == 0 {
		return nil
	}
	isOurs := func(m *broker.Stored) bool { return m != nil && bytes.Contains(m.Header, []byte(w.id)) }
	// Nobody else writes to these subjects, so our message would be the last on its own.
	m, err := s.Store.Last(ctx, s.Store.Output, w.sent[0].subject)
	if err != nil || !isOurs(m) {
		return err
	}
	header, err := nats.DecodeHeadersMsg(m.Header)
	if err != nil {
		return err
	}
	stored, _ := strconv.Atoi(header.Get(batchSequence))
	for ; stored < len(w.sent); stored++ {
		if m, err = s.Store.Next(ctx, s.Store.Output, ">", m.Seq+1); err != nil {
			return err
		} else if !isOurs(m) {
			break
		}
	}
	for _, sent := range w.sent[:min(stored, len(w.sent))] {
		like := b.entries[sent.first]
		for i := sent.first; i <= sent.last; i++ {
			if e := &b.entries[i]; e.p == like.p && e.rejection == like.rejection {
				e.alreadySent = true
			}
		}
	}
	w.sent = w.sent[:0]
	return nil
}
