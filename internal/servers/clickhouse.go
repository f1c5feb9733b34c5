package servers

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/internal/health"
	"fleetfilter/internal/query"
	"fleetfilter/internal/settings"
	"fleetfilter/internal/sink/database"
	"fleetfilter/migrations"
)

// ConnectDatabase reaches the ClickHouse of a running deployment, for the commands that are no worker.
func ConnectDatabase(ctx context.Context, s *settings.Settings) (clickhouse.Conn, error) {
	isBuiltIn := s.DSN == ""
	if err := findBuiltIn(ctx, s, "CLICKHOUSE_DSN", func() bool { return s.DSN != "" }); err != nil {
		return nil, err
	}
	options, err := s.DatabaseOptions()
	if err != nil {
		return nil, err
	}
	if options == nil {
		return nil, errors.New("CLICKHOUSE_DSN is off, so there is nothing to query")
	}
	options.ReadTimeout = 24 * time.Hour // A query may run for long, and the user can interrupt it.
	db, err := clickhouse.Open(options)
	if err != nil {
		return nil, err
	}
	if isBuiltIn {
		awaitTables(ctx, db)
	}
	if err := db.Ping(ctx); err != nil {
		return nil, fmt.Errorf("cannot reach ClickHouse at %s: %w", strings.Join(options.Addr, ", "), err)
	}
	return db, nil
}

// awaitTables waits a little for a built-in server, which may be starting, or making its tables.
func awaitTables(ctx context.Context, db clickhouse.Conn) {
	const tries = 100
	for range tries {
		if query.HasLatest(ctx, db) || !health.Sleep(ctx, pollPeriod) {
			return
		}
	}
}

// OpenDatabase waits for ClickHouse, and makes the tables. It fails only on an error that no retry can cure.
func (b *BuiltIn) OpenDatabase(ctx context.Context, s *settings.Settings, options *clickhouse.Options,
	board *health.Board, isSetup bool) (*database.DB, error) {
	const activity = "connecting to ClickHouse"
	board.Report(activity, health.Blocked, "waiting for ClickHouse to start")
	defer board.Report(activity, health.Blocked, "")
	isReplicated := s.Replicated || s.Cluster != ""
	schema := database.Schema{
		Layout:   migrations.Layout{Replicated: isReplicated, Cluster: s.Cluster, KeeperPath: s.KeeperPath},
		Pipeline: s.Pipeline, TTL: (*time.Duration)(s.TableTTL), IsSetup: isSetup,
	}
	db, err := database.Open(options, schema)
	if err != nil {
		return nil, err
	}
	b.awaitClickHouse(ctx, db)
	return db, board.Retry(ctx, activity, func() error {
		if b.HasClickHouse && b.engineWorks.Err() != nil {
			return health.Final{Err: context.Cause(b.engineWorks)}
		}
		if err := db.Migrate(ctx); err != nil {
			return fmt.Errorf("waiting for ClickHouse at %s: %w", strings.Join(options.Addr, ", "), err)
		}
		return nil
	})
}

// awaitClickHouse gives our own child the time that it needs to start, which is not worth a warning.
func (b *BuiltIn) awaitClickHouse(ctx context.Context, db clickhouse.Conn) {
	if !b.HasClickHouse {
		return
	}
	select {
	case <-b.engineAtHand.Done():
	case <-ctx.Done():
	}
	for range 200 {
		if b.engineWorks.Err() != nil || db.Ping(ctx) == nil || !health.Sleep(ctx, 25*time.Millisecond) {
			return
		}
	}
}
