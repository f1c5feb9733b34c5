package consumer

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// claimer recovers the partitions that are assigned and not held. That runs beside the loop, so the others go on.
type claimer struct {
	*Config
	wake    signal
	stop    context.Context
	waiting map[int]*waiting

	round    job[[]recovered]
	underWay []int // the partitions of that round
}

// waiting is an assigned partition that is not held yet.
type waiting struct {
	retry
	isStopped bool // It waits for its operator.
	isAsleep  bool // It is the group partition, and waits for rules that need it.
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
	config, stop := c.Config, c.stop
	c.underWay = due
	c.round = startJob(c.wake, func() []recovered { return claimAll(stop, config, o, due) })
}

// collect returns the partitions that a round has recovered, if it has ended.
func (c *claimer) collect() (claimed []recovered, hasEnded bool) {
	outcomes, hasEnded := c.round.poll()
	if !hasEnded {
		return nil, false
	}
	c.round = nil
	c.underWay = nil
	for _, r := range outcomes {
		if r.err != nil {
			c.failed(r.n, r.err)
			continue
		}
		c.Board.Tried(state.PartitionName(r.n), nil)
		delete(c.waiting, r.n)
		claimed = append(claimed, r)
	}
	return claimed, true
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
		<-c.round
	}
}

// claimAll claims partitions, and then searches once for the torn batches of them all.
func claimAll(ctx context.Context, config *Config, o orders, partitions []int) (outcomes []recovered) {
	var claimed []*partition
	knownRules := []*rules.Set{o.rules}
	for _, n := range partitions {
		r := &recovery{Config: config, orders: o, p: &partition{n: n, canSleep: config.canSleep(n)}, knownRules: &knownRules}
		err := r.claim(ctx)
		outcomes = append(outcomes, recovered{n: n, partition: r.p, limits: r.limits, err: err})
		if err == nil {
			claimed = append(claimed, r.p)
		} else if !errors.As(err, new(stopped)) {
			break // The rest would most likely only wait out their timeouts.
		}
	}
	if len(claimed) == 0 {
		return outcomes
	}
	last := claimed[len(claimed)-1]
	floor := last.fence
	for _, p := range claimed {
		floor = min(floor, cmp.Or(p.floor, p.fence))
	}
	torn, err := findTorn(ctx, config.Store, last.output, floor, last.fence)
	for i := range outcomes {
		outcomes[i].partition.torn = torn
		outcomes[i].err = cmp.Or(outcomes[i].err, err)
	}
	return outcomes
}
