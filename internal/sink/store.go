package sink

import (
	"context"
	"errors"
	"fmt"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/database"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/state"
)

// store puts the collected range into the tables.
//
// The range is recorded before it is sent. After a crash at any later step the
// next owner sends exactly that range under the same token, which ClickHouse drops if it has it.
func (t *term) store(ctx context.Context) error {
	inherited := t.progress.Pending.Seq != 0
	if t.rows.len() > 0 {
		defer metrics.Since(metrics.InsertSeconds, time.Now())
		if !inherited {
			t.progress.Pending = t.cursor
			if err := t.save(ctx); err != nil {
				return err
			}
		}
		failpoint.At("insert.recorded")
		if err := deliver(ctx, t, readings, t.rows.results, inherited); err != nil {
			return err
		}
		if err := deliver(ctx, t, rejected, t.rows.rejections, inherited); err != nil {
			return err
		}
		failpoint.At("insert.after")
	}
	t.progress.Done, t.progress.Pending, t.progress.Attempt = t.cursor, broker.Position{}, 0
	return t.save(ctx)
}

// deliver gets rows into one table. If an earlier try's outcome is unknown, it
// counts too: a plain MergeTree records a token before the part, so after a
// crash between the two it drops the retry as well.
func deliver[T any](ctx context.Context, t *term, into table[T], rows []row[T], doubt bool) (err error) {
	if len(rows) == 0 {
		return nil
	}
	repeats := earliest(rows) <= t.progress.CheckUntil
	if repeats || t.progress.Attempt > 0 {
		if rows, err = absent(ctx, t, into, rows, repeats); err != nil {
			return err
		}
	}
	for len(rows) > 0 {
		// ClickHouse has no fence, so look as late as can be.
		if err := t.checkOwner(ctx); err != nil {
			return err
		}
		failpoint.At("insert.before")
		if err := insert(ctx, t, into, rows); err != nil || !doubt || t.replicated {
			return err
		}
		if rows, err = absent(ctx, t, into, rows, repeats); err != nil || len(rows) == 0 {
			return err
		}
		if t.progress.Attempt++; t.progress.Attempt%8 == 0 {
			// Rows that never show, as past a short time-to-live, must not be sent without pause.
			return errors.Join(errors.New("inserted rows do not appear in "+into.name), t.save(ctx))
		}
		if err := t.save(ctx); err != nil {
			return err
		}
	}
	return nil
}

func (t *term) checkOwner(ctx context.Context) error {
	_, rev, err := t.Store.Progress(ctx)
	if err == nil && rev.Seq != t.revision {
		return state.ErrNotOwner
	}
	return err
}

func (t *term) save(ctx context.Context) (err error) {
	t.revision, err = t.Store.SwapProgress(ctx, t.progress, t.revision)
	return err
}

// outStream is the output stream's identity in the tables.
func (t *term) outStream() uint64 { return t.progress.Done.Stream + t.progress.Generation }

// recover takes over the progress, and squares it with the stream and the tables.
func (t *term) recover(ctx context.Context) error {
	progress, rev, err := t.Store.Progress(ctx)
	if err != nil {
		return err
	}
	t.progress, t.revision = progress, rev.Seq
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	if t.replicated, err = database.IsReplicated(ctx, t.DB); err != nil {
		return err
	}
	if err := t.locate(ctx); err != nil {
		return err
	}
	if err := t.checkAhead(ctx, progress.Done.Stream == 0); err != nil {
		return err
	}
	return t.save(ctx)
}

func (t *term) locate(ctx context.Context) error {
	p := &t.progress
	end := broker.Later(p.Done, p.Pending)
	_, damage, err := t.Store.Locate(ctx, t.Store.Output, end)
	if err != nil {
		return err
	}
	if p.Done, _, err = t.Store.Locate(ctx, t.Store.Output, p.Done); err != nil || damage == broker.Intact {
		return err
	}
	// Workers will publish again some of what the tables hold.
	p.Pending, p.Attempt, p.CheckUntil = broker.Position{}, 0, max(p.CheckUntil, end.At)
	if damage == broker.Remade {
		p.Generation = 0
		return t.report(ctx, state.OutputRemade, "the output stream was deleted and made again; the tables lack what was unread in it and is older than the checkpoints")
	}
	p.Generation++
	return t.report(ctx, state.OutputLostTail, fmt.Sprintf(
		"the output stream lost its tail, as after a power cut or a restore; the tables keep their rows, and the sink goes on at sequence %d", p.Done.Seq))
}

// checkAhead looks for rows beyond the recorded progress, which a lost or older KV bucket leaves.
func (t *term) checkAhead(ctx context.Context, noProgress bool) error {
	p := &t.progress
	where, args := "pipeline = ?", []any{string(t.Store.Pipeline)}
	if !noProgress {
		where, args = where+" AND out_stream = ? AND out_seq >= ?", append(args, t.outStream(), broker.Later(p.Done, p.Pending).Seq)
	}
	for _, table := range []string{readings.name, rejected.name} {
		var newest int64
		var stream uint64
		query := "SELECT toUnixTimestamp64Nano(max(received)), max(out_stream) FROM " + table + " WHERE " + where
		if err := t.DB.QueryRow(ctx, query, args...).Scan(&newest, &stream); err != nil {
			return err
		}
		if newest <= p.CheckUntil {
			continue
		}
		// Those rows' tokens may come again for other rows, so the new ones get another identity.
		if p.CheckUntil = newest; stream >= t.outStream() {
			p.Generation = stream + 1 - p.Done.Stream
			if err := t.report(ctx, state.SinkProgressOld, "the tables hold rows beyond the sink's recorded progress; it reads them again and adds only what is absent"); err != nil {
				return err
			}
		}
	}
	return nil
}
