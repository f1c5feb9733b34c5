package query

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"fleetfilter/internal/record"
)

// inSpan takes the arguments that spanArgs returns.
func inSpan(span Span) string {
	table := "readings"
	if span.IsHistory {
		table = "history"
	}
	return " FROM " + table + ` WHERE sensor = ? AND field = ? AND pipeline = ?
	AND ts >= fromUnixTimestamp64Nano(toInt64(?)) AND ts <= fromUnixTimestamp64Nano(toInt64(?)) `
}

func (t Tables) spanArgs(span Span) []any {
	return []any{span.Sensor, span.Field, string(t.Pipeline), span.From, span.To}
}

// Results returns the first results of a span, in time order.
func (t Tables) Results(ctx context.Context, span Span, limit int) ([]record.Result, error) {
	columns := `SELECT toUnixTimestamp64Nano(ts), ifNull(value, nan), ifNull(predicted, nan),
		ifNull(estimate, nan), ifNull(variance, nan), ifNull(gain, nan), wrap, toUInt8(status), `
	if t.hasUnits(ctx) {
		columns += "unit, ifNull(raw, nan)"
	} else {
		columns += "'', nan"
	}
	order := "ORDER BY ts, out_seq, seq, idx"
	if span.IsHistory {
		order = "ORDER BY ts, received, seq, idx"
	}
	sql := columns + inSpan(span) + order + " LIMIT " + strconv.Itoa(limit)
	var results []record.Result
	err := t.forEachRow(ctx, sql, t.spanArgs(span), func(rows driver.Rows) error {
		r := record.Result{Sensor: span.Sensor, Field: span.Field}
		var raw float64
		err := rows.Scan(&r.TS, &r.Value, &r.Predicted, &r.Estimate, &r.Variance, &r.Gain, &r.Wrap, (*uint8)(&r.Status),
			&r.Unit, &raw)
		r.SetRaw(raw)
		results = append(results, r)
		return err
	})
	return results, err
}

// hasUnits is false until `processor setup` has run, if the workers may not change the tables.
func (t Tables) hasUnits(ctx context.Context) bool {
	var exists uint8
	const sql = `SELECT count() > 0 FROM system.columns
		WHERE database = currentDatabase() AND table = 'readings' AND name = 'raw'`
	return t.Conn.QueryRow(ctx, sql).Scan(&exists) == nil && exists == 1
}

// Bucket sums up the results of a stretch of time. A number that none of them has is NaN.
type Bucket struct {
	TS        float64 // Unix seconds of the last result
	Wrap      float64
	Low, High float64 // of the values applied
	Outlier   float64 // the one farthest from its estimate
	Reset     float64 // the value of the last reset
	// These are the last result's, so that nothing circular is averaged.
	Estimate, Variance, Gain float64
	IsLate                   bool // It has only late results. In any other, those do not count for the last three.
}

// Buckets returns the first buckets of a span that hold a result, in time order.
func (t Tables) Buckets(ctx context.Context, span Span, width time.Duration, limit int) ([]Bucket, error) {
	const columns = `SELECT toUnixTimestamp64Nano(max(ts)) / 1e9 AS at, max(wrap),
		ifNull(minIf(value, status NOT IN ('outlier', 'missing')), nan),
		ifNull(maxIf(value, status NOT IN ('outlier', 'missing')), nan),
		ifNull(argMaxIf(value, abs(value - ifNull(estimate, 0)), status = 'outlier'), nan),
		ifNull(argMaxIf(value, ts, status = 'reset'), nan),
		ifNull(argMax(estimate, (status != 'late', ts)), nan), ifNull(argMax(variance, (status != 'late', ts)), nan),
		ifNull(argMaxIf(gain, ts, status IN ('ok', 'reset')), nan), toBool(min(status = 'late'))`
	grouping := fmt.Sprintf("GROUP BY intDiv(toUnixTimestamp64Nano(ts), %d) ORDER BY at LIMIT %d",
		width.Nanoseconds(), limit)
	var buckets []Bucket
	err := t.forEachRow(ctx, columns+inSpan(span)+grouping, t.spanArgs(span), func(rows driver.Rows) error {
		var b Bucket
		err := rows.Scan(&b.TS, &b.Wrap, &b.Low, &b.High, &b.Outlier, &b.Reset, &b.Estimate, &b.Variance, &b.Gain,
			&b.IsLate)
		buckets = append(buckets, b)
		return err
	})
	return buckets, err
}

// Extent is the times of a series' first and last results, in Unix seconds. They are nil if it has none.
type Extent struct {
	From, To *float64
}

// Extent returns how far a series' results reach.
func (t Tables) Extent(ctx context.Context, series Series) (Extent, error) {
	const sql = `SELECT toUnixTimestamp64Nano(minOrNull(ts)) / 1e9, toUnixTimestamp64Nano(maxOrNull(ts)) / 1e9
		FROM readings WHERE sensor = ? AND field = ? AND pipeline = ?`
	args := []any{series.Sensor, series.Field, string(t.Pipeline)}
	var extent Extent
	err := t.forEachRow(ctx, sql, args, func(rows driver.Rows) error { return rows.Scan(&extent.From, &extent.To) })
	return extent, err
}

// CountResults counts the results received since a time, of the sensors whose names start with a prefix.
func (t Tables) CountResults(ctx context.Context, sensorPrefix string, since time.Time) (uint64, error) {
	const sql = `SELECT count() FROM readings
		WHERE pipeline = ? AND startsWith(sensor, ?) AND received >= fromUnixTimestamp64Nano(toInt64(?))`
	var count uint64
	err := t.Conn.QueryRow(ctx, sql, string(t.Pipeline), sensorPrefix, since.UnixNano()).Scan(&count)
	return count, err
}
