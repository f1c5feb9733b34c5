package recompute

import (
	"context"
	"fmt"
	"time"

	"fleetfilter/internal/record"
)

// store is the outlet that writes a run to the tables.
type store struct {
	*Job
	run             uint64 // the time at which it began, in Unix milliseconds
	series, results uint64 // so far

	rows   []record.Result
	covers []cover
}

type cover struct {
	record.Name
	readUntil int64
}

const rowsPerInsert = 100_000

func newStore(j *Job) *store { return &store{Job: j, run: uint64(time.Now().UnixMilli())} }

func (s *store) takePublished(*record.Result) {}
func (s *store) takeEvent(*record.Event)      {}

func (s *store) takeResult(ctx context.Context, r *record.Result) error {
	s.results++
	s.rows = append(s.rows, *r)
	if len(s.rows) < rowsPerInsert {
		return nil
	}
	return s.insertResults(ctx)
}

func (s *store) endSeries(ctx context.Context, name record.Name, readUntil int64) error {
	s.series++
	s.covers = append(s.covers, cover{name, readUntil})
	if len(s.covers) < rowsPerInsert {
		return nil
	}
	return s.insertCovers(ctx)
}

func column[R, V any](rows []R, get func(*R) V) []V {
	values := make([]V, len(rows))
	for i := range rows {
		values[i] = get(&rows[i])
	}
	return values
}

func nullUnless(isKnown bool, v *float64) *float64 {
	if !isKnown {
		return nil
	}
	return v
}

func (s *store) insertResults(ctx context.Context) error {
	type r = record.Result
	const names = "sensor, field, ts, status, wrap, unit, raw, own_variance, switch, shard, seq, idx, received, " +
		"value, predicted, estimate, variance, gain"
	err := insert(ctx, s, "recomputed", names, s.rows, func(rows []r) []any {
		columns := []any{
			column(rows, func(x *r) string { return x.Sensor }),
			column(rows, func(x *r) string { return x.Field }),
			column(rows, func(x *r) time.Time { return time.Unix(0, x.TS) }),
			column(rows, func(x *r) int8 { return int8(x.Status) }),
			column(rows, func(x *r) float64 { return x.Wrap }),
			column(rows, func(x *r) string { return x.Unit }),
			column(rows, func(x *r) *float64 { return nullUnless(x.HasRaw, &x.Raw) }),
			column(rows, func(x *r) *float64 { return nullUnless(x.HasOwnVariance, &x.OwnVariance) }),
			column(rows, func(x *r) bool { return x.IsSwitch }),
			column(rows, func(x *r) uint16 { number, _ := x.Shard.Number(); return uint16(number) }),
			column(rows, func(x *r) uint64 { return x.Seq }),
			column(rows, func(x *r) uint32 { return x.Idx }),
			column(rows, func(x *r) time.Time { return time.Unix(0, x.Received) }),
		}
		for i := range record.NumberKeys {
			columns = append(columns, column(rows, func(x *r) *float64 {
				return nullUnless(record.IsFinite(*x.Numbers()[i]), x.Numbers()[i])
			}))
		}
		return columns
	})
	s.rows = s.rows[:0]
	return err
}

func (s *store) insertCovers(ctx context.Context) error {
	const names = "sensor, field, since, until, read_until"
	err := insert(ctx, s, "recomputed_series", names, s.covers, func(covers []cover) []any {
		return []any{
			column(covers, func(c *cover) string { return c.Sensor }),
			column(covers, func(c *cover) string { return c.Field }),
			column(covers, func(*cover) time.Time { return time.Unix(0, s.From) }),
			column(covers, func(*cover) time.Time { return time.Unix(0, s.To) }),
			column(covers, func(c *cover) time.Time { return time.Unix(0, c.readUntil) }),
		}
	})
	s.covers = s.covers[:0]
	return err
}

// insert adds the columns pipeline and run. It sends small blocks, which the server joins.
func insert[R any](ctx context.Context, s *store, table, names string, rows []R, columnsOf func([]R) []any) error {
	const blockRows = 8192
	if len(rows) == 0 {
		return nil
	}
	batch, err := s.DB.PrepareBatch(withSettings(ctx), "INSERT INTO "+table+" ("+names+", pipeline, run)")
	if err != nil {
		return fmt.Errorf("storing in %s: %w", table, err)
	}
	defer batch.Close()
	for from := 0; from < len(rows) && err == nil; from += blockRows {
		block := rows[from:min(from+blockRows, len(rows))]
		columns := append(columnsOf(block),
			column(block, func(*R) string { return string(s.Pipeline) }), column(block, func(*R) uint64 { return s.run }))
		for i := 0; i < len(columns) && err == nil; i++ {
			err = batch.Column(i).Append(columns[i])
		}
		if err == nil {
			err = batch.Flush()
		}
	}
	if err == nil {
		err = batch.Send()
	}
	if err != nil {
		return fmt.Errorf("storing in %s: %w", table, err)
	}
	return nil
}

// complete stores the run's own row, once the tables have shown that they hold all the others.
func (s *store) complete(ctx context.Context) error {
	if s.series == 0 {
		return errNothing
	}
	if err := s.insertResults(ctx); err != nil {
		return err
	}
	if err := s.insertCovers(ctx); err != nil {
		return err
	}
	for table, want := range map[string]uint64{"recomputed": s.results, "recomputed_series": s.series} {
		if err := s.checkCount(ctx, table, want); err != nil {
			return err
		}
	}
	const statement = `INSERT INTO recomputations (pipeline, run, pattern, since, until, rules, smooth, series, results)
		SELECT ?, ?, ?, fromUnixTimestamp64Nano(toInt64(?)), fromUnixTimestamp64Nano(toInt64(?)), ?, ?, ?, ?`
	return s.DB.Exec(withSettings(ctx), statement,
		string(s.Pipeline), s.run, s.Pattern, s.From, s.To, s.Rules.Hash(), s.Smooth, s.series, s.results)
}

// checkCount bears with rows that TABLE_TTL has taken, since those that they replace have expired too.
func (s *store) checkCount(ctx context.Context, table string, want uint64) error {
	var got uint64
	var hasTTL *uint8
	query := "SELECT count(), (SELECT count() > 0 FROM system.tables " +
		"WHERE database = currentDatabase() AND name = ? AND engine_full LIKE '% TTL %') " +
		"FROM " + table + " WHERE pipeline = ? AND run = ?"
	if err := s.DB.QueryRow(withSettings(ctx), query, table, string(s.Pipeline), s.run).Scan(&got, &hasTTL); err != nil {
		return err
	}
	if got > want || got < want && (*hasTTL == 0 || got == 0) {
		return fmt.Errorf("%s has %d of the run's rows, and not %d; run it again", table, got, want)
	}
	return nil
}
