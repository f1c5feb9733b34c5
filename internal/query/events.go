package query

import (
	"context"
	"fmt"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"fleetfilter/internal/record"
	"fleetfilter/internal/watch"
)

// EventSelection chooses events. A field at its zero value leaves none out.
type EventSelection struct {
	OnlyActive bool
	Series     *Series
	Kind       string
	Search     string // a part of the series' name or the kind, in any case
	From, To   *int64 // Unix nanoseconds, both included
}

// Events returns a page of the selected events, newest first. Of those that are firing, alerts come before all others.
func (t Tables) Events(ctx context.Context, selection EventSelection, offset, limit int) ([]record.Event, error) {
	const columns = `SELECT sensor, field, kind, state = 'firing', toUnixTimestamp64Nano(ts), ifNull(value, nan),
		ifNull(estimate, nan), detail, seq, idx, toUnixTimestamp64Nano(received)`
	from, args := t.fromEvents(selection)
	order := " ORDER BY "
	if selection.OnlyActive {
		order += "has(?, kind), "
		args = append(args, watch.BuiltInNames())
	}
	order += fmt.Sprintf("received DESC, seq DESC, idx DESC, sensor, field LIMIT %d OFFSET %d", limit, offset)
	var events []record.Event
	err := t.forEachRow(ctx, columns+from+order, args, func(rows driver.Rows) error {
		var e record.Event
		err := rows.Scan(&e.Sensor, &e.Field, &e.Kind, &e.IsFiring, &e.TS, &e.Value, &e.Estimate, &e.Detail,
			&e.Seq, &e.Idx, &e.Received)
		events = append(events, e)
		return err
	})
	return events, err
}

// CountEvents counts the selected events by kind.
func (t Tables) CountEvents(ctx context.Context, selection EventSelection) (map[string]uint64, error) {
	from, args := t.fromEvents(selection)
	counts := map[string]uint64{}
	err := t.forEachRow(ctx, "SELECT kind, count()"+from+" GROUP BY kind", args, func(rows driver.Rows) error {
		var kind string
		var count uint64
		err := rows.Scan(&kind, &count)
		counts[kind] = count
		return err
	})
	return counts, err
}

// Stretch returns the times of the firing and of the resolution of which an event is one. It has no end while it fires.
// The event is given by its series, kind and origin.
func (t Tables) Stretch(ctx context.Context, e *record.Event) (Extent, error) {
	const columns = `WITH (toUnixTimestamp64Nano(received), seq, idx) AS origin, (?, ?, ?) AS own,
		toNullable(toUnixTimestamp64Nano(ts) / 1e9) AS at
		SELECT argMaxIf(at, origin, state = 'firing' AND origin <= own),
			argMinIf(at, origin, state = 'resolved' AND origin >= own)`
	from, args := t.fromEvents(EventSelection{Series: &Series{Sensor: e.Sensor, Field: e.Field}, Kind: e.Kind})
	var stretch Extent
	err := t.forEachRow(ctx, columns+from, append([]any{e.Received, e.Seq, e.Idx}, args...),
		func(rows driver.Rows) error { return rows.Scan(&stretch.From, &stretch.To) })
	return stretch, err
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
