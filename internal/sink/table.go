package sink

import (
	"context"
	"fmt"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/internal/failpoint"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
)

const (
	queryTimeout = time.Minute
	blockRows    = 8192
)

const receivedBetween = "received BETWEEN fromUnixTimestamp64Nano(toInt64(?)) AND fromUnixTimestamp64Nano(toInt64(?))"

// queryContext bounds a query, and keeps a user's profile from answering it from a cache.
func queryContext(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx = clickhouse.Context(ctx, clickhouse.WithSettings(clickhouse.Settings{"use_query_cache": 0}))
	return context.WithTimeout(ctx, queryTimeout)
}

// row is a record with its place in the output stream.
type row[T any] struct {
	record T
	origin record.Origin
	outSeq uint64
}

// rows is a range of the output stream.
type rows struct {
	results    []row[record.Result]
	rejections []row[record.Rejection]
	bytes      int
}

func (r *rows) len() int { return len(r.results) + len(r.rejections) }

// received returns the bounds of the rows' received times.
func (r *rows) received() (oldest, newest int64) {
	oldestResult, newestResult := received(r.results)
	oldestRejection, newestRejection := received(r.rejections)
	return min(oldestResult, oldestRejection), max(newestResult, newestRejection)
}

func received[T any](rows []row[T]) (oldest, newest int64) {
	oldest = math.MaxInt64
	for i := range rows {
		oldest = min(oldest, rows[i].origin.Received)
		newest = max(newest, rows[i].origin.Received)
	}
	return oldest, newest
}

func (r *rows) reset() {
	clear(r.results)
	*r = rows{results: r.results[:0]}
}

// table says how records of one type become columns.
type table[T any] struct {
	name    string
	names   string
	columns func([]row[T]) []any
}

var readings = table[record.Result]{
	name:  "readings",
	names: "sensor, field, ts, status, wrap, " + strings.Join(record.NumberKeys[:], ", "),
	columns: func(rows []row[record.Result]) []any {
		type r = row[record.Result]
		columns := []any{
			column(rows, func(x *r) string { return x.record.Sensor }),
			column(rows, func(x *r) string { return x.record.Field }),
			column(rows, func(x *r) time.Time { return time.Unix(0, x.record.TS) }),
			column(rows, func(x *r) int8 { return int8(x.record.Status) }),
			column(rows, func(x *r) float64 { return x.record.Wrap }),
		}
		for i := range record.NumberKeys {
			columns = append(columns, column(rows, func(x *r) *float64 { return orNull(x.record.Numbers()[i]) }))
		}
		return columns
	},
}

var rejected = table[record.Rejection]{
	name:  "rejected",
	names: "sensor, reason, payload, size",
	columns: func(rows []row[record.Rejection]) []any {
		type r = row[record.Rejection]
		return []any{
			column(rows, func(x *r) string { return x.record.Sensor }),
			column(rows, func(x *r) string { return x.record.Reason }),
			column(rows, func(x *r) string { return x.record.Payload }),
			column(rows, func(x *r) uint64 { return uint64(x.record.Size) }),
		}
	},
}

func column[R, V any](rows []R, get func(*R) V) []V {
	values := make([]V, len(rows))
	for i := range rows {
		values[i] = get(&rows[i])
	}
	return values
}

// orNull gives NULL for every number that the stream's JSON has as null.
func orNull(v *float64) *float64 {
	if math.IsNaN(*v) || math.IsInf(*v, 0) {
		return nil
	}
	return v
}

