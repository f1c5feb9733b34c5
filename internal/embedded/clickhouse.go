package embedded

import (
	"bytes"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"html"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

const loopback = "127.0.0.1"

// What the built-in ClickHouse keeps in its folder.
const (
	configFile         = "config.xml"
	usersFile          = "users.xml"
	passwordFile       = "password"
	readerPasswordFile = "reader-password"
	storeFolder        = "store"
	filesFolder        = "files" // the files that queries may read
)

// ClickHouse is the built-in ClickHouse of a folder.
type ClickHouse struct {
	dir            string
	Port, HTTPPort int
	DSN            string
}

// PrepareClickHouse writes the server's configuration. It listens on loopback only, and behind passwords.
func (d *DataDir) PrepareClickHouse(port, httpPort int) (*ClickHouse, error) {
	c := &ClickHouse{dir: filepath.Join(d.path, "clickhouse"), Port: port, HTTPPort: httpPort}
	if err := os.MkdirAll(c.dir, 0o700); err != nil {
		return nil, err
	}
	if err := c.awaitLastRun(); err != nil {
		return nil, err
	}
	password, err := c.password(passwordFile)
	if err != nil {
		return nil, err
	}
	reader, err := c.readerLogin()
	if err != nil {
		return nil, err
	}
	c.DSN = fmt.Sprintf("clickhouse://fleetfilter:%s@%s:%d/fleetfilter", password, loopback, port)
	d.servers.ClickHouse = c.DSN
	users := filepath.Join(c.dir, usersFile)
	return c, errors.Join(
		writeSecret(users, fmt.Appendf(nil, usersXML, sha256.Sum256(password), reader)),
		writeSecret(filepath.Join(c.dir, configFile), fmt.Appendf(nil, configXML, html.EscapeString(users))))
}

// awaitLastRun gives the child of a run that was just killed a moment to go.
func (c *ClickHouse) awaitLastRun() error {
	ctx, cancel := context.WithTimeout(context.Background(), 10*time.Second)
	defer cancel()
	lock := flock.New(filepath.Join(c.dir, lockFile))
	if _, err := lock.TryLockContext(ctx, 20*time.Millisecond); err != nil {
		return fmt.Errorf("another ClickHouse uses %s: %w", c.dir, err)
	}
	checkPorts := func() error {
		return errors.Join(
			checkPort(loopback, c.Port, "CLICKHOUSE_PORT"), checkPort(loopback, c.HTTPPort, "CLICKHOUSE_HTTP_PORT"))
	}
	err := checkPorts()
	if err != nil {
		time.Sleep(300 * time.Millisecond) // A dying process closes its lock before its sockets.
		err = checkPorts()
	}
	return errors.Join(lock.Close(), err)
}

// password returns the password in a file, and makes one if there is none.
func (c *ClickHouse) password(file string) ([]byte, error) {
	path := filepath.Join(c.dir, file)
	stored, _ := os.ReadFile(path) // A file that cannot be read is written again.
	if password := bytes.TrimSpace(stored); len(password) > 0 {
		return password, nil
	}
	password := []byte(rand.Text())
	return password, writeSecret(path, password)
}

// readerLogin returns the read-only user. There is none where it could read the other user's password from its file.
func (c *ClickHouse) readerLogin() (xml string, err error) {
	if !CanConfine() {
		return "", nil
	}
	password, err := c.password(readerPasswordFile)
	return fmt.Sprintf(readerXML, sha256.Sum256(password)), err
}

// A power cut can break any number of parts. The tables must open all the same, so that the sink can refill them.
const configXML = `<clickhouse>
  <users_config>%s</users_config>
  <default_database>fleetfilter</default_database>
  <mark_cache_size>268435456</mark_cache_size>
  <merge_tree>
    <max_suspicious_broken_parts>1000000</max_suspicious_broken_parts>
    <max_suspicious_broken_parts_bytes>1000000000000000</max_suspicious_broken_parts_bytes>
  </merge_tree>
</clickhouse>
`

// The engine's own prompt logs in as default, with no password. It holds that user's only session, so no client can.
const usersXML = `<clickhouse>
  <profiles>
    <default/>
    <launcher><max_sessions_for_user>1</max_sessions_for_user></launcher>
    <reader>
      <readonly>1</readonly>
      <max_memory_usage_for_user>2000000000</max_memory_usage_for_user>
      <max_sessions_for_user>64</max_sessions_for_user>
      <constraints><max_execution_time><changeable_in_readonly/></max_execution_time></constraints>
    </reader>
  </profiles>
  <quotas><default/></quotas>
  <users>
    <default>
      <password/><networks><ip>::/0</ip></networks><profile>launcher</profile><quota>default</quota>
      <grants><query>GRANT SYSTEM LISTEN ON *.*</query></grants>
    </default>
    <fleetfilter>
      <password_sha256_hex>%x</password_sha256_hex>
      <networks><ip>::/0</ip></networks><profile>default</profile><quota>default</quota>
    </fleetfilter>%s
  </users>
</clickhouse>
`

const readerXML = `
    <reader>
      <password_sha256_hex>%x</password_sha256_hex>
      <networks><ip>::/0</ip></networks><profile>reader</profile><quota>default</quota>
      <grants><query>GRANT SELECT ON fleetfilter.*</query></grants>
    </reader>`
