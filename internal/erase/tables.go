package erase

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/internal/recompute"
	"fleetfilter/internal/record"
)

// table is one that has rows of sensors. Each of the others is an expression.
type table struct{ name, field, kind, received string }

var tables = []table{
	{"readings", "field", "''", "received"},
	{"rejected", "''", "''", "received"},
	{"events", "field", "kind", "received"},
	{"events_last", "field", "kind", "received"},
	{"recomputed", "field", "''", "received"},
	{"recomputed_series", "field", "''", "read_until"},
}

// ofSensors takes the arguments that argsOfSensors returns. The prefix lets the primary key do most of the work.
const ofSensors = " WHERE pipeline = ? AND startsWith(sensor, ?) AND match(sensor, ?)"

func (j *Job) argsOfSensors() []any {
	tokens := strings.Split(j.Pattern, ".")
	literal := slices.IndexFunc(tokens, func(token string) bool { return token == "*" || token == ">" })
	prefix := j.Pattern
	if literal >= 0 {
		prefix = strings.Join(tokens[:literal], ".")
	}
	return []any{string(j.Store.Broker.Pipeline), prefix, record.Expression(j.Pattern)}
}

func (j *Job) findRows(ctx context.Context, found *stock) error {
	if j.DB == nil {
		return nil
	}
	for _, t := range tables {
		exists, err := j.hasTable(ctx, t.name)
		if exists {
			err = j.findRowsIn(ctx, t, found)
		}
		if err != nil {
			return fmt.Errorf("reading %s: %w", t.name, err)
		}
	}
	return nil
}

func (j *Job) hasTable(ctx context.Context, name string) (bool, error) {
	var exists uint8
	err := j.DB.QueryRow(ctx, "EXISTS "+name).Scan(&exists)
	return exists == 1, err
}

func (j *Job) findRowsIn(ctx context.Context, t table, found *stock) error {
	query := fmt.Sprintf("SELECT sensor, toString(%s), toString(%s), count() FROM %s%s GROUP BY ALL",
		t.field, t.kind, t.name, ofSensors)
	rows, err := j.DB.Query(ctx, query, j.argsOfSensors()...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		var name record.Name
		var kind string
		var count uint64
		if err := rows.Scan(&name.Sensor, &name.Field, &kind, &count); err != nil {
			return err
		}
		found.sensors[name.Sensor] = true
		found.rows[t.name] += count
		if t.field == "field" {
			found.addSeries(name, kind)
		}
	}
	return rows.Err()
}

// deleteRows rewrites the parts that hold them. A lightweight delete would only hide them.
func (j *Job) deleteRows(ctx context.Context, found *stock) error {
	const onAllReplicas = 2
	waiting := clickhouse.Context(ctx, clickhouse.WithSettings(clickhouse.Settings{"mutations_sync": onAllReplicas}))
	for _, t := range tables {
		if found.rows[t.name] == 0 {
			continue
		}
		statement := "ALTER TABLE " + t.name + " DELETE" + ofSensors +
			" AND " + t.received + " <= fromUnixTimestamp64Nano(toInt64(?))"
		if err := j.DB.Exec(waiting, statement, append(j.argsOfSensors(), j.erasure.Until)...); err != nil {
			return fmt.Errorf("deleting from %s: %w", t.name, err)
		}
	}
	return nil
}

// removeEmptiedRuns does not go by the rows that were found, since an erasure that was cut short may have deleted them.
func (j *Job) removeEmptiedRuns(ctx context.Context) error {
	if j.DB == nil {
		return nil
	}
	exists, err := j.hasTable(ctx, "recomputations")
	if !exists {
		return err
	}
	return recompute.Tables{DB: j.DB, Pipeline: j.Store.Broker.Pipeline}.DropEmptied(ctx)
}
