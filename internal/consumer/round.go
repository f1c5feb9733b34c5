package consumer

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"fleetfilter/internal/rules"
)

// round is the job of recovering some partitions. It claims them all and searches once for their torn batches.
// Only then does it load their series, which takes longest, and each partition runs as soon as it has them.
type round struct {
	work job[struct{}]
	wake signal

	mu       sync.Mutex
	outcomes []recovered // that the loop has yet to take
	dueAt    time.Time   // when it may take them
}

// gathering is how long partitions that are ready wait for the next. Each time that some join, the input is opened again.
const gathering = 100 * time.Millisecond

func startRound(ctx context.Context, claims []*recovery, wake signal) *round {
	r := &round{wake: wake}
	r.work = startJob(wake, func() struct{} {
		r.load(ctx, r.claim(ctx, claims))
		return struct{}{}
	})
	return r
}

// claim returns the claims that have succeeded.
func (r *round) claim(ctx context.Context, claims []*recovery) (claimed []*recovery) {
	knownRules := []*rules.Set{claims[0].orders.rules}
	for _, c := range claims {
		c.knownRules = &knownRules
		err := c.claim(ctx)
		if err == nil {
			claimed = append(claimed, c)
			continue
		}
		r.end(c, err)
		if !errors.As(err, new(stopped)) {
			break // The rest would most likely only wait out their timeouts.
		}
	}
	if len(claimed) == 0 {
		return nil
	}
	last := claimed[len(claimed)-1]
	floor := last.p.fence
	for _, c := range claimed {
		floor = min(floor, cmp.Or(c.p.floor, c.p.fence))
	}
	torn, err := findTorn(ctx, last.Store, last.p.output, floor, last.p.fence)
	for _, c := range claimed {
		c.p.torn = torn
		if err != nil {
			r.end(c, err)
		}
	}
	if err != nil {
		return nil
	}
	return claimed
}

func (r *round) load(ctx context.Context, claimed []*recovery) {
	if len(claimed) == 0 {
		return
	}
	config := claimed[0].Config
	for _, c := range claimed {
		config.Holding.expect(c.seriesToLoad())
	}
	var loading errgroup.Group
	// One load keeps two cores busy, since it fetches a chunk while it decodes another.
	loading.SetLimit(cmp.Or(config.Loaders, max(runtime.GOMAXPROCS(0)/2, 1)))
	for _, c := range claimed {
		loading.Go(func() error {
			r.end(c, c.loadIfDue(ctx))
			return nil
		})
	}
	_ = loading.Wait() // Each error is its own partition's.
}

// end gives a partition its outcome.
func (r *round) end(c *recovery, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if len(r.outcomes) == 0 {
		r.dueAt = time.Now().Add(gathering)
		time.AfterFunc(gathering, r.wake.raise)
	}
	r.outcomes = append(r.outcomes, recovered{n: c.p.n, partition: c.p, limits: c.limits, err: err})
}

// poll returns the outcomes that are due, in the order of their partitions, and reports whether the round has ended.
func (r *round) poll() (outcomes []recovered, hasEnded bool) {
	_, hasEnded = r.work.poll()
	r.mu.Lock()
	defer r.mu.Unlock()
	isDue := len(r.outcomes) > 0 && !time.Now().Before(r.dueAt)
	if !isDue && !hasEnded {
		return nil, false
	}
	outcomes = r.outcomes
	r.outcomes = nil
	slices.SortFunc(outcomes, func(a, b recovered) int { return cmp.Compare(a.n, b.n) })
	return outcomes, hasEnded
}