// insert sends rows under a token made from the stream, the range, the table and the attempt.
func insert[T any](ctx context.Context, t *term, into table[T], rows []row[T]) error {
	// ClickHouse has no fence, so look as late as can be.
	if err := t.checkOwner(ctx); err != nil {
		return err
	}
	failpoint.At("insert.before")
	defer t.Board.Watch(waiting, patience)()
	p := &t.progress
	token := fmt.Sprintf("%s:%d:%d-%d:%s:%d", t.Store.Pipeline, t.outStream(), p.Done.Seq, p.Pending.Seq, into.name, p.Attempt)
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	defer cancel()
	ctx = clickhouse.Context(ctx, clickhouse.WithSettings(t.DB.InsertSettings(t.tables[into.name], token)))
	batch, err := t.DB.PrepareBatch(ctx, "INSERT INTO "+into.name+" ("+into.names+", seq, idx, received, pipeline, out_stream, out_seq)")
	if err != nil {
		return err
	}
	defer batch.Close()
	// Small blocks reuse the driver's buffers. The server joins them, and stores nothing before the last.
	for from := 0; from < len(rows); from += blockRows {
		if from > 0 {
			if err := batch.Flush(); err != nil {
				return err
			}
		}
		for i, values := range columnsOf(t, into, rows[from:min(from+blockRows, len(rows))]) {
			if err := batch.Column(i).Append(values); err != nil {
				return err
			}
		}
	}
	if err = batch.Send(); err == nil {
		metrics.Rows.WithLabelValues(into.name).Add(float64(len(rows)))
	}
	return err
}

func columnsOf[T any](t *term, into table[T], rows []row[T]) []any {
	return append(into.columns(rows),
		column(rows, func(x *row[T]) uint64 { return x.origin.Seq }),
		column(rows, func(x *row[T]) uint32 { return x.origin.Idx }),
		column(rows, func(x *row[T]) time.Time { return time.Unix(0, x.origin.Received) }),
		slices.Repeat([]string{string(t.Store.Pipeline)}, len(rows)),
		slices.Repeat([]uint64{t.outStream()}, len(rows)),
		column(rows, func(x *row[T]) uint64 { return x.outSeq }),
	)
}

// distinct counts the readings that some rows are of.
func distinct[T any](rows []row[T]) uint64 {
	origins := make(map[record.Origin]bool, len(rows))
	for i := range rows {
		origins[rows[i].origin] = true
	}
	return uint64(len(origins))
}

// syncReplica lets the next read see every insert, whichever server took it.
func (t *term) syncReplica(ctx context.Context, table string) error {
	if !t.tables[table].Replicated {
		return nil
	}
	return t.DB.Exec(ctx, "SYSTEM SYNC REPLICA "+table+" LIGHTWEIGHT")
}

// absent returns the rows that the table lacks, and counts those that it has from other ranges. With
// anywhere, a row is there under any output sequence, since it may have been published twice.
func absent[T any](ctx context.Context, t *term, from table[T], rows []row[T], anywhere bool) (_ []row[T], elsewhere uint64, err error) {
	defer t.Board.Watch(waiting, patience)()
	ctx, cancel := queryContext(ctx)
	defer cancel()
	if err := t.syncReplica(ctx, from.name); err != nil {
		return nil, 0, err
	}
	seqs := column(rows, func(x *row[T]) uint64 { return x.origin.Seq })
	oldest, newest := received(rows)
	query := "SELECT seq, idx, toUnixTimestamp64Nano(received), out_stream = ? AND out_seq >= ? AND out_seq < ? AS in_range FROM " +
		from.name + " WHERE pipeline = ? AND seq BETWEEN ? AND ? AND " + receivedBetween
	if !anywhere {
		query += " AND in_range"
	}
	found, err := t.DB.Query(ctx, query, t.outStream(), t.progress.Done.Seq, t.progress.Pending.Seq,
		string(t.Store.Pipeline), slices.Min(seqs), slices.Max(seqs), oldest, newest)
	if err != nil {
		return nil, 0, err
	}
	defer found.Close()
	missing := make(map[record.Origin]bool, len(rows))
	for i := range rows {
		missing[rows[i].origin] = true
	}
	for found.Next() {
		var origin record.Origin
		var inRange uint8
		if err := found.Scan(&origin.Seq, &origin.Idx, &origin.Received, &inRange); err != nil {
			return nil, 0, err
		}
		if missing[origin] && inRange == 0 {
			elsewhere++
		}
		delete(missing, origin)
	}
	return slices.DeleteFunc(slices.Clone(rows), func(r row[T]) bool {
		keep := missing[r.origin]
		delete(missing, r.origin) // A repeat may lie within the range too.
		return !keep
	}), elsewhere, found.Err()
}
