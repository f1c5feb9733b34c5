package database

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"fleetfilter/migrations"
)

// recordTables are the tables that the sink fills.
var recordTables = []string{"readings", "rejected", EventsTable}

// EventsTable came after the first release. Until it is there, a pipeline goes on as that release did.
const EventsTable = "events"

// RecomputedTable holds the rows that `processor recompute` has made.
const RecomputedTable = "recomputed"

// LastEventsTable holds what events_active reads, and lastEventsView fills it.
const (
	LastEventsTable = "events_last"
	lastEventsView  = "events_to_last"
)

// MissingTable returns the error for a table that the user cannot see.
func MissingTable(name string) error {
	return fmt.Errorf("the table %s is missing, and this user may not make it; "+
		"run `processor setup` as one who may, and grant this one SELECT and INSERT on it", name)
}

// Table is what the sink needs to know of a table as it is, whatever the settings say.
type Table struct {
	Name       string
	Replicated bool          // A read may miss an insert that went to another server.
	NeedQuorum bool          // An insert is on one server only, unless it asks for more.
	Keeps      time.Duration // how long this pipeline's rows are sure to stay; 0 is for ever
	HasShards  bool          // It has the columns shard and generation, or is a view that orders by the latter.
	HasUnits   bool          // It has the columns unit and raw.

	engine              string
	keeperPath          string           // of its folder in Keeper, if this program has made it replicated
	hasNewDeduplication bool             // Its server has the setting deduplicate_insert.
	settings            map[string]int64 // those of its own that are whole numbers
	expiry              expiry
	readsLastEvents     bool // It is a view of events_last.
}

// Tables returns the tables by name. If one is missing, or would forget insert tokens, it migrates first.
func (db *DB) Tables(ctx context.Context) (map[string]Table, error) {
	tables, err := db.describe(ctx)
	if err != nil && !isRefusal(err) {
		return nil, err
	}
	isUnfit := func(name string) bool { return tables[name].Name == "" || tables[name].forgetsTokens() }
	hasLostTarget := tables[lastEventsView].Name != "" && tables[LastEventsTable].Name == ""
	if !slices.ContainsFunc(recordTables, isUnfit) && !hasLostTarget {
		return tables, nil
	}
	if err := db.Migrate(ctx); err != nil {
		return nil, err
	}
	return db.describe(ctx)
}

// HaveShards reports whether all tables that the sink fills can take the rows of shards.
func HaveShards(tables map[string]Table) bool {
	return !slices.ContainsFunc(recordTables, func(name string) bool { return !tables[name].HasShards })
}

// AddShards migrates, and returns the tables if they can then take the rows of shards.
func (db *DB) AddShards(ctx context.Context) (map[string]Table, error) {
	if err := db.Migrate(ctx); err != nil {
		return nil, err
	}
	tables, err := db.describe(ctx)
	if err == nil && !HaveShards(tables) {
		err = errors.New("the tables lack the columns shard and generation, and this user may not add them; " +
			"run `processor setup` as one who may")
	}
	return tables, err
}

func (db *DB) describe(ctx context.Context) (map[string]Table, error) {
	const query = `SELECT name, engine, engine_full, 'deduplicate_insert' IN (SELECT name FROM system.settings),
			as_select LIKE '%events_last%',
			as_select LIKE '%greatest(%' OR name IN (
				SELECT table FROM system.columns WHERE database = currentDatabase() AND name = 'generation'),
			name IN (SELECT table FROM system.columns WHERE database = currentDatabase() AND name = 'raw')
		FROM system.tables WHERE database = currentDatabase()`
	rows, err := db.Query(withSettings(ctx, maps.Clone(wholeAnswer)), query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	tables := map[string]Table{}
	for rows.Next() {
		var name, engine, definition string
		var hasNewDeduplication, readsLastEvents, hasShards, hasUnits bool
		err := rows.Scan(&name, &engine, &definition, &hasNewDeduplication, &readsLastEvents, &hasShards, &hasUnits)
		if err != nil {
			return nil, err
		}
		table := parseTable(name, engine, definition)
		table.Keeps = table.expiry.keeps(db.schema.Pipeline)
		table.hasNewDeduplication = hasNewDeduplication
		table.readsLastEvents = readsLastEvents
		table.HasShards = hasShards
		table.HasUnits = hasUnits
		tables[name] = table
	}
	return tables, rows.Err()
}

var (
	wholeSetting = regexp.MustCompile(`(\w+) = '?(\d+)\b`)
	keeperPath   = regexp.MustCompile(`^Replicated\w+\('([^'\\]+)/(\w+)', '\{replica\}'`)
)

// parseTable reads a row of system.tables. The server prints a definition in one fixed form.
func parseTable(name, engine, definition string) Table {
	table := Table{Name: name, engine: engine, settings: map[string]int64{}}
	table.NeedQuorum = strings.HasPrefix(engine, "Replicated")
	table.Replicated = table.NeedQuorum || strings.HasPrefix(engine, "Shared")
	if match := keeperPath.FindStringSubmatch(definition); match != nil && match[2] == name {
		table.keeperPath = match[1]
	}
	clauses, settings, _ := strings.Cut(definition, " SETTINGS ")
	for _, match := range wholeSetting.FindAllStringSubmatch(settings, -1) {
		table.settings[match[1]], _ = strconv.ParseInt(match[2], 10, 64)
	}
	_, ttl, _ := strings.Cut(clauses, " TTL ")
	table.expiry = parseExpiry(ttl)
	return table
}

// The least that a table must remember of insert tokens, so that a retry is dropped. Servers have these
// for replicated tables by default. The migrations ask for more, which also covers a sink that was frozen.
const (
	leastTokens       = 1000
	leastTokenSeconds = 3600
)

// forgetsTokens reports whether a retry could double rows in the table.
func (t Table) forgetsTokens() bool {
	isSetBelow := func(setting string, least int64) bool {
		value, isSet := t.settings[setting]
		return isSet && value < least
	}
	if t.Replicated {
		return isSetBelow("replicated_deduplication_window", leastTokens) ||
			isSetBelow("replicated_deduplication_window_seconds", leastTokenSeconds)
	}
	return strings.HasSuffix(t.engine, "MergeTree") && t.settings["non_replicated_deduplication_window"] < leastTokens
}

// tokenRepair returns the statement that makes the table keep insert tokens, or nothing if it does.
func (t Table) tokenRepair(layout migrations.Layout) string {
	// ClickHouse Cloud turns a plain table into a shared one, which ignores the window that it was made with.
	_, hasOwnWindow := t.settings["replicated_deduplication_window"]
	if !t.forgetsTokens() && (!t.Replicated || hasOwnWindow) {
		return ""
	}
	layout.Replicated = t.Replicated
	return strings.TrimSpace("ALTER TABLE "+t.Name+" "+layout.OnCluster()) + " MODIFY SETTING " + layout.Deduplication()
}

func (db *DB) keepTokens(ctx context.Context, table Table, layout migrations.Layout) error {
	repair := table.tokenRepair(layout)
	if repair == "" {
		return nil
	}
	err := db.Exec(ctx, repair)
	switch {
	case err == nil:
		slog.Warn("a table's deduplication window was too short to drop a retried insert, and is raised", "by", repair)
	case table.forgetsTokens():
		return fmt.Errorf("the deduplication window of %s is too short, so a retry would double rows; run `%s` (%w)",
			table.Name, repair, err)
	}
	return nil
}
