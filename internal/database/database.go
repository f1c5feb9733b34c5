// Package database connects to ClickHouse and keeps its tables up to date.
package database

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/migrations"
)

// Options parses a DSN. caFile, if set, holds the certificates that sign the server's.
func Options(dsn, caFile string) (*clickhouse.Options, error) {
	// The parsers' errors quote the DSN, and with it the password.
	if u, err := url.Parse(dsn); err != nil || u.Host == "" {
		return nil, errors.New("CLICKHOUSE_DSN must be off, or like clickhouse://user:password@host:9000/database, with special characters percent-encoded")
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
	pem, err := os.ReadFile(caFile)
	if options.TLS == nil {
		options.TLS = &tls.Config{MinVersion: tls.VersionTLS12}
	}
	if options.TLS.RootCAs = x509.NewCertPool(); err == nil && !options.TLS.RootCAs.AppendCertsFromPEM(pem) {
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
	TTL *time.Duration // nil leaves it as it is; 0 keeps rows for ever
}

// Migrate makes the database and its tables, and brings them up to date.
func Migrate(ctx context.Context, options *clickhouse.Options, schema Schema) error {
	db, err := clickhouse.Open(options)
	if err != nil {
		return err
	}
	defer db.Close()
	// A user may lack the right to this, and then the database has to be there.
	denied := createDatabase(ctx, *options, schema)
	if denied != nil && !errors.As(denied, new(*clickhouse.Exception)) {
		return denied // the server was not reached
	} else if err := db.Ping(ctx); err != nil {
		return err
	}
	if err := apply(ctx, db, schema.Layout); err != nil || schema.TTL == nil {
		return err
	}
	return errors.Join(setTTL(ctx, db, "readings", schema), setTTL(ctx, db, "rejected", schema))
}

func createDatabase(ctx context.Context, options clickhouse.Options, schema Schema) error {
	name := options.Auth.Database
	options.Auth.Database = ""
	db, err := clickhouse.Open(&options)
	if err != nil {
		return err
	}
	defer db.Close()
	var exists uint8
	if err := db.QueryRow(ctx, "SELECT count() > 0 FROM system.databases WHERE name = ? OR ? = ''", name, name).Scan(&exists); err != nil || exists == 1 {
		return err
	}
	return db.Exec(ctx, "CREATE DATABASE IF NOT EXISTS "+migrations.Quote(name)+" "+schema.OnCluster())
}

func apply(ctx context.Context, db clickhouse.Conn, layout migrations.Layout) error {
	all, err := migrations.All(layout)
	if err != nil {
		return err
	}
	// The record is per server, so a new replica gets its tables. Reading it comes
	// first, so that a worker needs no right to make tables that are there.
	var applied []uint32
	if db.QueryRow(ctx, "SELECT groupArray(number) FROM fleetfilter_migrations").Scan(&applied) != nil {
		err = db.Exec(ctx, "CREATE TABLE IF NOT EXISTS fleetfilter_migrations (number UInt32, applied DateTime DEFAULT now()) ENGINE = ReplacingMergeTree ORDER BY number")
	}
	for _, m := range all {
		if err != nil || slices.Contains(applied, m.Number) {
			continue
		}
		for _, statement := range append(m.Statements, fmt.Sprintf("INSERT INTO fleetfilter_migrations (number) SELECT %d", m.Number)) {
			if err := db.Exec(ctx, statement); err != nil {
				return fmt.Errorf("migration %d: %w", m.Number, err)
			}
		}
	}
	return err
}

func engine(ctx context.Context, db clickhouse.Conn, table string) (full string, err error) {
	err = db.QueryRow(ctx, "SELECT engine_full FROM system.tables WHERE database = currentDatabase() AND name = ?", table).Scan(&full)
	return full, err
}

// IsReplicated reports whether the readings table is on a replicated engine, whatever the settings say.
func IsReplicated(ctx context.Context, db clickhouse.Conn) (bool, error) {
	full, err := engine(ctx, db, "readings")
	return strings.HasPrefix(full, "Replicated") || strings.HasPrefix(full, "Shared"), err
}

func setTTL(ctx context.Context, db clickhouse.Conn, table string, schema Schema) error {
	full, err := engine(ctx, db, table)
	alter := "ALTER TABLE " + table + " " + schema.OnCluster()
	ttl := fmt.Sprintf("TTL toDateTime(received) + toIntervalSecond(%d)", int64(schema.TTL.Seconds()))
	switch {
	case err != nil:
		return err
	case *schema.TTL == 0 && strings.Contains(full, " TTL "):
		return db.Exec(ctx, alter+" REMOVE TTL")
	case *schema.TTL > 0 && !strings.Contains(full, ttl):
		return db.Exec(ctx, alter+" MODIFY "+ttl)
	}
	return nil
}
