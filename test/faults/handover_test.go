//go:build faults

package faults

import (
	"syscall"
	"testing"
	"time"

	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// This test is not parallel. Beside others, it would time how long its processes wait for a core.
func TestWorkersJoinAndLeaveUnderLoad(t *testing.T) {
	p := New(t)
	load := Start(t, p.Env, Processor(t), "simulate", "--sensors=200", "--rate=1000", "--count=300000")
	a := p.Worker()
	b := p.Worker()
	c := p.Worker()
	d := p.Worker()
	p.AwaitShares(a, b, c, d)
	p.AwaitRows(3000) // A server's first inserts are slow, and the sink finishes its insert before it hands over.
	began := time.Now()
	a.Stop()
	p.AwaitShares(b, c, d)
	clean := time.Since(began)
	b.Kill()
	killed := p.AwaitShares(c, d)
	c.Signal(syscall.SIGSTOP)
	frozen := p.AwaitShares(d)
	c.Signal(syscall.SIGCONT)
	t.Logf("handover after a clean stop %v, a kill %v, a freeze %v", clean, killed, frozen)
	if clean > 2*time.Second || killed > 15*time.Second || frozen > 15*time.Second {
		t.Error("a handover was too slow")
	}
	p.AwaitShares(c, d)
	load.Stop()
	checker.Verify(p)
	p.Run("status")
}
