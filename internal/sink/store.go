package sink

import (
	"context"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// store puts the collected range into the tables.
//
// The range is recorded before it is sent. After a crash at any later step the
// next owner delivers exactly that range again, and deliver sees to it that no row is stored twice.
func (t *term) store(ctx context.Context) error {
	if t.rows.len() > 0 {
		if err := t.storeRows(ctx); err != nil {
			return err
		}
	}
	t.progress.Done = t.cursor
	t.progress.Pending = broker.Position{}
	t.progress.Attempt = 0
	return t.save(ctx)
}

func (t *term) storeRows(ctx context.Context) error {
	defer metrics.Since(metrics.InsertSeconds, time.Now())
	p := &t.progress
	isInherited := p.Pending.Seq != 0
	if !isInherited {
		p.Pending = t.cursor
		if err := t.save(ctx); err != nil {
			return err
		}
	}
	failpoint.At("insert.recorded")
	tally := state.Tally{OutStream: t.outStream(), From: p.Done.Seq, To: t.cursor.Seq, At: t.cursor.At}
	tally.Oldest, tally.Newest = t.rows.received()
	forResults, err := t.tableForResults(ctx)
	if err != nil {
		return err
	}
	results, err := deliver(ctx, t, forResults, t.rows.results, isInherited)
	if err != nil {
		return err
	}
	rejections, err := deliver(ctx, t, rejected, t.rows.rejections, isInherited)
	if err != nil {
		return err
	}
	changes, err := deliver(ctx, t, events, t.rows.events, isInherited)
	if err != nil {
		return err
	}
	if isInherited && len(t.rows.events) > 0 {
		// An earlier try may have reached the table, and not its materialized view.
		if err := t.DB.MendActive(ctx, insertion[record.Event]{events, t.rows.events, t.outStream()}); err != nil {
			return err
		}
	}
	tally.Events = changes.rows
	tally.Results = results.rows
	tally.Rejections = rejections.rows
	tally.Anywhere = results.elsewhere+rejections.elsewhere+changes.elsewhere > 0
	failpoint.At("insert.after")
	p.Ledger = p.Ledger.Add(tally, t.output.Config.MaxAge)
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

func (t *term) pendingRange() Range {
	return Range{OutStream: t.outStream(), From: t.progress.Done.Seq, To: t.progress.Pending.Seq}
}
