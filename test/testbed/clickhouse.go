package testbed

import (
	"os"
	"testing"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/internal/embedded"
)

// ClickHouse is the built-in engine, run as a server of its own.
type ClickHouse struct {
	*Process
	*embedded.ClickHouse
	Dir string
}

// StartClickHouse starts a server, and fetches the engine if need be. Prepare may change its files first.
func StartClickHouse(t testing.TB, prepare ...func(dir string)) *ClickHouse {
	t.Helper()
	c := &ClickHouse{Dir: t.TempDir()}
	dir, err := embedded.Open(c.Dir)
	Must(t, err)
	defer dir.Close()
	c.ClickHouse, err = dir.PrepareClickHouse(Port(), Port())
	Must(t, err)
	for _, change := range prepare {
		change(c.Dir)
	}
	c.Process = Start(t, nil, append([]string{currentProcessor(t), embedded.ChildCommand}, c.Args(Engine(t))...)...)
	db := OpenDatabase(t, c.DSN)
	Eventually(t, Patience, func() error { return db.Ping(t.Context()) })
	return c
}

// Engine returns the path of ClickHouse's engine.
func Engine(t testing.TB) string {
	t.Helper()
	engine, err := embedded.Engine(t.Context(), os.Getenv("CHDB_LIB_PATH"))
	Must(t, err)
	return engine
}

// OpenDatabase returns a connection that ends with the test.
func OpenDatabase(t testing.TB, dsn string) clickhouse.Conn {
	t.Helper()
	options, err := clickhouse.ParseDSN(dsn)
	Must(t, err)
	db, err := clickhouse.Open(options)
	Must(t, err)
	t.Cleanup(func() { _ = db.Close() })
	return db
}
