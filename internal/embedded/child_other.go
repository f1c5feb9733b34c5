//go:build (!linux && !darwin) || noengine

package embedded

import "os/exec"

const canLoadEngine = false

func detach(*exec.Cmd) {}

// ServeClickHouse fails: the engine exists only for Linux and macOS.
func ServeClickHouse([]string) error { return ErrNoEngine }
