package database

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/migrations"
)

// Migrate makes the database and whatever is missing in it, and gives the tables the settings that they need.
func (db *DB) Migrate(ctx context.Context) error {
	// A user may lack the right to look for the database or to make it. That is no fault if it is there.
	createErr := db.createDatabase(ctx)
	if createErr != nil && !isRefusal(createErr) {
		return createErr
	}
	layout, err := db.layout(ctx)
	if err != nil {
		return errors.Join(createErr, err)
	}
	recorded, err := db.recordedMigrations(ctx)
	if err != nil {
		return err
	}
	isNew := len(recorded) == 0
	if err := db.apply(ctx, layout, recorded); err != nil {
		return err
	}
	tables, err := db.describe(ctx)
	if err != nil {
		return err
	}
	for _, name := range recordTables {
		table, exists := tables[name]
		if !exists && name == EventsTable {
			continue
		}
		if !exists {
			return MissingTable(name)
		}
		tokenErr := db.keepTokens(ctx, table, layout)
		ttlErr := db.setTTL(ctx, name, db.schema.TTL, layout)
		if err := errors.Join(tokenErr, ttlErr); err != nil {
			return err
		}
	}
	if _, exists := tables[RecomputedTable]; exists {
		// A worker need not have any right on this table.
		if err := db.setTTL(ctx, RecomputedTable, db.schema.TTL, layout); err != nil && !IsDenied(err) {
			return err
		}
	}
	return db.arrangeActive(ctx, layout, isNew)
}

func (db *DB) createDatabase(ctx context.Context) error {
	options := *db.options
	name := options.Auth.Database
	options.Auth.Database = ""
	server, err := clickhouse.Open(&options)
	if err != nil {
		return err
	}
	defer server.Close()
	var exists uint8
	const query = "SELECT count() > 0 FROM system.databases WHERE name = ? OR ? = ''"
	if err := server.QueryRow(ctx, query, name, name).Scan(&exists); err != nil || exists == 1 {
		return err
	}
	create := "CREATE DATABASE IF NOT EXISTS " + migrations.Quote(name) + " " + db.schema.OnCluster()
	if err := server.Exec(ctx, create); err != nil {
		return fmt.Errorf("the database %s does not exist, and CREATE DATABASE failed: %w", name, err)
	}
	return nil
}

// layout returns the layout that the settings ask for, unless the database replicates its tables by itself.
// A table that a later release adds goes beside replicated ones that are there, whatever the settings say.
func (db *DB) layout(ctx context.Context) (migrations.Layout, error) {
	var engine string
	err := db.QueryRow(ctx, "SELECT any(engine) FROM system.databases WHERE name = currentDatabase()").Scan(&engine)
	if err != nil {
		return migrations.Layout{}, err
	}
	tables, err := db.describe(ctx)
	layout := db.schema.Layout
	if path := tables["readings"].keeperPath; path != "" {
		layout.Replicated = true
		layout.KeeperPath = path
	}
	return layout.InDatabase(engine), err
}

// apply runs the migrations that are not on record. From the first whose table or view is gone, it runs them all again.
// It leaves out that of events_last, which the sink can do without.
func (db *DB) apply(ctx context.Context, layout migrations.Layout, recorded []uint32) error {
	all, err := migrations.All(layout)
	if err != nil {
		return err
	}
	tables, err := db.describe(ctx)
	if err != nil {
		return err
	}
	isMissing := func(name string) bool { return tables[name].Name == "" }
	again := false
	for _, m := range all {
		if m.Number == lastEventsMigration {
			continue
		}
		isRecorded := slices.Contains(recorded, m.Number)
		again = again || slices.ContainsFunc(m.Creates, isMissing)
		if isRecorded && !again {
			continue
		}
		err := db.run(ctx, m)
		if m.Number >= shardsMigration && (IsDenied(err) || IsUnknownTable(err)) {
			continue // A pipeline of the last release runs without these. Whatever needs one says so.
		}
		// A view that a user may not see looks as if it were gone.
		mayWait := isRecorded || slices.Contains(m.Creates, EventsTable)
		if err != nil && (!mayWait || !IsDenied(err)) {
			return fmt.Errorf("migration %d: %w", m.Number, Explain(err))
		}
	}
	return nil
}

// recordedMigrations reads the record, which is per server so that a new replica gets
// its tables. Reading comes first, so that a worker needs no right to make tables that are there.
func (db *DB) recordedMigrations(ctx context.Context) (numbers []uint32, err error) {
	readErr := db.QueryRow(ctx, "SELECT groupArray(number) FROM fleetfilter_migrations").Scan(&numbers)
	if readErr == nil {
		return numbers, nil
	}
	const create = `CREATE TABLE IF NOT EXISTS fleetfilter_migrations (number UInt32, applied DateTime DEFAULT now())
		ENGINE = ReplacingMergeTree ORDER BY number`
	if err := db.Exec(ctx, create); err != nil {
		return nil, errors.Join(readErr, err)
	}
	return nil, nil
}

func (db *DB) run(ctx context.Context, m migrations.Migration) error {
	for _, statement := range m.Statements {
		if err := db.runStatement(ctx, statement); err != nil {
			return err
		}
	}
	return db.Exec(ctx, fmt.Sprintf("INSERT INTO fleetfilter_migrations (number) SELECT %d", m.Number))
}

// runStatement lifts the limits that are meant for queries from a statement that copies a whole table.
// If the user may not lift them, a copy that exceeds one fails, and is never cut short in silence.
func (db *DB) runStatement(ctx context.Context, statement string) error {
	const settingConstraintViolation = 452
	if !strings.HasPrefix(statement, "INSERT") {
		return db.Exec(ctx, statement)
	}
	unlimited := clickhouse.Settings{"max_execution_time": 0, "max_rows_to_read": 0, "max_bytes_to_read": 0}
	maps.Copy(unlimited, wholeAnswer)
	err := db.Exec(withSettings(ctx, unlimited), statement)
	if codeOf(err) == settingConstraintViolation {
		return db.Exec(withSettings(ctx, maps.Clone(wholeAnswer)), statement)
	}
	return err
}
