package consumer

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/state"
)

// claimer recovers the partitions that are assigned and not held. That runs beside the loop, so the others go on.
type claimer struct {
	*Config
	wake    signal
	stop    context.Context
	waiting map[int]*waiting

	round    *round // nil unless one is under way
	underWay []int  // its partitions that have no outcome yet
}

// waiting is an assigned partition that is not held yet.
type waiting struct {
	retry
	isStopped bool // It waits for its operator.
	isAsleep  bool // It is the group partition, and waits for rules that need it.
	// isSuspect says that its checkpoint did not load after a claim. The next claim looks at it before it writes.
	isSuspect bool
}

// recovered is the outcome of one claim.
type recovered struct {
	n         int
	partition *partition
	limits    limits
	err       error
}

func (c *claimer) isWaiting() bool { return len(c.waiting) > c.asleep() }

// asleep counts the waiting partitions that are asleep.
func (c *claimer) asleep() int {
	if w := c.waiting[c.groupPartition()]; w != nil && w.isAsleep {
		return 1
	}
	return 0
}

// stats counts the stopped partitions, and reports whether no other is waiting.
func (c *claimer) stats() (stopped int, isReady bool) {
	for _, w := range c.waiting {
		if w.isStopped {
			stopped++
		}
	}
	return stopped, stopped+c.asleep() == len(c.waiting)
}

// holdOff makes a partition that was lost wait, so that the worker sees the leases before it takes anything back.
func (c *claimer) holdOff(n int) {
	c.waiting[n] = &waiting{retry: retry{notBefore: time.Now().Add(state.Reconsider)}}
}

// claimMissing starts a round of claims, unless one is under way.
func (c *claimer) claimMissing(o orders, held []*partition) {
	maps.DeleteFunc(c.waiting, func(n int, _ *waiting) bool {
		isWanted := slices.Contains(o.assigned, n)
		if !isWanted {
			c.Board.Report(state.PartitionName(n), health.Blocked, "")
		}
		return !isWanted
	})
	var due []int
	for _, n := range o.assigned {
		if held[n] != nil {
			continue
		}
		if w := c.waiting[n]; w == nil || w.isAsleep && o.rules.HasGroupsAcross() {
			c.waiting[n] = &waiting{}
		}
		if w := c.waiting[n]; w.isDue() {
			due = append(due, n)
		}
	}
	if c.round != nil || len(due) == 0 {
		return
	}
	var claims []*recovery
	for _, n := range due {
		p := &partition{n: n, canSleep: c.canSleep(n)}
		claims = append(claims, &recovery{Config: c.Config, orders: o, p: p, loadsFirst: c.waiting[n].isSuspect})
	}
	c.underWay = due
	c.round = startRound(c.stop, claims, c.wake)
}

// collect returns the partitions that the round has recovered since the last call, and reports whether it has any news.
func (c *claimer) collect() (claimed []recovered, hasNews bool) {
	if c.round == nil {
		return nil, false
	}
	outcomes, hasEnded := c.round.poll()
	if hasEnded {
		c.round = nil
		c.underWay = nil
	}
	for _, r := range outcomes {
		c.underWay = slices.DeleteFunc(c.underWay, func(n int) bool { return n == r.n })
		if r.err != nil {
			c.failed(r.n, r.err)
			continue
		}
		c.Board.Tried(state.PartitionName(r.n), nil)
		delete(c.waiting, r.n)
		claimed = append(claimed, r)
	}
	return claimed, hasEnded || len(outcomes) > 0
}

func (c *claimer) failed(n int, err error) {
	w := c.waiting[n]
	if w == nil {
		return // It is no longer assigned.
	}
	if err == errAsleep {
		// A former owner with other rules may yet wake it, and it must then be put to sleep again.
		const nextLook = 30 * time.Second
		*w = waiting{isAsleep: true, retry: retry{notBefore: time.Now().Add(nextLook)}}
		c.Board.Report(state.PartitionName(n), health.Blocked, "")
		return
	}
	w.isSuspect = w.isSuspect || !state.IsUnread(err)
	var stop stopped
	w.isAsleep = false
	w.isStopped = errors.As(err, &stop)
	if w.isStopped {
		c.Board.Report(state.PartitionName(n), health.Blocked, stop.Detail)
		w.notBefore = time.Now().Add(time.Second)
		return
	}
	c.Board.Tried(state.PartitionName(n), err)
	w.failed()
}

// abandon waits for the round under way, which the stop cuts short. What it claimed has published nothing.
func (c *claimer) abandon() {
	if c.round != nil {
		<-c.round.work
	}
}
