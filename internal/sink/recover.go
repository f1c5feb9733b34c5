package sink

import (
	"context"
	"fmt"
	"math"
	"slices"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/state"
)

// recover takes over the progress, and checks it against the stream and the tables.
func (t *term) recover(ctx context.Context) error {
	progress, rev, err := t.Store.Progress(ctx)
	if err != nil {
		return err
	}
	t.progress = progress
	t.revision = rev.Seq
	t.output, err = t.Store.Broker.Info(ctx, t.Store.Broker.Output)
	if err != nil {
		return err
	}
	t.tables, err = t.DB.Tables(ctx)
	if err != nil {
		return err
	}
	if err := t.readErasures(ctx); err != nil {
		return err
	}
	t.noteTTL()
	if t.progress.Ledger == nil {
		if err := t.openLedger(ctx); err != nil {
			return err
		}
	}
	hasNoProgress := progress.Done.Stream == 0
	if !hasNoProgress {
		if err := t.checkAhead(ctx, false); err != nil {
			return err
		}
	}
	before := t.outStream()
	if err := t.locate(ctx); err != nil {
		return err
	}
	// The tables may have rows under the new identity too, from before a restore.
	if t.outStream() != before {
		if err := t.checkAhead(ctx, hasNoProgress); err != nil {
			return err
		}
	}
	return t.save(ctx)
}

func (t *term) locate(ctx context.Context) error {
	p := &t.progress
	end := broker.Later(p.Done, p.Pending)
	_, damage, err := t.Store.Broker.Locate(ctx, t.Store.Broker.Output, end)
	if err != nil {
		return err
	}
	p.Done, _, err = t.Store.Broker.Locate(ctx, t.Store.Broker.Output, p.Done)
	if err != nil || damage == broker.Intact {
		return err
	}
	// Workers will publish again some of what the tables hold.
	p.Pending = broker.Position{}
	p.Attempt = 0
	p.CheckUntil = max(p.CheckUntil, end.At)
	if damage == broker.Remade {
		p.Generation = 0
		return t.report(ctx, state.OutputRemade, "the output stream was deleted and made again; "+
			"the tables lack what was unread in it and is older than the checkpoints")
	}
	p.Generation++
	return t.report(ctx, state.OutputLostTail, fmt.Sprintf(
		"the output stream lost its tail, as after a power cut or a restore; "+
			"the tables keep their rows, and the sink goes on at sequence %d", p.Done.Seq))
}

// checkAhead looks for rows beyond the recorded progress, which a lost or older KV bucket leaves.
func (t *term) checkAhead(ctx context.Context, hasNoProgress bool) error {
	p := &t.progress
	since, tables, err := t.whereAheadMayBe(ctx)
	if err != nil {
		return err
	}
	where := Selection{Oldest: since}
	if !hasNoProgress {
		where.Range = Range{OutStream: t.outStream(), From: broker.Later(p.Done, p.Pending).Seq, To: math.MaxInt64}
		where.OrLaterStreams = true
	}
	for _, table := range tables {
		ahead, err := t.DB.Summarize(ctx, t.tables[table], where)
		if err != nil {
			return err
		}
		newest := ahead.Newest
		stream := ahead.LastStream
		// A refill moves the progress back, and so leaves rows beyond it too. CheckUntil already covers those.
		isNews := newest > p.CheckUntil
		p.CheckUntil = max(p.CheckUntil, newest)
		if stream < t.outStream() || stream == t.outStream() && !isNews {
			continue
		}
		// New ranges could get the tokens that those rows had, and ClickHouse would drop them.
		// A higher generation gives them other tokens.
		p.Generation = stream + 1 - p.Done.Stream
		const detail = "the tables hold rows beyond the sink's recorded progress; " +
			"it reads them again and adds only what is absent"
		if err := t.report(ctx, state.SinkProgressOld, detail); err != nil {
			return err
		}
	}
	// The search covered only rows as new as the ledger's newest. Older ones may be beyond the progress too,
	// so the sink looks for such rows in the tables before it inserts them.
	p.CheckUntil = max(p.CheckUntil, p.Ledger.Newest()-1)
	return nil
}

// whereAheadMayBe narrows the search for rows beyond the progress, so that it does not read other pipelines' history.
func (t *term) whereAheadMayBe(ctx context.Context) (since int64, tables []string, err error) {
	tables = t.tableNames()
	if newest := t.progress.Ledger.Newest(); newest != 0 {
		return newest, tables, nil
	}
	input, err := t.Store.Broker.Info(ctx, t.Store.Broker.Input)
	if err != nil {
		return 0, nil, err
	}
	streamsMade := int64(min(broker.Identity(input), broker.Identity(t.output)))
	hasResults, err := t.DB.HasResults(ctx, t.tables[readings.name])
	if !hasResults {
		tables = slices.DeleteFunc(tables, func(name string) bool { return name == readings.name })
	}
	return streamsMade, tables, err
}
