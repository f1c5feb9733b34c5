package embedded

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

// Servers says how to reach the built-in servers of a folder. An empty address means that there is none.
type Servers struct {
	NATS       string `json:"nats,omitempty"`
	User       string `json:"user,omitempty"`
	Password   string `json:"password,omitempty"`
	Token      string `json:"token,omitempty"`
	ClickHouse string `json:"clickhouse,omitempty"` // a DSN
}

// DataDir is a folder that this process has locked for its built-in servers.
type DataDir struct {
	path    string
	lock    *flock.Flock
	servers Servers
}

// ErrInUse means that another process runs the folder's servers.
var ErrInUse = errors.New("another process runs the built-in servers of this DATA_DIR")

const (
	lockFile    = "lock"
	serversFile = "servers.json"
)

// Open makes and locks a folder.
func Open(path string) (*DataDir, error) {
	path, err := filepath.Abs(path)
	if err == nil {
		err = os.MkdirAll(path, 0o700)
	}
	if err != nil {
		return nil, fmt.Errorf("DATA_DIR: %w", err)
	}
	lock := flock.New(filepath.Join(path, lockFile))
	isLocked, err := lock.TryLock()
	if err != nil {
		return nil, fmt.Errorf("DATA_DIR: %w", err)
	}
	if !isLocked {
		return nil, ErrInUse
	}
	_ = os.Remove(filepath.Join(path, serversFile)) // A killed run leaves it.
	return &DataDir{path: path, lock: lock}, nil
}

// Announce lets other commands find the servers that were started, and returns them.
func (d *DataDir) Announce() (Servers, error) {
	data, err := json.Marshal(d.servers)
	if err != nil {
		return d.servers, err
	}
	return d.servers, writeSecret(filepath.Join(d.path, serversFile), data)
}

// Close unlocks the folder.
func (d *DataDir) Close() {
	_ = os.Remove(filepath.Join(d.path, serversFile))
	_ = d.lock.Close()
}

// Find returns the servers that another process has announced in a folder.
func Find(path string) (servers Servers, found bool) {
	data, err := os.ReadFile(filepath.Join(path, serversFile))
	if err != nil || json.Unmarshal(data, &servers) != nil {
		return Servers{}, false
	}
	lock := flock.New(filepath.Join(path, lockFile))
	defer lock.Close()
	free, err := lock.TryRLock()
	return servers, err == nil && !free
}

// writeSecret writes a file that only its owner can read, whole or not at all.
func writeSecret(path string, data []byte) error {
	if err := os.WriteFile(path+".new", data, 0o600); err != nil {
		return err
	}
	return os.Rename(path+".new", path)
}
