//go:build faults

package faults

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"time"

	"fleetfilter/client"
	"fleetfilter/internal/health"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// downstream is a subscriber that is killed at every fault, and a program that keeps asking for current values.
type downstream struct {
	subscriber *Process
	copyFile   string
	stopAsking func()
	answers    map[string]bool
	isAnswered atomic.Bool
}

func (a *arena) startDownstream() {
	folder := a.t.TempDir()
	d := &downstream{copyFile: filepath.Join(folder, "results"), answers: map[string]bool{}}
	a.downstream = d
	d.subscriber = Start(a.t, a.Env[:1], Build(a.t, "subscriber", "./examples/subscriber"),
		"-position="+filepath.Join(folder, "position"), "-out="+d.copyFile)
	ctx, cancel := context.WithCancel(a.t.Context())
	var asking sync.WaitGroup
	asking.Go(func() {
		c := client.New(a.Conn, client.Options{})
		for health.Sleep(ctx, 250*time.Millisecond) {
			results, _ := c.Current(ctx, ">") // Amid faults it may fail.
			for _, r := range results {
				d.answers[string(r.JSON)] = true
				d.isAnswered.Store(true)
			}
		}
	})
	d.stopAsking = func() { cancel(); asking.Wait() }
	a.t.Cleanup(d.stopAsking)
}

// checkDownstream wants the subscriber to have each result once, and every answer to be a committed result.
func (a *arena) checkDownstream(e *checker.Evidence) error {
	d := a.downstream
	results := e.Results()
	size := 0
	for _, line := range results {
		size += len(line) + 1
	}
	Eventually(a.t, Patience, func() error {
		d.subscriber.Start()
		info, err := os.Stat(d.copyFile)
		return Unless(err == nil && info.Size() >= int64(size), "the subscriber is behind: %s", d.subscriber.Log())
	})
	// In a short run the faults may leave no moment at which the whole fleet can answer.
	Eventually(a.t, Patience, func() error {
		return Unless(d.isAnswered.Load(), "none of %d results was a current value", len(results))
	})
	d.stopAsking()
	for _, line := range results {
		delete(d.answers, string(line))
	}
	for answer := range d.answers {
		return fmt.Errorf("this current value was never committed: %s", answer)
	}
	copied, err := os.ReadFile(d.copyFile)
	if err != nil {
		return err
	}
	return e.CheckCopy(copied)
}
