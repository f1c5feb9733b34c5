package embedded

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"html"
	"log/slog"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"
	"github.com/gofrs/flock"

	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
)

// ChildCommand is the hidden command of this program that calls ServeClickHouse with its arguments.
const ChildCommand = "clickhouse-child"

const (
	clickHouseUser = "fleetfilter"
	exitNoEngine   = 3 // the child's exit code if the engine cannot be loaded
)

// ClickHouse is the built-in ClickHouse of a folder.
type ClickHouse struct {
	dir            string
	Port, HTTPPort int
	DSN            string
}

// PrepareClickHouse writes the server's configuration. It listens on loopback
// only, and behind a password, or any local user or web page could read files through it.
func (d *DataDir) PrepareClickHouse(port, httpPort int) (*ClickHouse, error) {
	c := &ClickHouse{dir: filepath.Join(d.path, "clickhouse"), Port: port, HTTPPort: httpPort}
	if err := os.MkdirAll(c.dir, 0o700); err != nil {
		return nil, err
	}
	// The child of a run that was just killed may need a moment to go.
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	lock := flock.New(filepath.Join(c.dir, lockFile))
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return nil, fmt.Errorf("another ClickHouse uses %s: %w", c.dir, err)
	}
	ports := func() error {
		return errors.Join(checkPort("127.0.0.1", port, "CLICKHOUSE_PORT"), checkPort("127.0.0.1", httpPort, "CLICKHOUSE_HTTP_PORT"))
	}
	if ports() != nil {
		time.Sleep(300 * time.Millisecond) // a dying process closes its lock before its sockets
	}
	if err := errors.Join(lock.Close(), ports()); err != nil {
		return nil, err
	}
	passwordFile := filepath.Join(c.dir, "password")
	password, err := os.ReadFile(passwordFile)
	if password = bytes.TrimSpace(password); err != nil || len(password) == 0 {
		password = []byte(rand.Text())
		if err := writeSecret(passwordFile, password); err != nil {
			return nil, err
		}
	}
	c.DSN = fmt.Sprintf("clickhouse://%s:%s@127.0.0.1:%d/fleetfilter", clickHouseUser, password, port)
	d.servers.ClickHouse = c.DSN
	users := filepath.Join(c.dir, "users.xml")
	return c, errors.Join(
		writeSecret(users, fmt.Appendf(nil, usersXML, sha256.Sum256(password))),
		writeSecret(filepath.Join(c.dir, "config.xml"), fmt.Appendf(nil, configXML, html.EscapeString(users))))
}

const configXML = `<clickhouse>
  <users_config>%s</users_config>
  <default_database>fleetfilter</default_database>
  <mark_cache_size>268435456</mark_cache_size>
</clickhouse>
`

// The launcher logs in as default with no password, so that user may do no more than launch.
const usersXML = `<clickhouse>
  <profiles><default/></profiles>
  <quotas><default/></quotas>
  <users>
    <default>
      <password/><networks><ip>::/0</ip></networks><profile>default</profile><quota>default</quota>
      <grants><query>GRANT SYSTEM LISTEN ON *.*</query><query>GRANT SELECT ON system.numbers</query></grants>
    </default>
    <fleetfilter>
      <password_sha256_hex>%x</password_sha256_hex>
      <networks><ip>::/0</ip></networks><profile>default</profile><quota>default</quota>
    </fleetfilter>
  </users>
</clickhouse>
`

// Args returns the arguments of ChildCommand.
func (c *ClickHouse) Args(engine string) []string {
	return []string{engine, c.dir, "127.0.0.1", strconv.Itoa(c.Port), strconv.Itoa(c.HTTPPort)}
}

// Run keeps the server running until ctx ends. It gives up only if the engine cannot be loaded.
func (c *ClickHouse) Run(ctx context.Context, engine string) error {
	var backoff health.Backoff
	for quiet := (time.Time{}); ; {
		started := time.Now()
		err := c.runChild(ctx, engine)
		if exit := (&exec.ExitError{}); errors.As(err, &exit) && exit.ExitCode() == exitNoEngine {
			return fmt.Errorf("%w (%w)", ErrNoEngine, err)
		}
		if time.Since(started) > 10*time.Second {
			backoff = health.Backoff{}
		}
		if ctx.Err() == nil && time.Now().After(quiet) {
			slog.Warn("the built-in ClickHouse ended; starting it again", "cause", err)
			quiet = time.Now().Add(time.Minute)
		}
		if !health.Sleep(ctx, backoff.Next()) {
			return nil
		}
	}
}

func (c *ClickHouse) runChild(ctx context.Context, engine string) error {
	self, err := os.Executable()
	if err != nil {
		return err
	}
	child := exec.CommandContext(ctx, self, append([]string{ChildCommand}, c.Args(engine)...)...)
	// The child ends when this pipe closes, which the kernel does even after kill -9.
	lifeline, err := child.StdinPipe()
	if err != nil {
		return err
	}
	defer lifeline.Close()
	var said lastWords
	child.Stderr, child.Cancel, child.WaitDelay = &said, c.askToStop, 2*time.Second
	detach(child)
	if err = child.Run(); err != nil {
		return fmt.Errorf("%w: %s", err, strings.TrimSpace(said.text))
	}
	return errors.New("its launcher's query was killed")
}

func (c *ClickHouse) askToStop() error {
	ctx, cancel := context.WithTimeout(context.Background(), 500*time.Millisecond)
	defer cancel()
	options, err := clickhouse.ParseDSN(c.DSN)
	if err != nil {
		return err
	}
	db, err := clickhouse.Open(options)
	if err != nil {
		return err
	}
	defer db.Close()
	return db.Exec(ctx, "KILL QUERY WHERE user = 'default' ASYNC")
}

// lastWords keeps the end of what a process wrote.
type lastWords struct{ text string }

func (w *lastWords) Write(p []byte) (int, error) {
	w.text = record.Cut(string(p), 500)
	return len(p), nil
}
