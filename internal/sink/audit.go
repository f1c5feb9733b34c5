package sink

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"reflect"
	"slices"
	"time"

	"fleetfilter/internal/state"
)

// ClickHouse can lose rows that it has confirmed: in a power cut, or when an older copy of its files is restored.
// So the sink keeps a ledger of what it stored, and counts again when it starts and when the server has restarted.

const (
	// auditRows bounds the cost of an audit.
	// Such losses hit the newest rows, and older ones are counted only if those are short.
	auditRows = 100_000_000
	// restartCheck is the time between two looks at the server's uptime.
	restartCheck = 3 * time.Second
	// backupSkew allows for a backup that takes one table after another.
	backupSkew = time.Minute
)

// errRefilling ends a term whose progress was taken back.
var errRefilling = errors.New("the tables have lost rows, which are being read from the stream again")

// auditIfDue audits at the start of a term, and if the server may have started since the last audit.
// No range may be pending: one that a frozen sink could still send must not be taken back.
func (t *term) auditIfDue(ctx context.Context) error {
	if time.Since(t.uptimeChecked) < restartCheck {
		return nil
	}
	t.uptimeChecked = time.Now()
	if err := t.takeInErasures(ctx); err != nil {
		return err
	}
	if !t.audited.IsZero() {
		if uptime, err := t.DB.Uptime(ctx); err != nil || uptime > time.Since(t.audited) {
			return err
		}
	}
	t.audited = t.uptimeChecked
	return t.audit(ctx)
}

func (t *term) audit(ctx context.Context) (err error) {
	t.tables, err = t.DB.Tables(ctx)
	if err != nil {
		return err
	}
	t.noteTTL()
	ledger := t.progress.Ledger
	firstShort := len(ledger)
	var checked, lost uint64
	for i, want := range slices.Backward(ledger) {
		followsLoss := firstShort == i+1 && lost > 0
		if checked >= auditRows && !followsLoss {
			break
		}
		if t.mayHaveExpired(want.Oldest) || t.mayLackErasedRows(want) {
			if followsLoss && !t.mayHaveExpired(want.Newest) {
				firstShort = i // It cannot be counted, but the loss may reach into it.
			}
			continue
		}
		got, err := t.count(ctx, want)
		if err != nil {
			return err
		}
		checked += want.Rows()
		if missing := want.Lacking(got); missing > 0 {
			lost += missing
			firstShort = i
		} else if followsLoss && want.Anywhere {
			firstShort = i // Its count is only a lower bound.
		}
	}
	if lost == 0 {
		return t.mendActiveBefore(ctx, len(ledger))
	}
	// An erasure may have begun while the rows were being counted.
	before := t.erasures
	if err := t.readErasures(ctx); err != nil {
		return err
	}
	if !reflect.DeepEqual(before, t.erasures) {
		return t.audit(ctx)
	}
	if err := t.mendActiveBefore(ctx, firstShort); err != nil {
		return err
	}
	return t.refill(ctx, firstShort, lost)
}

// mendActiveBefore makes up for a backup that was taken amid an insert, whose events had reached their table and
// not yet its materialized view. No count misses them, and a refill would skip them. They are the last events before
// the rows that are lost, or the last of all if none is.
func (t *term) mendActiveBefore(ctx context.Context, firstShort int) error {
	since := int64(math.MaxInt64)
	for i, tally := range slices.Backward(t.progress.Ledger) {
		if tally.Events == 0 {
			continue
		}
		since = min(since, tally.Oldest)
		if i < firstShort {
			break
		}
	}
	if since == math.MaxInt64 {
		return nil
	}
	// The counting may have taken long, and the copy must not bring back what an erasure has deleted meanwhile.
	erasures, err := t.Store.Erasures(ctx)
	if err != nil {
		return err
	}
	var beingErased []string
	for _, e := range erasures {
		if !e.IsDone {
			beingErased = append(beingErased, e.Pattern)
		}
	}
	return t.DB.CopyToActive(ctx, t.tables[events.name], since-int64(backupSkew), beingErased)
}

// noteTTL remembers the tables' time to live. When that is raised, rows that have expired do not come back.
func (t *term) noteTTL() {
	var keeps time.Duration
	for _, name := range t.tableNames() {
		keeps = leastSet(keeps, t.tables[name].Keeps)
	}
	if p := &t.progress; keeps != p.Keeps {
		p.ExpiredUntil = t.expiredUntil()
		p.Keeps = keeps
	}
}

