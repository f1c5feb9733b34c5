package sink

import (
	"context"
	"time"

	"fleetfilter/internal/record"
	"fleetfilter/internal/sink/database"
)

// Database is all that the sink asks of one pipeline's tables. ClickHouse
// is one implementation, and the simulation's model of it is the other.
type Database interface {
	// Tables returns the tables by name, and first mends them if they are not as the sink needs them.
	Tables(ctx context.Context) (map[string]database.Table, error)
	// Uptime returns for how many whole seconds the server has run.
	Uptime(ctx context.Context) (time.Duration, error)
	// Insert stores rows, unless the table has seen the token. After an error they may have been stored.
	Insert(ctx context.Context, table database.Table, token string, rows Rows) error
	// MendActive gives events that the table has to what events_active reads. Doing that twice does no harm.
	MendActive(ctx context.Context, events Rows) error
	// CopyToActive does the same for all events that were received at a time or later, within the server.
	// It leaves out the sensors that fit one of some patterns.
	CopyToActive(ctx context.Context, events database.Table, since int64, except []string) error
	// Find calls found with the place of each row that is selected.
	Find(ctx context.Context, table database.Table, where Selection, found func(Place)) error
	// Summarize describes the rows that are selected.
	Summarize(ctx context.Context, table database.Table, where Selection) (Summary, error)
	// HasResults reports whether the pipeline has any result, without reading all of other pipelines'.
	HasResults(ctx context.Context, readings database.Table) (bool, error)
}

// Rows is the rows of one insert.
type Rows interface {
	Len() int
	Place(i int) Place
	// Columns names what a row has besides its place.
	Columns() []string
	// Values returns a slice for each of Columns, of the rows from one index up to another.
	Values(from, to int) []any
}

// Place says which record a row holds, and which message of the output stream it came from.
type Place struct {
	record.Origin
	OutStream, OutSeq uint64
}

// Range is the messages of an output stream from one sequence up to another, which is left out.
type Range struct {
	OutStream, From, To uint64
}

// Has reports whether a row came from the range.
func (r Range) Has(p Place) bool {
	return p.OutStream == r.OutStream && p.OutSeq >= r.From && p.OutSeq < r.To
}

// Selection chooses rows. A bound that is 0 is none.
type Selection struct {
	Oldest, Newest    int64  // of the received times
	FirstSeq, LastSeq uint64 // of the input messages
	Range             Range
	OrLaterStreams    bool // Rows of a later output stream than the range's are chosen too.
}

// Summary describes some rows. With none, it is all 0.
type Summary struct {
	Rows           uint64
	Oldest, Newest int64
	LastStream     uint64
}
