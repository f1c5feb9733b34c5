package embedded

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/gofrs/flock"
)

// The engine is ClickHouse as a library, which the chDB project publishes on npm.
const engineVersion = "26.7.3-stable.1"

// ErrNoEngine says how to get a database where the engine cannot be had.
var ErrNoEngine = errors.New("no database: set CLICKHOUSE_DSN to a ClickHouse server, " +
	"or CHDB_LIB_PATH to chDB's libchdb.so, " +
	"or install npm and start again; until then results wait in the stream")

// Engine returns the path of the engine: configured if that is set, else the one that came
// with the program, else in the user's cache, where it is fetched the first time.
func Engine(ctx context.Context, configured string) (string, error) {
	path, err := findEngine(ctx, configured)
	if err != nil {
		return "", fmt.Errorf("%w (%w)", ErrNoEngine, err)
	}
	return path, nil
}

func findEngine(ctx context.Context, configured string) (string, error) {
	if !canLoadEngine {
		return "", errors.New("this build has no built-in ClickHouse")
	}
	if configured != "" {
		if _, err := os.Stat(configured); err != nil {
			return "", fmt.Errorf("CHDB_LIB_PATH: %w", err)
		}
		return filepath.Abs(configured)
	}
	if path := packagedEngine(); path != "" {
		return path, nil
	}
	cache, err := os.UserCacheDir()
	if err != nil {
		return "", err
	}
	dir := filepath.Join(cache, "fleetfilter", "chdb-"+engineVersion)
	path := filepath.Join(dir, "libchdb.so")
	if _, err := os.Stat(path); err == nil {
		return path, nil
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	defer lock.Close()
	if _, err := lock.TryLockContext(ctx, 200*time.Millisecond); err != nil {
		return "", err
	}
	if _, err := os.Stat(path); err == nil {
		return path, nil // Another process has just fetched it.
	}
	return path, fetchEngine(ctx, dir, path)
}

// packagedEngine looks where the archive and the .deb put the engine. It returns nothing if it is not there.
func packagedEngine() string {
	program, err := os.Executable()
	if err != nil {
		return ""
	}
	for _, place := range []string{"libchdb.so", "../lib/fleetfilter/libchdb.so"} {
		path := filepath.Join(filepath.Dir(program), place)
		if _, err := os.Stat(path); err == nil {
			return path
		}
	}
	return ""
}
