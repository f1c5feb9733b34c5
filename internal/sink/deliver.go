package sink

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/health"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
	"fleetfilter/internal/sink/database"
)

// delivery is the rows of a range that belong in one table.
type delivery struct {
	rows      uint64
	elsewhere uint64 // those among them that it had from another range
}

// deliver gets the pending range's rows into one table.
//
// Where some may be there already, it does not rely on the token alone. It looks before it sends, since the table may
// not have kept the token. It looks again afterwards, since a plain MergeTree records a token before the part, and so
// after a crash between the two it drops the retry as well.
func deliver[T any](ctx context.Context, t *term, into table[T], rows []row[T], isInherited bool) (delivery, error) {
	if len(rows) == 0 {
		return delivery{}, nil
	}
	if t.tables[into.name].Name == "" {
		return delivery{}, database.MissingTable(into.name)
	}
	oldest, _ := received(rows)
	mayRepeat := oldest <= t.progress.CheckUntil
	if !mayRepeat && !isInherited {
		return delivery{rows: uint64(len(rows))}, insert(ctx, t, into, rows, 0)
	}
	total := distinct(rows)
	rows, elsewhere, err := absent(ctx, t, into, rows, mayRepeat)
	if err != nil {
		return delivery{}, err
	}
	// Every try starts at the first token. If one were skipped, a frozen sink that holds it could still
	// wake and insert the rows a second time.
	for attempt := 0; len(rows) > 0; attempt++ {
		if err := insert(ctx, t, into, rows, attempt); err != nil {
			return delivery{}, err
		}
		rows, _, err = absent(ctx, t, into, rows, mayRepeat)
		if err != nil {
			return delivery{}, err
		}
		if attempt > 0 {
			// Rows that are past their time to live may never show.
			rows = slices.DeleteFunc(rows, func(r row[T]) bool { return t.mayHaveExpired(r.origin.Received) })
		}
		if len(rows) > 0 && attempt == t.progress.Attempt {
			if err := t.nextAttempt(ctx, into.name); err != nil {
				return delivery{}, err
			}
		}
	}
	return delivery{rows: total, elsewhere: elsewhere}, nil
}

// tableForResults returns the columns that the pending results get. Until a user who may do so has added those for
// units, the rows go in without them.
func (t *term) tableForResults(ctx context.Context) (_ table[record.Result], err error) {
	if !t.rows.haveExtras() {
		return readings, nil
	}
	if !t.tables[readings.name].HasUnits {
		t.tables, err = t.DB.Tables(ctx)
	}
	const activity = "storing units"
	if err == nil && !t.tables[readings.name].HasUnits {
		t.Board.Report(activity, health.Risk,
			"the table readings lacks columns such as unit and raw, so its rows go without them; run `processor setup`")
		return readings, nil
	}
	t.Board.Report(activity, health.Risk, "")
	return readingsWithExtras, err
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

// insert sends rows under a token made from the shard, the stream, the range, the table and the attempt.
func insert[T any](ctx context.Context, t *term, into table[T], rows []row[T], attempt int) error {
	// ClickHouse has no fence, so the sink looks as late as it can whether it is still the owner.
	if err := t.checkOwner(ctx); err != nil {
		return err
	}
	failpoint.At("insert.before")
	r := t.pendingRange()
	token := fmt.Sprintf("%s:%d:%d-%d:%s:%d", t.Store.Broker.Results, r.OutStream, r.From, r.To, into.name, attempt)
	if err := t.DB.Insert(ctx, t.tables[into.name], token, insertion[T]{into, rows, r.OutStream}); err != nil {
		return err
	}
	metrics.Rows.WithLabelValues(into.name).Add(float64(len(rows)))
	return nil
}

// absent returns the rows that the table lacks, and counts those that it has from other ranges.
// With anywhere, a row is there under any output sequence, since it may have been published twice.
func absent[T any](
	ctx context.Context, t *term, from table[T], rows []row[T], anywhere bool,
) (lacking []row[T], elsewhere uint64, err error) {
	seqs := column(rows, func(x *row[T]) uint64 { return x.origin.Seq })
	where := Selection{FirstSeq: slices.Min(seqs), LastSeq: slices.Max(seqs)}
	where.Oldest, where.Newest = received(rows)
	if !anywhere {
		where.Range = t.pendingRange()
	}
	isLacking := origins(rows)
	err = t.DB.Find(ctx, t.tables[from.name], where, func(p Place) {
		if isLacking[p.Origin] && !t.pendingRange().Has(p) {
			elsewhere++
		}
		delete(isLacking, p.Origin)
	})
	for _, r := range rows {
		if isLacking[r.origin] {
			lacking = append(lacking, r)
			delete(isLacking, r.origin) // A repeat may lie within the range too.
		}
	}
	return lacking, elsewhere, err
}

func origins[T any](rows []row[T]) map[record.Origin]bool {
	set := make(map[record.Origin]bool, len(rows))
	for i := range rows {
		set[rows[i].origin] = true
	}
	return set
}

func distinct[T any](rows []row[T]) uint64 { return uint64(len(origins(rows))) }
