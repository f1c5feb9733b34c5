// Package query holds the SQL by which the dashboard and the commands read the tables.
// Users' text goes into a statement only as an argument.
package query

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"fleetfilter/internal/record"
)

// MaxTime is how long the server may work on one query.
const MaxTime = 10 * time.Second

// MaxRows is the most rows that a caller may use. It may ask for one more, to learn that there are too many.
const MaxRows = 1_000_000

// The tables hold the years between these Unix times, in seconds.
const (
	FirstTime = -2208988800
	LastTime  = 9214646400
)

// Tables reads the rows of one pipeline.
type Tables struct {
	Conn     clickhouse.Conn
	Pipeline record.Pipeline
}

// Series names a series.
type Series struct {
	Sensor string
	Field  string
}

// Span is a series over a range of time.
type Span struct {
	Series
	From, To  int64 // Unix nanoseconds, both included
	IsHistory bool  // The results are those of the view history, and not those that were published.
}

// HasLatest reports whether the server answers, and has the view of the latest results.
func HasLatest(ctx context.Context, conn clickhouse.Conn) bool {
	return conn.Exec(ctx, "DESCRIBE latest") == nil
}

// forEachRow runs a statement within the limits, and calls scan for each row.
func (t Tables) forEachRow(ctx context.Context, sql string, args []any, scan func(driver.Rows) error) error {
	limits := clickhouse.Settings{
		"max_execution_time": MaxTime.Seconds(), "max_result_rows": MaxRows + 1, "max_threads": 2,
	}
	rows, err := t.Conn.Query(clickhouse.Context(ctx, clickhouse.WithSettings(limits)), sql, args...)
	if err != nil {
		return unanswered(err)
	}
	defer rows.Close()
	for err == nil && rows.Next() {
		err = scan(rows)
	}
	if err := errors.Join(err, rows.Err()); err != nil {
		return unanswered(err)
	}
	return nil
}

func unanswered(cause error) error {
	return fmt.Errorf("ClickHouse did not answer, so there is no history: %w", cause)
}
