package sink

import (
	"math"
	"slices"
	"time"

	"fleetfilter/internal/record"
	"fleetfilter/internal/sink/database"
)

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
	events     []row[record.Event]
	bytes      int
}

func (r *rows) len() int { return len(r.results) + len(r.rejections) + len(r.events) }

func (r *rows) isFull() bool { return r.len() >= maxRows || r.bytes >= maxBytes }

// growInBacklog makes room for a full range once that is likely. Growing step by step would copy the rows many times.
func (r *rows) growInBacklog() {
	if len(r.results) >= backlogRows && cap(r.results) < maxRows {
		r.results = slices.Grow(r.results, maxRows+blockRows-len(r.results))
	}
}

func (r *rows) add(next *record.Record, outSeq uint64) {
	switch next.Kind {
	case record.ResultKind:
		r.results = append(r.results, row[record.Result]{next.Result, next.Result.Origin, outSeq})
	case record.RejectionKind:
		r.rejections = append(r.rejections, row[record.Rejection]{next.Rejection, next.Rejection.Origin, outSeq})
	case record.EventKind:
		r.events = append(r.events, row[record.Event]{next.Event, next.Event.Origin, outSeq})
	}
}

// received returns the bounds of the rows' received times.
func (r *rows) received() (oldest, newest int64) {
	oldestResult, newestResult := received(r.results)
	oldestRejection, newestRejection := received(r.rejections)
	oldestEvent, newestEvent := received(r.events)
	return min(oldestResult, oldestRejection, oldestEvent), max(newestResult, newestRejection, newestEvent)
}

func received[T any](rows []row[T]) (oldest, newest int64) {
	oldest = math.MaxInt64
	for i := range rows {
		oldest = min(oldest, rows[i].origin.Received)
		newest = max(newest, rows[i].origin.Received)
	}
	return oldest, newest
}

func (r *rows) haveExtras() bool {
	for i := range r.results {
		if r.results[i].record.HasExtras() {
			return true
		}
	}
	return false
}

func (r *rows) reset() {
	clear(r.results)
	*r = rows{results: r.results[:0]}
}

// table says how records of one type become columns.
type table[T any] struct {
	name    string
	columns []string
	values  func([]row[T]) []any
}

var readings = table[record.Result]{
	name:    "readings",
	columns: append([]string{"sensor", "field", "ts", "status", "wrap"}, record.NumberKeys[:]...),
	values: func(rows []row[record.Result]) []any {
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

// readingsWithExtras is for the rows of a range in which any has a unit, or more of its reading than the value.
var readingsWithExtras = table[record.Result]{
	name:    readings.name,
	columns: append(slices.Clone(readings.columns), "unit", "raw", "own_variance", "switch"),
	values: func(rows []row[record.Result]) []any {
		type r = row[record.Result]
		return append(readings.values(rows),
			column(rows, func(x *r) string { return x.record.Unit }),
			column(rows, func(x *r) *float64 { return nullUnless(x.record.HasRaw, &x.record.Raw) }),
			column(rows, func(x *r) *float64 { return nullUnless(x.record.HasOwnVariance, &x.record.OwnVariance) }),
			column(rows, func(x *r) bool { return x.record.IsSwitch }))
	},
}

var rejected = table[record.Rejection]{
	name:    "rejected",
	columns: []string{"sensor", "reason", "payload", "size"},
	values: func(rows []row[record.Rejection]) []any {
		type r = row[record.Rejection]
		return []any{
			column(rows, func(x *r) string { return x.record.Sensor }),
			column(rows, func(x *r) string { return x.record.Reason }),
			column(rows, func(x *r) string { return x.record.Payload }),
			column(rows, func(x *r) uint64 { return uint64(x.record.Size) }),
		}
	},
}

var events = table[record.Event]{
	name:    database.EventsTable,
	columns: []string{"sensor", "field", "kind", "state", "ts", "value", "estimate", "detail"},
	values: func(rows []row[record.Event]) []any {
		type r = row[record.Event]
		return []any{
			column(rows, func(x *r) string { return x.record.Sensor }),
			column(rows, func(x *r) string { return x.record.Field }),
			column(rows, func(x *r) string { return x.record.Kind }),
			column(rows, func(x *r) string { return x.record.State() }),
			column(rows, func(x *r) time.Time { return time.Unix(0, x.record.TS) }),
			column(rows, func(x *r) *float64 { return orNull(&x.record.Value) }),
			column(rows, func(x *r) *float64 { return orNull(&x.record.Estimate) }),
			column(rows, func(x *r) string { return x.record.Detail }),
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

func nullUnless(isKnown bool, v *float64) *float64 {
	if !isKnown {
		return nil
	}
	return v
}

// orNull gives NULL for every number that the stream's JSON has as null.
func orNull(v *float64) *float64 {
	if math.IsNaN(*v) || math.IsInf(*v, 0) {
		return nil
	}
	return v
}

// insertion is some rows on their way into a table.
type insertion[T any] struct {
	table     table[T]
	rows      []row[T]
	outStream uint64
}

func (in insertion[T]) Len() int                  { return len(in.rows) }
func (in insertion[T]) Columns() []string         { return in.table.columns }
func (in insertion[T]) Values(from, to int) []any { return in.table.values(in.rows[from:to]) }

func (in insertion[T]) Place(i int) Place {
	return Place{Origin: in.rows[i].origin, OutStream: in.outStream, OutSeq: in.rows[i].outSeq}
}
