package recompute

import (
	"context"
	"fmt"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/internal/record"
)

// withSettings has the server give whole answers, sort large ones on its disk, and send them in small blocks.
func withSettings(ctx context.Context) context.Context {
	return clickhouse.Context(ctx, clickhouse.WithSettings(clickhouse.Settings{
		"use_query_cache": 0, "limit": 0, "offset": 0,
		"read_overflow_mode": "throw", "result_overflow_mode": "throw", "timeout_overflow_mode": "throw",
		"max_bytes_before_external_sort": 256 << 20, "max_block_size": 16384, "max_query_size": 32 << 20,
		"async_insert": 0,
	}))
}

// rowsOf takes the arguments that argsOf returns. The rows before the range warm the filters up.
const rowsOf = ` FROM readings
	WHERE pipeline = ? AND sensor IN (?) AND field IN (?) AND ts <= fromUnixTimestamp64Nano(toInt64(?))`

func (j *Job) argsOf(r read) []any { return []any{string(j.Pipeline), r.sensors, r.fields, j.To} }

// read passes on the rows in the order of their times, with those of one message and time together.
func (j *Job) read(ctx context.Context, r read, take func(*record.Result) error) error {
	const columns = `SELECT sensor, field, toUnixTimestamp64Nano(ts), ifNull(value, nan), ifNull(estimate, nan),
		toUInt8(status), unit, ifNull(raw, nan), ifNull(own_variance, nan), switch,
		shard, seq, idx, toUnixTimestamp64Nano(received)`
	order := " ORDER BY sensor, ts, received, shard, seq, idx"
	if r.isJoint {
		order = " ORDER BY ts, received, shard, seq, idx"
	}
	rows, err := j.DB.Query(withSettings(ctx), columns+rowsOf+order, j.argsOf(r)...)
	if err != nil {
		return fmt.Errorf("reading the table: %w", err)
	}
	defer rows.Close()
	var row record.Result
	var raw, ownVariance float64
	var shard uint16
	targets := []any{
		&row.Sensor, &row.Field, &row.TS, &row.Value, &row.Estimate, (*uint8)(&row.Status), &row.Unit, &raw,
		&ownVariance, &row.IsSwitch, &shard, &row.Seq, &row.Idx, &row.Received,
	}
	for rows.Next() {
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		row.SetRaw(raw)
		row.SetOwnVariance(ownVariance)
		row.Shard = record.InShard(int(shard))
		if err := take(&row); err != nil {
			return err
		}
	}
	if err := rows.Err(); err != nil {
		return fmt.Errorf("reading the table: %w", err)
	}
	return nil
}

// progress counts the rows that have been read.
type progress struct {
	tell        func(done, total int64)
	done, total int64
}

func (j *Job) newProgress(ctx context.Context, reads []read) (*progress, error) {
	p := &progress{tell: j.Progress}
	if p.tell == nil {
		return p, nil
	}
	for _, r := range reads {
		var count uint64
		if err := j.DB.QueryRow(withSettings(ctx), "SELECT count()"+rowsOf, j.argsOf(r)...).Scan(&count); err != nil {
			return nil, fmt.Errorf("counting the readings: %w", err)
		}
		p.total += int64(count)
	}
	return p, nil
}

func (p *progress) step() {
	const period = 10_000
	p.done++
	if p.tell != nil && p.done%period == 0 {
		p.tell(min(p.done, p.total), p.total)
	}
}
