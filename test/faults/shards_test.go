//go:build faults

package faults

import (
	"fmt"
	"os"
	"syscall"
	"testing"

	"fleetfilter/internal/broker"
	. "fleetfilter/test/testbed"
)

// shardCounts are the numbers that an arena changes to, one after another. None may come twice.
var shardCounts = []int{3, 2, 5, 4, 8, 6, 7}

// stepsOfAChange are the failpoints of a change: after the work of each step, and between a copy's chunks and its head.
var stepsOfAChange = []string{
	fmt.Sprint("shards.step", broker.Awaiting), fmt.Sprint("shards.step", broker.Draining),
	fmt.Sprint("shards.step", broker.Stopping), fmt.Sprint("shards.step", broker.Ending),
	"shards.chunks", fmt.Sprint("shards.step", broker.Copying),
}

// beginChange asks for a number of shards, and gives the servers the mapping.
func (a *arena) beginChange(count int) {
	a.revive()
	a.AwaitShape()
	Eventually(a.t, Patience, func() error {
		out := Run(a.t, append(a.Env, fmt.Sprint("SHARDS=", count), "CLICKHOUSE_DSN=off"), "", "setup")
		return Unless(out.Err == nil, "%v", out)
	})
	for _, n := range a.nodes {
		n.Map(MappingFor(count))
	}
}

// changeShards kills the worker that makes the change at some step, and leaves the rest to run into the next faults.
func (a *arena) changeShards() {
	step := stepsOfAChange[a.rng.IntN(len(stepsOfAChange))]
	a.t.Log("with a kill at", step)
	a.strikeInChange(shardCounts[a.changes], step, "kill")
	a.changes++
}

func (a *arena) strikeInChange(count int, step, action string) *Worker {
	a.revive()
	a.AwaitShape()
	Must(a.t, os.WriteFile(a.failpoint, []byte(step+" "+action), 0o600))
	a.beginChange(count)
	return a.awaitStrike(step)
}

// A worker that wakes up after another has ended the change must do no harm with what it was about to do.
func TestAChangeOfShardsSurvivesAFreezeOrAKillAtEachStep(t *testing.T) {
	t.Parallel()
	a := newArena(t, *seed, oneServer, 2, "SHARDS=2")
	a.load(1000, 5_000_000, true)
	for i, count := range []int{1, 3, 4, 5, 6, 7} {
		step := stepsOfAChange[(i+int(*seed))%len(stepsOfAChange)]
		if i%2 == 0 {
			w := a.strikeInChange(count, step, "freeze")
			a.AwaitShape()
			a.AwaitRows(a.Rows() + 500)
			w.Signal(syscall.SIGCONT)
		} else {
			a.strikeInChange(count, step, "kill")
			a.nodes[0].Restart()
		}
		a.awaitRecovery()
		Equal(t, "shards after "+step, a.AwaitShape().Layout.Current.Count(), count)
	}
	_, err := a.check()
	Must(t, err)
}
