// Package sink copies the output stream into ClickHouse, each result once.
package sink

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// A range ends at these sizes, or after insertEvery: ClickHouse wants about one insert a second.
const (
	maxRows     = 100_000
	maxBytes    = 32 << 20
	insertEvery = time.Second
	drainTime   = 1500 * time.Millisecond
)

const activity = "storing in ClickHouse"

// Sink is a worker's sink stage.
type Sink struct {
	Store state.Store
	DB    clickhouse.Conn
	Board *health.Board
}

// Run copies until stop ends, and then stores what it has read.
func (s *Sink) Run(stop context.Context) {
	ctx, cancel := health.Grace(stop, drainTime)
	defer cancel()
	defer metrics.SinkLag.Set(0)
	defer s.Board.Note(activity, "")
	var backoff health.Backoff
	for {
		t := &term{Sink: s}
		err := t.run(ctx, stop)
		if t.stored {
			backoff = health.Backoff{}
		}
		wait := backoff.Next()
		if errors.Is(err, state.ErrNotOwner) {
			wait += 3 * state.LeasePoll // look at the leases again before taking it back
		}
		if stop.Err() == nil {
			s.Board.Set(activity, err)
			s.noteLag(ctx, t.progress.Done)
		}
		if !health.Sleep(stop, wait) {
			return
		}
	}
}

func (s *Sink) noteLag(ctx context.Context, done broker.Position) {
	if info, err := s.Store.Info(ctx, s.Store.Output); err == nil && broker.Identity(info) == done.Stream {
		metrics.SinkLag.Set(max(0, float64(info.State.LastSeq+1)-float64(done.Seq)))
	}
}

// term is one stretch of copying, which any error ends. The next starts from what KV says.
type term struct {
	*Sink
	progress   state.Progress
	revision   uint64
	replicated bool
	stored     bool

	reader   *broker.Reader
	readErr  error
	taken    []broker.Message
	messages []broker.Message // what is left of taken
	cursor   broker.Position
	rows     rows
}

func (t *term) run(ctx, stop context.Context) (err error) {
	if err := t.recover(ctx); err != nil {
		return err
	}
	t.cursor = t.progress.Done
	if t.reader, err = t.Store.Read(ctx, t.Store.Output, t.cursor, nil); err != nil {
		return err
	}
	defer t.reader.Close()
	if t.progress.Pending.Seq == 0 {
		t.Board.Set(activity, nil)
	}
	for last := (time.Time{}); stop.Err() == nil; {
		if err := t.collect(ctx, stop, last.Add(insertEvery)); err != nil {
			return err
		}
		if t.cursor == t.progress.Done {
			continue
		}
		if t.rows.len() > 0 {
			last = time.Now()
		}
		if err := t.store(ctx); err != nil {
			return err
		}
		t.stored = true
		t.Board.Set(activity, nil)
		metrics.SinkLag.Set(float64(t.reader.Behind(t.cursor.Seq)))
	}
	return nil
}

// collect reads the next range into t.rows: exactly the pending one, if there is one.
func (t *term) collect(ctx, stop context.Context, due time.Time) error {
	t.rows.reset()
	pending := t.progress.Pending
	// A short wait even after a pause lets the rest of a burst join the range.
	var deadline <-chan time.Time
	stopped := stop.Done()
	for {
		for ; len(t.messages) > 0; t.messages = t.messages[1:] {
			if pending.Seq != 0 && t.messages[0].Seq >= pending.Seq {
				t.cursor = pending
				return nil
			}
			if pending.Seq == 0 && (t.rows.len() >= maxRows || t.rows.bytes >= maxBytes) {
				return nil
			}
			if err := t.add(ctx, &t.messages[0]); err != nil {
				return err
			}
		}
		if pending.Seq != 0 && !t.cursor.Before(pending) {
			return nil
		} else if t.readErr != nil {
			return t.readErr
		}
		if deadline == nil && pending.Seq == 0 && t.cursor != t.progress.Done {
			deadline = time.After(max(time.Until(due), insertEvery/10))
		}
		select {
		case <-t.reader.Ready():
			t.taken, t.readErr = t.reader.Take(t.taken)
			t.messages = t.taken
		case <-deadline:
			return nil
		case <-stopped:
			if pending.Seq != 0 {
				return stop.Err()
			}
			stopped, deadline = nil, time.After(insertEvery/10) // for the last commits to arrive
		}
	}
}

func (t *term) add(ctx context.Context, m *broker.Message) error {
	if m.Removed > 0 {
		if err := t.report(ctx, state.OutputRemoved, fmt.Sprintf(
			"%d output messages, at or before sequence %d, were removed before the sink read them, so the tables lack them. Check RETENTION",
			m.Removed, m.Seq)); err != nil {
			return err
		}
	}
	if err := t.parse(m); err != nil {
		if err := t.report(ctx, state.OutputForeign, fmt.Sprintf(
			"output message %d is no result, and is not in the tables (%v); only workers may publish on the output subjects", m.Seq, err)); err != nil {
			return err
		}
	}
	t.cursor.Seq, t.cursor.At = m.Seq+1, max(m.At, t.cursor.At)
	return nil
}

func (t *term) parse(m *broker.Message) error {
	if m.Subject == "" {
		return nil
	}
	t.rows.bytes += len(m.Data)
	kind, _, _ := strings.Cut(m.Subject[min(len(t.Store.Pipeline)+1, len(m.Subject)):], ".")
	switch kind {
	case record.Marker:
		if bytes.Contains(m.Data, []byte(`"repeats":true`)) {
			t.progress.CheckUntil = max(t.progress.CheckUntil, m.At)
		}
	case record.Rejected:
		r, err := record.ParseRejection(m.Data)
		if err != nil {
			return err
		}
		t.rows.rejections = append(t.rows.rejections, row[record.Rejection]{r, r.Origin, m.Seq})
	default:
		for line := range bytes.Lines(m.Data) {
			r, err := record.ParseResult(bytes.TrimSuffix(line, []byte("\n")))
			if err != nil {
				return err
			}
			t.rows.results = append(t.rows.results, row[record.Result]{r, r.Origin, m.Seq})
		}
	}
	return nil
}

func (t *term) report(ctx context.Context, kind, detail string) error {
	return t.Store.Report(ctx, state.Fault{Kind: kind, Where: "sink", Detail: detail})
}
