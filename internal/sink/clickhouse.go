package sink

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/internal/sink/database"
)

const (
	queryTimeout = time.Minute
	patience     = 10 * time.Second // after which a query that has not ended is a problem
	blockRows    = 8192
)

// ClickHouse is the real Database.
type ClickHouse struct {
	DB       *database.DB
	Pipeline record.Pipeline
	Shard    broker.Shard // It sees no rows of any other.
	Board    *health.Board
}

// isReleased reports whether the shard's rows are those that have the defaults of the columns shard and generation.
func (c ClickHouse) isReleased() bool { return c.Shard.Is(broker.Generation{}) }

// begin bounds and watches one request.
func (c ClickHouse) begin(ctx context.Context) (_ context.Context, end func()) {
	answered := c.Board.Watch("waiting for ClickHouse", patience)
	ctx, cancel := context.WithTimeout(ctx, queryTimeout)
	return ctx, func() {
		cancel()
		answered()
	}
}

// Tables implements Database.
func (c ClickHouse) Tables(ctx context.Context) (map[string]database.Table, error) {
	ctx, end := c.begin(ctx)
	defer end()
	tables, err := c.DB.Tables(ctx)
	c.Board.Report("arranging events_active", health.Risk, c.DB.ActiveWarning())
	if err != nil || c.isReleased() || database.HaveShards(tables) {
		return tables, err
	}
	return c.DB.AddShards(ctx)
}

// Uptime implements Database.
func (c ClickHouse) Uptime(ctx context.Context) (time.Duration, error) {
	ctx, end := c.begin(ctx)
	defer end()
	var seconds uint32
	err := c.DB.ReadAll(ctx, database.Table{}, "SELECT uptime()", nil, func(row database.Row) error {
		return row.Scan(&seconds)
	})
	return time.Duration(seconds) * time.Second, err
}

// HasResults implements Database. A projection answers it from one row per series.
func (c ClickHouse) HasResults(ctx context.Context, readings database.Table) (bool, error) {
	ctx, end := c.begin(ctx)
	defer end()
	const query = "SELECT count() FROM (SELECT sensor FROM readings WHERE pipeline = ? GROUP BY sensor, field, " +
		"pipeline)"
	var series uint64
	err := c.DB.ReadAll(ctx, readings, query, []any{string(c.Pipeline)}, func(row database.Row) error {
		return row.Scan(&series)
	})
	return series > 0, err
}

// Insert implements Database.
func (c ClickHouse) Insert(ctx context.Context, table database.Table, token string, rows Rows) error {
	ctx, end := c.begin(ctx)
	defer end()
	ctx = clickhouse.Context(ctx, clickhouse.WithSettings(c.DB.InsertSettings(table, token)))
	columns := append([]string{"seq", "idx", "received", "pipeline", "out_stream", "out_seq"}, rows.Columns()...)
	if !c.isReleased() {
		columns = append(columns, "shard", "generation")
	}
	statement, err := c.DB.PrepareBatch(ctx, "INSERT INTO "+table.Name+" ("+strings.Join(columns, ", ")+")")
	if err != nil {
		return err
	}
	defer statement.Close()
	// Small blocks reuse the driver's buffers. The server joins them, and stores nothing before the last.
	for from := 0; from < rows.Len(); from += blockRows {
		if from > 0 {
			if err := statement.Flush(); err != nil {
				return err
			}
		}
		if err := c.appendBlock(statement, rows, from, min(from+blockRows, rows.Len())); err != nil {
			return err
		}
	}
	return database.Explain(statement.Send())
}

// MendActive implements Database.
func (c ClickHouse) MendActive(ctx context.Context, events Rows) error {
	return c.excuseMending(c.Insert(ctx, database.Table{Name: database.LastEventsTable}, "", events))
}

// CopyToActive implements Database.
func (c ClickHouse) CopyToActive(ctx context.Context, events database.Table, since int64, except []string) error {
	const columns = "pipeline, sensor, field, kind, state, ts, value, estimate, detail, seq, idx, received, " +
		"out_stream, out_seq, shard, generation"
	if !events.HasShards {
		return nil // The copy is made only after those columns.
	}
	ctx, end := c.begin(ctx)
	defer end()
	last := database.Table{Name: database.LastEventsTable}
	ctx = clickhouse.Context(ctx, clickhouse.WithSettings(c.DB.InsertSettings(last, "")))
	condition, args := c.condition(events, Selection{Oldest: since})
	for _, pattern := range except {
		condition += " AND NOT match(sensor, ?)"
		args = append(args, record.Expression(pattern))
	}
	statement := "INSERT INTO " + last.Name + " (" + columns + ") SELECT " + columns + " FROM " + events.Name +
		" WHERE " + condition
	return c.excuseMending(c.DB.Exec(ctx, statement, args...))
}

