package sink

import (
	"context"
	"errors"
	"fmt"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// A range ends after insertEvery, since ClickHouse wants about one insert a second.
// Under a backlog it goes on to maxRows, or to the first lull: larger inserts cost less per row.
const (
	insertEvery = time.Second
	backlogRows = 20_000
	maxRows     = 100_000
	maxBytes    = 32 << 20
	lull        = 100 * time.Millisecond
)

// The sink leaves its reader for the shortcut at a commit of busyWeight, and goes back after idleTime with none.
const (
	busyWeight = 200
	idleTime   = 2 * time.Second
)

// collect gathers the next range into t.rows: exactly the pending one, if there is one.
func (t *term) collect(ctx, stop context.Context, due time.Time) error {
	t.rows.reset()
	isPending := t.progress.Pending.Seq != 0
	var began, ending time.Time
	for {
		isComplete, err := t.gather(ctx)
		if isComplete || err != nil {
			return err
		}
		wait := idleTime
		stopped := stop.Done()
		isGrowing := !isPending && t.cursor != t.progress.Done
		if isGrowing && began.IsZero() {
			began = time.Now()
		}
		switch {
		case stop.Err() != nil && isPending:
			return stop.Err()
		case stop.Err() != nil: // The worker is stopping, but its last commits get a moment to arrive.
			if ending.IsZero() {
				ending = time.Now().Add(lull)
			}
			wait = time.Until(ending)
			stopped = nil
		case isGrowing && t.rows.len() >= backlogRows:
			wait = min(lull, time.Until(began.Add(4*insertEvery)))
		case isGrowing: // Even after a pause, a short wait lets the rest of a burst join the range.
			wait = max(time.Until(due), time.Until(began.Add(lull)))
		}
		// With nothing gathered the range ends empty, so that an idle sink still notices a restart of ClickHouse.
		timedOut, err := t.await(ctx, stopped, wait)
		if err != nil {
			return err
		}
		if timedOut && !isPending {
			return nil
		}
	}
}

// await waits for more to gather.
func (t *term) await(ctx context.Context, stopped <-chan struct{}, wait time.Duration) (timedOut bool, err error) {
	if wait <= 0 {
		return true, nil
	}
	var messages <-chan struct{}
	if t.reader != nil {
		messages = t.reader.Ready()
		// What has come already goes first, so that a term's course does not depend on the choice of a select.
		if t.takeMessages() {
			return false, nil
		}
	}
	select {
	case <-messages:
	case <-t.Shortcut.ready:
	case <-stopped:
	case <-time.After(wait):
		if t.reader == nil && wait >= idleTime {
			err = t.openReader(ctx)
		}
		return true, err
	}
	return false, nil
}

// takeMessages reports whether the reader had anything.
func (t *term) takeMessages() bool {
	t.taken, t.readErr = t.reader.Take(t.taken)
	t.messages = t.taken
	return len(t.messages) > 0 || t.readErr != nil
}

// gather adds what is at hand to the range, and reports whether that is complete.
func (t *term) gather(ctx context.Context) (isComplete bool, err error) {
	pending := t.progress.Pending
	isPending := pending.Seq != 0
	for {
		if isPending && t.hasReached(pending.Seq) {
			t.cursor = pending
			return true, nil
		}
		if !isPending && t.rows.isFull() {
			return true, nil
		}
		t.rows.growInBacklog()
		var commit *record.Commit
		hasGap := false
		if t.reader == nil {
			commit, hasGap = t.Shortcut.take(t.cursor.Stream, t.cursor.Seq, 0)
		} else if !isPending {
			commit, _ = t.Shortcut.take(t.cursor.Stream, t.cursor.Seq, busyWeight)
		}
		switch {
		case commit != nil:
			t.closeReader()
			t.addCommit(commit)
		case hasGap:
			err = t.openReader(ctx)
		case len(t.messages) > 0:
			err = t.add(ctx, &t.messages[0])
			t.messages = t.messages[1:]
		default:
			return false, t.readErr
		}
		if err != nil {
			return false, err
		}
	}
}

// hasReached reports whether nothing before a sequence is left to gather.
func (t *term) hasReached(seq uint64) bool {
	if t.cursor.Seq >= seq {
		return true
	}
	return len(t.messages) > 0 && t.messages[0].Seq >= seq
}

func (t *term) openReader(ctx context.Context) (err error) {
	if err := t.dateCursor(ctx); err != nil {
		return err
	}
	t.reader, err = t.Store.Broker.Read(ctx, t.Store.Broker.Output, t.cursor, nil)
	return err
}

func (t *term) closeReader() {
	if t.reader != nil {
		t.reader.Close()
		t.reader = nil
		t.readErr = nil
		t.taken = nil
		t.messages = nil
	}
}

// dateCursor gives the cursor the broker time that a commit from the shortcut lacks.
// After a reconnect or a restore the stream may have lost its tail, which only a new term would notice.
func (t *term) dateCursor(ctx context.Context) error {
	if t.isUndated {
		m, err := t.Store.Broker.Next(ctx, t.Store.Broker.Output, ">", t.cursor.Seq-1)
		if err != nil {
			return err
		}
		if m != nil {
			t.cursor.At = max(t.cursor.At, m.Time.UnixNano())
		}
		t.isUndated = false
	}
	if t.reader != nil {
		return nil // The reader watches for these itself.
	}
	output, err := t.Store.Broker.Info(ctx, t.Store.Broker.Output)
	switch {
	case err != nil:
		return err
	case t.Store.Broker.Server.Link().Reconnects != t.reconnects:
		return errors.New("the connection to NATS was cut")
	case !output.Created.Equal(t.output.Created):
		return errors.New("the output stream was made again, or restored")
	}
	return nil
}

// rowBytes is about what a record's JSON has besides its texts.
const rowBytes = 200

func (t *term) addCommit(c *record.Commit) {
	for i, r := range c.Results {
		t.rows.results = append(t.rows.results, row[record.Result]{r, r.Origin, c.ResultSeqs[i]})
		t.rows.bytes += rowBytes + len(r.Sensor) + len(r.Field)
	}
	for i, r := range c.Rejections {
		t.rows.rejections = append(t.rows.rejections, row[record.Rejection]{r, r.Origin, c.RejectionSeqs[i]})
		t.rows.bytes += rowBytes + len(r.Sensor) + len(r.Payload)
	}
	for i, e := range c.Events {
		t.rows.events = append(t.rows.events, row[record.Event]{e, e.Origin, c.EventSeqs[i]})
		t.rows.bytes += rowBytes + len(e.Sensor) + len(e.Field) + len(e.Detail)
	}
	t.cursor.Seq = c.Last + 1
	t.isUndated = true
	spent.Put(c)
}

func (t *term) add(ctx context.Context, m *broker.Message) error {
	if m.Removed > 0 && !t.erasures.Explains(t.Store.Broker.Output, t.cursor.Stream, m.Removed, m.Seq) {
		if err := t.report(ctx, state.OutputRemoved, fmt.Sprintf(
			"%d output messages, at or before sequence %d, were removed before the sink read them, "+
				"so the tables lack them. Check RETENTION",
			m.Removed, m.Seq)); err != nil {
			return err
		}
	}
	if err := t.parse(m); err != nil {
		if err := t.report(ctx, state.OutputForeign, fmt.Sprintf(
			"output message %d is no result, and is not in the tables (%v); "+
				"only workers may publish on the output subjects", m.Seq, err)); err != nil {
			return err
		}
	}
	t.cursor.Seq = m.Seq + 1
	t.cursor.At = max(m.At, t.cursor.At)
	return nil
}

func (t *term) parse(m *broker.Message) error {
	if m.Subject == "" {
		return nil
	}
	t.rows.bytes += len(m.Data)
	if t.Store.Broker.Results.IsMarker(m.Subject) {
		// The filter stage reports a marker that is corrupt or too new. Whatever can be read of it still counts here.
		marker, _ := state.ParseMarker(m.Data)
		if marker.Repeats {
			t.progress.CheckUntil = max(t.progress.CheckUntil, m.At)
		}
		return nil
	}
	for decoded, err := range record.Decode(t.Store.Broker.Results, m.Subject, m.Data) {
		if err != nil {
			return err
		}
		if !t.isErased(&decoded.Record) {
			t.rows.add(&decoded.Record, m.Seq)
		}
	}
	return nil
}

// report records a fault only if this sink still owns the progress.
// To a sink that was overtaken, its successor's inserts look like damage.
func (t *term) report(ctx context.Context, kind, detail string) error {
	if err := t.checkOwner(ctx); err != nil {
		return err
	}
	return t.Store.Report(ctx, state.Fault{Kind: kind, Where: t.Store.Broker.Shard.Qualify("sink"), Detail: detail})
}
