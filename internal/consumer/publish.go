package consumer

import (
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
	first string // the subject of its first message
	sent  int
	lines []byte
	limit int
}

// publish sends a batch's results and then its markers, the last of which commits.
func (s *Stage) publish(ctx context.Context, b *batch) error {
	marks, w := b.live(), &s.wire
	if len(marks) == 0 {
		return nil
	}
	w.id, w.sent = rand.Text()[:12], 0 // every stored message carries the id, so it is short
	if err := s.publishEntries(b, marks); err != nil {
		return err
	}
	failpoint.At("commit.staged")
	var last uint64
	for i, m := range marks {
		msg := s.Store.MarkerMessage(m.p.n, m.marker, m.p.fence)
		msg.Header.Set(batchID, w.id)
		msg.Header.Set(batchSequence, strconv.Itoa(w.sent+i+1))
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
	if len(marks) == len(b.marks) {
		b.first, b.last = last+1-uint64(w.sent+len(marks)), last
	}
	for i, m := range marks {
		m.p.fence = last - uint64(len(marks)-1-i) // a batch is stored in a row
	}
	return nil
}

func (s *Stage) publishEntries(b *batch, marks []mark) error {
	w, sequence := &s.wire, []string{""}
	msg := nats.Msg{Header: nats.Header{batchID: {w.id}, batchSequence: sequence}}
	put := func(subject string, data []byte) error {
		if w.sent++; w.sent == 1 {
			w.first = subject
		}
		msg.Subject, msg.Data, sequence[0] = subject, data, sequences[w.sent]
		return s.Store.Conn.PublishMsg(&msg)
	}
	subjects := string(b.subjects)
	for i := range b.entries {
		e := &b.entries[i]
		if (e.rejection || b.mode == broker.ModeReadings) && e.p.sending {
			e.message = int32(w.sent)
			if err := put(subjects[e.subject.from:e.subject.to], b.text[e.text.from:e.text.to]); err != nil {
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
func (w *wire) putLines(b *batch, p *partition, put func(string, []byte) error) error {
	subject := b.pipeline.Numbered(record.Batch, p.n)
	w.lines = w.lines[:0]
	for i := range b.entries {
		e := &b.entries[i]
		if e.p != p || e.rejection {
			continue
		}
		line := b.text[e.text.from:e.text.to]
		if len(w.lines)+len(line) >= w.limit {
			if err := put(subject, w.lines); err != nil {
				return err
			}
			w.lines = w.lines[:0]
		}
		w.lines, e.message = append(append(w.lines, line...), '\n'), int32(w.sent)
	}
	if len(w.lines) == 0 {
		return nil
	}
	return put(subject, w.lines)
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
