package database

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"

	"fleetfilter/migrations"
)

// The view events_active has two forms that give the same rows. The plain one reads all of events with its user's
// rights. The fast one reads events_last, which is a copy that no row policy on events covers.
const (
	activeView = "events_active"
	// eventsMigration makes the plain form, shardsMigration has it with the order of generations,
	// and lastEventsMigration makes the fast one.
	eventsMigration     = 3
	shardsMigration     = 4
	lastEventsMigration = 5
)

// ActiveWarning says why the last migration could not give events_active its fast form, or its plain one.
// It is empty if there is nothing to say.
func (db *DB) ActiveWarning() string {
	warning, _ := db.activeWarning.Load().(string)
	return warning
}

// arrangeActive gives events_active the form that it should have. The sink works with both, so a failure is only a
// warning. IsNew says that the database had no tables before.
func (db *DB) arrangeActive(ctx context.Context, layout migrations.Layout, isNew bool) error {
	all, err := migrations.All(layout)
	if err != nil {
		return err
	}
	recorded, err := db.recordedMigrations(ctx)
	if err != nil {
		return err
	}
	tables, err := db.describe(ctx)
	if err != nil || tables[EventsTable].Name == "" {
		return err
	}
	a := arrangement{
		DB: db, layout: layout, tables: tables, isNew: isNew,
		plain: all[eventsMigration-1], fast: all[lastEventsMigration-1],
		isRecorded: slices.Contains(recorded, lastEventsMigration),
	}
	if tables[EventsTable].HasShards {
		a.plain = all[shardsMigration-1]
	}
	warning := a.arrange(ctx)
	if ctx.Err() != nil {
		return ctx.Err()
	}
	if warning != "" && warning != db.ActiveWarning() {
		slog.Warn(warning)
	}
	db.activeWarning.Store(warning)
	return db.expireLastEvents(ctx, layout)
}

// arrangement is one try to give events_active its form.
type arrangement struct {
	*DB
	layout      migrations.Layout
	tables      map[string]Table // as they were before
	plain, fast migrations.Migration
	isNew       bool
	isRecorded  bool // The migration of the fast form has succeeded at some time.
}

// arrange returns a warning, or nothing.
func (a arrangement) arrange(ctx context.Context) string {
	if err := a.orderByGeneration(ctx); err != nil && (!IsDenied(err) || a.schema.IsSetup) {
		return fmt.Sprintf("events_active may be wrong after a change of SHARDS, until `processor setup` has run: %v", err)
	}
	hasPolicy, policyErr := a.hasRowPolicy(ctx)
	if hasPolicy {
		if err := a.makePlain(ctx); err != nil {
			return fmt.Sprintf("events has a row policy, which events_active and events_last do not follow; "+
				"run `processor setup` (%v)", err)
		}
		return "events_active reads all history, because events has a row policy"
	}
	if a.isFast() || !a.mayChange() && !a.isRecorded {
		return ""
	}
	var err error
	if policyErr != nil && !a.isNew && !a.tables[activeView].readsLastEvents {
		err = fmt.Errorf("it is not known whether events has a row policy: %w", policyErr)
	} else {
		err = a.makeFast(ctx)
	}
	// A worker with few rights leaves this to setup. To such a user, a view also looks as if it were gone.
	if err == nil || IsDenied(err) && !a.schema.IsSetup {
		return ""
	}
	return fmt.Sprintf("events_active reads all history until `processor setup` has run migration %d: %v",
		lastEventsMigration, Explain(err))
}

// orderByGeneration brings a plain view up to date that was made before the tables had shards.
func (a arrangement) orderByGeneration(ctx context.Context) error {
	view := a.tables[activeView]
	if !a.exists(activeView) || view.readsLastEvents || view.HasShards || !a.tables[EventsTable].HasShards {
		return nil
	}
	return a.Exec(ctx, a.plain.Replacement(activeView))
}

// hasRowPolicy also finds a policy on all tables of the database, which names no table.
func (a arrangement) hasRowPolicy(ctx context.Context) (hasPolicy bool, err error) {
	const query = `SELECT count() > 0 FROM system.row_policies
		WHERE database = currentDatabase() AND table IN ('events', '')`
	err = a.QueryRow(withSettings(ctx, maps.Clone(wholeAnswer)), query).Scan(&hasPolicy)
	return hasPolicy, err
}

func (a arrangement) exists(name string) bool { return a.tables[name].Name != "" }

func (a arrangement) isFast() bool {
	return a.isRecorded && a.tables[activeView].readsLastEvents && a.exists(LastEventsTable) && a.exists(lastEventsView)
}

// mayChange is false where each replica must be changed by itself, which only setup is there for.
// An insert through a replica that lacks the materialized view would not reach events_last on the others.
func (a arrangement) mayChange() bool {
	return !a.layout.IsMadeOnEachServer() || a.isNew || a.schema.IsSetup
}

// makeFast switches the view last, so that it never reads a copy that is only partly filled.
func (a arrangement) makeFast(ctx context.Context) error {
	if err := a.restorePlainView(ctx); err != nil {
		return err
	}
	return a.run(ctx, a.fast)
}

// makePlain also drops the copy, which a user with a grant on the whole database could read.
func (a arrangement) makePlain(ctx context.Context) error {
	if !a.tables[activeView].readsLastEvents && !a.exists(LastEventsTable) && !a.exists(lastEventsView) {
		return nil
	}
	if !a.mayChange() {
		return errors.New("each replica needs that")
	}
	if err := a.restorePlainView(ctx); err != nil {
		return err
	}
	for _, name := range []string{lastEventsView, LastEventsTable} {
		if err := a.Exec(ctx, "DROP TABLE IF EXISTS "+name+" "+a.layout.OnCluster()+" SYNC"); err != nil {
			return err
		}
	}
	return nil
}

func (a arrangement) restorePlainView(ctx context.Context) error {
	if !a.tables[activeView].readsLastEvents {
		return nil
	}
	return a.Exec(ctx, a.plain.Replacement(activeView))
}

// expireLastEvents gives that table the limit of the events, which may have been set before it was made.
func (db *DB) expireLastEvents(ctx context.Context, layout migrations.Layout) error {
	tables, err := db.describe(ctx)
	if err != nil || tables[LastEventsTable].Name == "" {
		return err
	}
	ttl := tables[EventsTable].expiry.byPipeline[db.schema.Pipeline]
	if err := db.setTTL(ctx, LastEventsTable, &ttl, layout); !IsDenied(err) {
		return err
	}
	return nil
}
