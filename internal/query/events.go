package query

import (
	"context"
	"strconv"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"fleetfilter/internal/record"
)

// EventSelection chooses events. A field at its zero value leaves none out.
type EventSelection struct {
	OnlyActive bool
	Series     *Series
	Kind       string
	Search     string // a part of the series' name or the kind, in any case
	From, To   *int64 // Unix nanoseconds, both included
}

// Events returns the newest of the selected events, and how many are selected in all.
func (t Tables) Events(ctx context.Context, selection EventSelection, limit int) ([]record.Event, uint64, error) {
	const columns = `SELECT sensor, field, kind, state = 'firing', toUnixTimestamp64Nano(ts), ifNull(value, nan),
		ifNull(estimate, nan), detail, seq, idx, toUnixTimestamp64Nano(received)`
	from, args := t.fromEvents(selection)
	order := " ORDER BY received DESC, seq DESC, idx DESC LIMIT " + strconv.Itoa(limit)
	var events []record.Event
	err := t.forEachRow(ctx, columns+from+order, args, func(rows driver.Rows) error {
		var e record.Event
		err := rows.Scan(&e.Sensor, &e.Field, &e.Kind, &e.IsFiring, &e.TS, &e.Value, &e.Estimate, &e.Detail,
			&e.Seq, &e.Idx, &e.Received)
		events = append(events, e)
		return err
	})
	if err != nil {
		return nil, 0, err
	}
	if len(events) < limit {
		return events, uint64(len(events)), nil
	}
	var total uint64
	err = t.forEachRow(ctx, "SELECT count()"+from, args, func(rows driver.Rows) error { return rows.Scan(&total) })
	return events, total, err
}

// fromEvents returns the FROM and WHERE of a selection.
func (t Tables) fromEvents(selection EventSelection) (sql string, args []any) {
	table := "events"
	if selection.OnlyActive {
		table = "events_active"
	}
	sql = " FROM " + table + " WHERE pipeline = ?"
	args = []any{string(t.Pipeline)}
	and := func(condition string, values ...any) {
		sql += " AND " + condition
		args = append(args, values...)
	}
	if selection.Series != nil {
		and("sensor = ? AND field = ?", selection.Series.Sensor, selection.Series.Field)
	}
	if selection.Kind != "" {
		and("kind = ?", selection.Kind)
	}
	if selection.Search != "" {
		and("positionCaseInsensitiveUTF8(concat(sensor, '.', field, ' ', kind), ?) > 0", selection.Search)
	}
	if selection.From != nil {
		and("ts >= fromUnixTimestamp64Nano(toInt64(?))", *selection.From)
	}
	if selection.To != nil {
		and("ts <= fromUnixTimestamp64Nano(toInt64(?))", *selection.To)
	}
	return sql, args
}