// expiredUntil returns the received time before which TABLE_TTL may have removed rows.
func (t *term) expiredUntil() int64 {
	const clockSlack = 5 * time.Minute
	p := &t.progress
	if p.Keeps == 0 {
		return p.ExpiredUntil
	}
	return max(p.ExpiredUntil, time.Now().Add(clockSlack-p.Keeps).UnixNano())
}

func (t *term) mayHaveExpired(received int64) bool { return received < t.expiredUntil() }

// count returns what the tables hold within a tally's bounds.
func (t *term) count(ctx context.Context, within state.Tally) (state.Tally, error) {
	where := Selection{Oldest: within.Oldest, Newest: within.Newest}
	if !within.Anywhere {
		where.Range = Range{OutStream: within.OutStream, From: within.From, To: within.To}
	}
	got := within
	got.Oldest = 0
	got.Newest = 0
	counts := map[string]*uint64{readings.name: &got.Results, rejected.name: &got.Rejections, events.name: &got.Events}
	for _, name := range t.tableNames() {
		found, err := t.DB.Summarize(ctx, t.tables[name], where)
		if err != nil {
			return within, err
		}
		*counts[name] = found.Rows
		got.Oldest = leastSet(got.Oldest, found.Oldest)
		got.Newest = max(got.Newest, found.Newest)
	}
	return got, nil
}

// leastSet returns the lesser of two numbers, of which 0 stands for none.
func leastSet[T ~int64](a, b T) T { return min(cmp.Or(a, b), cmp.Or(b, a)) }

// tableNames leaves out that of events if it is not there, as during an upgrade by a user who may not make it.
func (t *term) tableNames() []string {
	if t.tables[events.name].Name == "" {
		return []string{rejected.name, readings.name}
	}
	return []string{events.name, rejected.name, readings.name}
}

// refill takes the progress back to a tally of the ledger. The sink then adds what is absent from there on.
func (t *term) refill(ctx context.Context, from int, lost uint64) error {
	output, err := t.Store.Broker.Info(ctx, t.Store.Broker.Output)
	if err != nil {
		return err
	}
	p := &t.progress
	short := p.Ledger[from]
	streamStart := max(output.State.FirstSeq, 1)
	isOfThisStream := short.OutStream >= p.Done.Stream && short.OutStream <= t.outStream()
	restart := streamStart
	if from > 0 && isOfThisStream {
		// After a lost tail, a later tally may start at a lower sequence.
		lowest := slices.MinFunc(p.Ledger[from:], func(a, b state.Tally) int { return cmp.Compare(a.From, b.From) })
		restart = max(lowest.From, streamStart)
	}
	detail := fmt.Sprintf("the tables lack %d rows that they had stored, "+
		"as after a power cut or a restore of ClickHouse; "+
		"the sink adds them again from the output stream", lost)
	if !isOfThisStream || restart == streamStart && streamStart > 1 {
		detail += ", but cannot bring back any that are older than its first message"
	}
	if err := t.report(ctx, state.TableLostRows, detail); err != nil {
		return err
	}
	p.CheckUntil = max(p.CheckUntil, p.Done.At, p.Ledger.Newest())
	p.Done.Seq = min(p.Done.Seq, restart)
	p.Ledger = p.Ledger[:from]
	if err := t.save(ctx); err != nil {
		return err
	}
	return errRefilling
}

// openLedger starts a ledger with the newest rows that are there, for a progress that has none.
func (t *term) openLedger(ctx context.Context) error {
	p := &t.progress
	ledger := state.Ledger{}
	if p.Done.Seq > 1 {
		// This is a tenth of auditRows because a message may hold many rows.
		from := p.Done.Seq - min(p.Done.Seq, auditRows/10)
		stored, err := t.count(ctx, state.Tally{
			OutStream: t.outStream(), From: from, To: p.Done.Seq, Newest: p.Done.At, At: p.Done.At,
		})
		if err != nil {
			return err
		}
		if stored.Rows() > 0 {
			ledger = append(ledger, stored)
		}
	}
	p.Ledger = ledger
	return nil
}