// excuseMending lets a user who may not write to events_last go on as the sink.
func (c ClickHouse) excuseMending(err error) error {
	switch {
	case database.IsUnknownTable(err):
		return nil // Until `processor setup` has made it, the view reads the events themselves.
	case database.IsDenied(err):
		c.Board.Report("mending events_active", health.Risk,
			"after a crash of ClickHouse, events_active may lack a change; "+
				"run `processor setup`, and grant this user INSERT on "+database.LastEventsTable)
		return nil
	default:
		return err
	}
}

func (c ClickHouse) appendBlock(statement driver.Batch, rows Rows, from, to int) error {
	n := to - from
	seq := make([]uint64, n)
	idx := make([]uint32, n)
	received := make([]time.Time, n)
	pipeline := make([]string, n)
	outStream := make([]uint64, n)
	outSeq := make([]uint64, n)
	for i := range n {
		place := rows.Place(from + i)
		seq[i] = place.Seq
		idx[i] = place.Idx
		received[i] = time.Unix(0, place.Received)
		pipeline[i] = string(c.Pipeline)
		outStream[i] = place.OutStream
		outSeq[i] = place.OutSeq
	}
	columns := append([]any{seq, idx, received, pipeline, outStream, outSeq}, rows.Values(from, to)...)
	if !c.isReleased() {
		columns = append(columns, slices.Repeat([]uint16{uint16(c.Shard.Number)}, n), slices.Repeat([]int64{c.Shard.Since}, n))
	}
	for i, values := range columns {
		if err := statement.Column(i).Append(values); err != nil {
			return err
		}
	}
	return nil
}

// Find implements Database.
func (c ClickHouse) Find(ctx context.Context, table database.Table, where Selection, found func(Place)) error {
	const columns = "seq, idx, toUnixTimestamp64Nano(received), out_stream, out_seq"
	return c.query(ctx, columns, table, where, func(row database.Row) error {
		p := Place{Origin: record.Origin{Shard: c.Shard.Mark()}}
		if err := row.Scan(&p.Seq, &p.Idx, &p.Received, &p.OutStream, &p.OutSeq); err != nil {
			return err
		}
		found(p)
		return nil
	})
}

// Summarize implements Database.
func (c ClickHouse) Summarize(ctx context.Context, table database.Table, where Selection) (s Summary, err error) {
	const columns = "count(), toUnixTimestamp64Nano(min(received)), toUnixTimestamp64Nano(max(received)), " +
		"max(out_stream)"
	err = c.query(ctx, columns, table, where, func(row database.Row) error {
		return row.Scan(&s.Rows, &s.Oldest, &s.Newest, &s.LastStream)
	})
	return s, err
}

func (c ClickHouse) query(
	ctx context.Context, columns string, table database.Table, where Selection, scan func(database.Row) error,
) error {
	ctx, end := c.begin(ctx)
	defer end()
	condition, args := c.condition(table, where)
	return c.DB.ReadAll(ctx, table, "SELECT "+columns+" FROM "+table.Name+" WHERE "+condition, args, scan)
}

func (c ClickHouse) condition(table database.Table, where Selection) (sql string, args []any) {
	and := func(condition string, values ...any) {
		sql += " AND " + condition
		args = append(args, values...)
	}
	sql = "pipeline = ?"
	args = []any{string(c.Pipeline)}
	if table.HasShards {
		and("shard = ? AND generation = ?", c.Shard.Number, c.Shard.Since)
	}
	and("received >= fromUnixTimestamp64Nano(toInt64(?))", where.Oldest)
	if where.Newest != 0 {
		and("received <= fromUnixTimestamp64Nano(toInt64(?))", where.Newest)
	}
	if where.LastSeq != 0 {
		and("seq BETWEEN ? AND ?", where.FirstSeq, where.LastSeq)
	}
	const inRange = "out_stream = ? AND out_seq >= ? AND out_seq < ?"
	switch r := where.Range; {
	case where.OrLaterStreams:
		and("("+inRange+" OR out_stream > ?)", r.OutStream, r.From, r.To, r.OutStream)
	case r.OutStream != 0:
		and(inRange, r.OutStream, r.From, r.To)
	}
	return sql, args
}
