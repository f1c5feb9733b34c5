// Package database connects to ClickHouse and keeps its tables up to date.
package database

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	"database/sql"
	"errors"
	"fmt"
	"math"
	"net/url"
	"os"
	"sync/atomic"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/migrations"
)

// Options parses a DSN. caFile, if set, holds the certificates that sign the server's.
func Options(dsn, caFile string) (*clickhouse.Options, error) {
	// The parsers' errors quote the DSN, and with it the password.
	if u, err := url.Parse(dsn); err != nil || u.Host == "" {
		return nil, errors.New("CLICKHOUSE_DSN must be off, or like clickhouse://user:password@host:9000/database, " +
			"with special characters percent-encoded")
	}
	options, err := clickhouse.ParseDSN(dsn)
	if err != nil {
		return nil, errors.New("CLICKHOUSE_DSN has a parameter that clickhouse-go does not accept")
	}
	if options.DialTimeout == 0 {
		options.DialTimeout = 3 * time.Second
	}
	if caFile == "" {
		return options, nil
	}
	if options.Protocol == clickhouse.HTTP && options.TLS == nil {
		return nil, errors.New("CLICKHOUSE_CA_FILE is set, but an http:// CLICKHOUSE_DSN has no TLS; use https://")
	}
	pem, err := os.ReadFile(caFile)
	if options.TLS == nil {
		options.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	options.TLS.RootCAs = x509.NewCertPool()
	if err == nil && !options.TLS.RootCAs.AppendCertsFromPEM(pem) {
		err = errors.New("the file holds no PEM certificate")
	}
	if err != nil {
		return nil, fmt.Errorf("CLICKHOUSE_CA_FILE: %w", err)
	}
	return options, nil
}

// Schema is how the tables are to be.
type Schema struct {
	migrations.Layout
	Pipeline string
	TTL      *time.Duration // of that pipeline's rows; nil leaves it as it is, and 0 keeps them for ever
	IsSetup  bool           // The operator is running `processor setup`.
}

// DB is one pipeline's connection to its database.
type DB struct {
	clickhouse.Conn
	pinned  *sql.DB // It lends one connection for several statements, which Conn cannot.
	options *clickhouse.Options
	schema  Schema

	activeWarning atomic.Value // the string that ActiveWarning returns
}

// Open returns a DB, which connects when it is first used.
func Open(options *clickhouse.Options, schema Schema) (*DB, error) {
	conn, err := clickhouse.Open(options)
	return &DB{Conn: conn, pinned: openPinned(*options), options: options, schema: schema}, err
}

// openPinned leaves the lifetime of a connection to the pool, since the driver would end it between two statements.
func openPinned(options clickhouse.Options) *sql.DB {
	lifetime := cmp.Or(options.ConnMaxLifetime, time.Hour)
	options.ConnMaxLifetime = math.MaxInt64
	pinned := clickhouse.OpenDB(&options)
	pinned.SetConnMaxLifetime(lifetime)
	return pinned
}

// Close ends all connections.
func (db *DB) Close() error { return errors.Join(db.Conn.Close(), db.pinned.Close()) }

// InsertSettings returns the settings under which an insert is stored once, whatever the user's profile says.
func (db *DB) InsertSettings(table Table, token string) clickhouse.Settings {
	settings := clickhouse.Settings{
		"insert_deduplication_token": token, "insert_deduplicate": 1,
		"deduplicate_blocks_in_dependent_materialized_views": 1,

		"materialized_views_ignore_errors": 0, "async_insert": 0, "max_threads": 1, "max_insert_threads": 1,
	}
	if table.hasNewDeduplication {
		settings["deduplicate_insert"] = "enable" // It overrides insert_deduplicate, and older servers refuse it.
	}
	if _, isChosen := db.options.Settings["insert_quorum"]; table.NeedQuorum && !isChosen {
		settings["insert_quorum"] = "auto" // A majority of the replicas must have the rows.
	}
	return settings
}

// isRefusal reports whether an error is the server's answer, and not a failure to reach it.
func isRefusal(err error) bool { return errors.As(err, new(*clickhouse.Exception)) }

// IsDenied reports whether an error says that the user lacks a right.
func IsDenied(err error) bool {
	const accessDenied = 497
	return codeOf(err) == accessDenied
}

// IsUnknownTable reports whether an error says that a table does not exist.
func IsUnknownTable(err error) bool {
	const unknownTable = 60
	return codeOf(err) == unknownTable
}

// codeOf returns the code of the server's answer, or 0.
func codeOf(err error) int32 {
	if refusal, ok := errors.AsType[*clickhouse.Exception](err); ok {
		return refusal.Code
	}
	return 0
}

// Explain adds what to do to the errors of replicated tables.
func Explain(err error) error {
	const replicaExists, tooFewLiveReplicas = 253, 285
	switch codeOf(err) {
	case replicaExists:
		return fmt.Errorf("%w; if servers of several shards share a name in {replica}, "+
			"put {shard} into CLICKHOUSE_KEEPER_PATH", err)
	case tooFewLiveReplicas:
		return fmt.Errorf("%w; an insert needs a majority of the replicas, which of two is both, "+
			"unless CLICKHOUSE_DSN sets insert_quorum", err)
	}
	return err
}
