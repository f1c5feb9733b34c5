package embedded_test

import (
	"context"
	"os/exec"
	"sync"
	"testing"

	"fleetfilter/internal/embedded"
	. "fleetfilter/test/testbed"
)

// A program that is just starting holds a copy of each socket, so a port that was only probed can seem to be in use.
func TestFreePortsAreAcceptedWhileOtherProgramsStart(t *testing.T) {
	const starters, rounds = 4, 300
	ctx, cancel := context.WithCancel(t.Context())
	var starting sync.WaitGroup
	defer starting.Wait()
	defer cancel()
	for range starters {
		starting.Go(func() {
			for ctx.Err() == nil {
				_ = exec.Command("true").Run()
			}
		})
	}
	dir, err := embedded.Open(t.TempDir())
	Must(t, err)
	defer dir.Close()
	for range rounds {
		_, err := dir.PrepareClickHouse(Port(), Port())
		Must(t, err)
	}
}
