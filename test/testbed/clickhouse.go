package testbed

import (
	"fmt"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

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

// Store returns the folder that holds the server's tables.
func (c *ClickHouse) Store() string { return filepath.Join(c.Dir, "clickhouse", "store") }

// Copy returns a copy of the files of a server that is down.
func (c *ClickHouse) Copy() (folder string) {
	c.t.Helper()
	folder = filepath.Join(c.t.TempDir(), "store")
	Must(c.t, runIn(c.Dir, nil, "cp", "-a", c.Store(), folder))
	return folder
}

// PutBack replaces the files of a server that is down with a copy.
func (c *ClickHouse) PutBack(folder string) {
	c.t.Helper()
	Must(c.t, os.RemoveAll(c.Store()))
	Must(c.t, runIn(c.Dir, nil, "cp", "-a", folder, c.Store()))
}

// CutPower kills the server, and empties the files of the parts that it wrote since some time, as if they were
// never synced.
func (c *ClickHouse) CutPower(since time.Time) {
	c.t.Helper()
	c.Kill()
	isPart := regexp.MustCompile(`/\d{6}_\d+_\d+_\d+[^/]*/`)
	Must(c.t, filepath.Walk(c.Store(), func(path string, file os.FileInfo, err error) error {
		if err == nil && file.Mode().IsRegular() && isPart.MatchString(path) && file.ModTime().After(since) {
			return os.Truncate(path, 0)
		}
		return err
	}))
}

// WithUser returns a change to a server's files that adds a user, whose password is its name.
func WithUser(t testing.TB, name string, grants ...string) func(dir string) {
	return editUsers(t, "</users>", fmt.Sprintf("<%s><password>%[1]s</password><profile>default</profile>"+
		"<grants><query>%s</query></grants></%[1]s></users>", name, strings.Join(grants, "</query><query>")))
}

// WithProfile returns a change to a server's files that gives its users some settings, which are written in XML.
func WithProfile(t testing.TB, settings string) func(dir string) {
	return editUsers(t, "<default/>", "<default>"+settings+"</default>")
}

func editUsers(t testing.TB, old, with string) func(dir string) {
	return func(dir string) {
		path := filepath.Join(dir, "clickhouse", "users.xml")
		text, err := os.ReadFile(path)
		Must(t, err)
		Must(t, os.WriteFile(path, []byte(strings.Replace(string(text), old, with, 1)), 0o600))
	}
}

// DSNOf returns the DSN of a user that WithUser has added.
func (c *ClickHouse) DSNOf(user, database string) string {
	return fmt.Sprintf("clickhouse://%s:%[1]s@%s/%s", user, Addr(c.Port), database)
}
