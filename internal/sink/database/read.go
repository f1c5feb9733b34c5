package database

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"

	"github.com/ClickHouse/clickhouse-go/v2"
)

// Row is one row of an answer.
type Row interface{ Scan(into ...any) error }

type rows interface {
	Row
	Next() bool
	Err() error
	Close() error
}

// wholeAnswer keeps a user's profile from giving a part of an answer, or an old one, as if it were all.
var wholeAnswer = clickhouse.Settings{
	"use_query_cache": 0, "limit": 0, "offset": 0, "empty_result_for_aggregation_by_empty_set": 0,
	"read_overflow_mode": "throw", "result_overflow_mode": "throw", "timeout_overflow_mode": "throw",
}

// ReadAll runs a query on a table, and sees every insert that was confirmed before, whichever server took it.
// The sink inserts again what it does not see, so a short answer would double rows.
func (db *DB) ReadAll(ctx context.Context, table Table, query string, args []any, scan func(Row) error) error {
	settings := maps.Clone(wholeAnswer)
	if table.NeedQuorum {
		return db.readAfterSync(ctx, table, settings, query, args, scan)
	}
	if table.Replicated {
		settings["select_sequential_consistency"] = 1 // The table is a shared one, as in ClickHouse Cloud.
	}
	answer, err := db.Query(withSettings(ctx, settings), query, args...)
	if err != nil {
		return err
	}
	return scanAll(answer, scan)
}

// readAfterSync has a replica catch up, and then asks that very replica. One connection ensures that, unless a
// balancer of HTTP spreads its requests. So over HTTP the first request opens a session, which other servers lack.
func (db *DB) readAfterSync(ctx context.Context, table Table, settings clickhouse.Settings,
	query string, args []any, scan func(Row) error) error {
	const tries, sessionNotFound = 20, 372
	conn, err := db.pinned.Conn(ctx)
	if err != nil {
		return err
	}
	defer conn.Close()
	session := clickhouse.Settings{}
	if db.options.Protocol == clickhouse.HTTP {
		session["session_id"] = "fleetfilter-" + rand.Text()
		settings["session_id"] = session["session_id"]
		settings["session_check"] = 1
	}
	catchUp := "SYSTEM SYNC REPLICA " + table.Name + " LIGHTWEIGHT"
	if _, err := conn.ExecContext(withSettings(ctx, session), catchUp); err != nil {
		return err
	}
	for range tries {
		answer, err := conn.QueryContext(withSettings(ctx, settings), query, args...)
		if err == nil {
			return scanAll(answer, scan)
		}
		if codeOf(err) != sessionNotFound {
			return err
		}
	}
	return errors.New("the balancer does not send two requests to one replica; make it keep to session_id")
}

func withSettings(ctx context.Context, settings clickhouse.Settings) context.Context {
	return clickhouse.Context(ctx, clickhouse.WithSettings(settings))
}

func scanAll(answer rows, scan func(Row) error) error {
	defer answer.Close()
	for answer.Next() {
		if err := scan(answer); err != nil {
			return err
		}
	}
	return answer.Err()
}
