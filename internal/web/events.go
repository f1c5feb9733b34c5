package web

import (
	"strconv"

	"github.com/ClickHouse/clickhouse-go/v2/lib/driver"

	"fleetfilter/internal/record"
)

const usualEvents, maxEvents = 100, 1000

// events lists the newest events, or those that are firing.
func (s *Server) events(r *request) (any, error) {
	from, args := eventSelection(r)
	limit := int(r.number("limit", usualEvents, 1, maxEvents))
	if r.err != nil {
		return nil, r.err
	}
	answer := struct {
		Events  []record.Event `json:"events"`
		Matched uint64         `json:"matched"`
	}{Events: []record.Event{}}
	const columns = `SELECT sensor, field, kind, state = 'firing', toUnixTimestamp64Nano(ts), ifNull(value, nan),
		ifNull(estimate, nan), detail, seq, idx, toUnixTimestamp64Nano(received)`
	order := " ORDER BY received DESC, seq DESC, idx DESC LIMIT " + strconv.Itoa(limit)
	err := r.query(columns+from+order, args, func(rows driver.Rows) error {
		var e record.Event
		err := rows.Scan(&e.Sensor, &e.Field, &e.Kind, &e.IsFiring, &e.TS, &e.Value, &e.Estimate, &e.Detail,
			&e.Seq, &e.Idx, &e.Received)
		answer.Events = append(answer.Events, e)
		return err
	})
	answer.Matched = uint64(len(answer.Events))
	if err != nil || len(answer.Events) < limit {
		return answer, err
	}
	err = r.query("SELECT count()"+from, args, func(rows driver.Rows) error { return rows.Scan(&answer.Matched) })
	return answer, err
}

// eventSelection returns the FROM and WHERE of a request for events.
func eventSelection(r *request) (sql string, args []any) {
	and := func(condition string, values ...any) {
		sql += " AND " + condition
		args = append(args, values...)
	}
	switch r.param("active") {
	case "", "false":
		sql = " FROM events WHERE true"
	case "true":
		sql = " FROM events_active WHERE true"
	default:
		r.err = badRequest("active must be true or false")
	}
	and("pipeline = ?", string(r.worker.Store().Pipeline))
	if r.param("sensor") != "" {
		name := r.name()
		and("sensor = ? AND field = ?", name.Sensor, name.Field)
	}
	if kind := r.param("kind"); kind != "" {
		and("kind = ?", kind)
	}
	if search := r.param("search"); search != "" {
		and("positionCaseInsensitiveUTF8(concat(sensor, '.', field, ' ', kind), ?) > 0", search)
	}
	if r.param("from") != "" {
		and("ts >= fromUnixTimestamp64Nano(toInt64(?))", int64(r.number("from", 0, firstTime, lastTime)*1e9))
	}
	if r.param("to") != "" {
		and("ts <= fromUnixTimestamp64Nano(toInt64(?))", int64(r.number("to", 0, firstTime, lastTime)*1e9))
	}
	return sql, args
}
