package sink

import (
	"context"
	"errors"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/state"
)

// store puts the collected range into the tables.
//
// The range is recorded before it is sent. After a crash at any later step the
// next owner sends exactly that range under the same token, which ClickHouse drops if it has it.
func (t *term) store(ctx context.Context) error {
	if t.rows.len() > 0 {
		if err := t.storeRows(ctx); err != nil {
			return err
		}
	}
	t.progress.Done, t.progress.Pending, t.progress.Attempt = t.cursor, broker.Position{}, 0
	return t.save(ctx)
}

func (t *term) storeRows(ctx context.Context) error {
	defer metrics.Since(metrics.InsertSeconds, time.Now())
	p := &t.progress
	inherited := p.Pending.Seq != 0
	if !inherited {
		p.Pending = t.cursor
		if err := t.save(ctx); err != nil {
			return err
		}
	}
	failpoint.At("insert.recorded")
	tally := state.Tally{OutStream: t.outStream(), From: p.Done.Seq, To: t.cursor.Seq, At: t.cursor.At}
	tally.Oldest, tally.Newest = t.rows.received()
	results, err := deliver(ctx, t, readings, t.rows.results, inherited)
	if err != nil {
		return err
	}
	rejections, err := deliver(ctx, t, rejected, t.rows.rejections, inherited)
	if err != nil {
		return err
	}
	tally.Results, tally.Rejections = results.rows, rejections.rows
	tally.Anywhere = results.elsewhere+rejections.elsewhere > 0
	failpoint.At("insert.after")
	p.Ledger = p.Ledger.Add(tally, t.output.Config.MaxAge)
	return nil
}

// delivery is the rows of a range that one table holds.
type delivery struct {
	rows      uint64
	elsewhere uint64 // those among them that it had from another range
}

// deliver gets rows into one table.
//
// Where some may be there already, it does not rely on the token alone. It looks before it sends, since the table may
// not have kept the token. It looks again afterwards, since a plain MergeTree records a token before the part, and so
// after a crash between the two it drops the retry as well.
func deliver[T any](ctx context.Context, t *term, into table[T], rows []row[T], inherited bool) (delivery, error) {
	if len(rows) == 0 {
		return delivery{}, nil
	}
	oldest, _ := received(rows)
	repeats := oldest <= t.progress.CheckUntil
	if !repeats && !inherited {
		return delivery{rows: uint64(len(rows))}, insert(ctx, t, into, rows)
	}
	total := distinct(rows)
	rows, elsewhere, err := absent(ctx, t, into, rows, repeats)
	if err != nil {
		return delivery{}, err
	}
	for len(rows) > 0 {
		if err := insert(ctx, t, into, rows); err != nil {
			return delivery{}, err
		}
		if rows, _, err = absent(ctx, t, into, rows, repeats); err != nil {
			return delivery{}, err
		}
		rows = slices.DeleteFunc(rows, func(r row[T]) bool { return t.mayHaveExpired(r.origin.Received) && t.progress.Attempt > 0 })
		if len(rows) == 0 {
			break
		}
		if err := t.nextAttempt(ctx, into.name); err != nil {
			return delivery{}, err
		}
	}
	return delivery{rows: total, elsewhere: elsewhere}, nil
}

// nextAttempt gives the pending range new tokens. Rows that never show must not be sent without a pause.
func (t *term) nextAttempt(ctx context.Context, table string) error {
	const attemptsInARow = 8
	t.progress.Attempt++
	if err := t.save(ctx); err != nil {
		return err
	}
	if t.progress.Attempt%attemptsInARow == 0 {
		return errors.New("inserted rows do not appear in " + table)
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
