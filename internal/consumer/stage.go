package consumer

import (
	"context"
	"slices"
	"sync"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/health"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// Config is what a stage needs.
type Config struct {
	Store              state.Store
	Board              *health.Board
	Worker             string
	Shape              broker.Shape
	Rules              *rules.Set
	Limits             fleet.Limits // of the whole pipeline
	CheckpointInterval time.Duration
	// MaxRewind is how many messages running partitions may have to wait for one that joins them. 0 means the default.
	MaxRewind uint64
	// Loaders is how many partitions load their series at once. 0 means one for every two cores.
	Loaders int
	Holding *Holding
	// Offer, if set, is lent each commit that was stored whole, while this worker holds every partition.
	Offer func(*record.Commit)
	// OnNotice, if set, hears what Sparkplug messages show of their nodes. It is called on the loop, and must not wait.
	OnNotice func(sparkplug.Notice)
}

// Stats is a stage's state in numbers.
type Stats struct {
	Series  int
	Stopped int
	Results uint64 // committed since the start
	Lag     uint64
	Firing  map[string]int // the events of its series, by kind
	Ready   bool           // As of the last round of the loop, every assigned partition was held or stopped.
}

// Stage is a worker's filter stage for one shard, as other goroutines see it. They leave orders here, and read its numbers.
type Stage struct {
	config Config
	wake   signal
	calls  chan func(*loop)

	mu         sync.Mutex
	orders     orders
	hasChanged bool         // The loop has yet to take the orders.
	inUse      map[int]bool // the partitions that the loop holds, or may be claiming
	stats      Stats
}

// New returns a stage that holds nothing yet.
func New(c Config) *Stage {
	// Each partition enforces its own share of the limit, since it must replay alone.
	limits := state.Limits(c.Limits)
	limits.MaxSeries = (limits.MaxSeries + c.Shape.Partitions - 1) / c.Shape.Partitions
	settings := state.Settings{
		Limits: limits, InputSubjects: c.Shape.InputSubjects, ListsByName: c.Shape.ListsByName(),
		HasEvents: c.Shape.HasEvents(),
	}
	settings.RaiseVersion(c.Shape.Version)
	return &Stage{
		config: c, wake: make(signal, 1), calls: make(chan func(*loop), 1),
		orders: orders{rules: c.Rules, settings: settings},
	}
}

// Run filters until stop ends, and then commits what is ready and checkpoints.
func (s *Stage) Run(stop context.Context) {
	const drainTime = 6 * time.Second
	ctx, cancel := health.Grace(stop, drainTime)
	defer cancel()
	l := newLoop(stop, s)
	for stop.Err() == nil {
		if hasMore := l.step(ctx); !hasMore {
			l.wait(stop)
		}
	}
	l.drain(ctx)
	s.config.Holding.add(-l.counted)
}

func (s *Stage) order(change func(*orders)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change(&s.orders)
	s.hasChanged = true
	s.wake.raise()
}

// Assign says which partitions to hold, and which requests to forget stand.
func (s *Stage) Assign(partitions []int, forgets []state.Forget) {
	if slices.Contains(partitions, 0) && !s.config.shard().IsSharded() {
		partitions = append(slices.Clone(partitions), s.config.wildcardPartition(), s.config.groupPartition())
	}
	s.order(func(o *orders) {
		o.assigned = partitions
		o.forgets = forgets
	})
}

func (c *Config) shard() broker.Shard { return c.Store.Broker.Shard }

// wildcardPartition goes with partition 0.
func (c *Config) wildcardPartition() int { return broker.WildcardPartition(c.Shape.Partitions) }

// standingPartitions lists those of the shard that never sleep.
func (c *Config) standingPartitions() []int {
	return slices.DeleteFunc(c.shard().Partitions(c.Shape.Partitions), c.canSleep)
}

// SetRules gives new rules to every partition, each as soon as it can take them.
func (s *Stage) SetRules(set *rules.Set) {
	s.order(func(o *orders) { o.rules = set })
}

// SetShape passes on a change of the pipeline's input subjects or output mode.
func (s *Stage) SetShape(shape broker.Shape) {
	s.order(func(o *orders) {
		o.settings.InputSubjects = shape.InputSubjects
		if s.config.shard().IsSharded() {
			o.mode = shape.Mode
		}
	})
}

// Finish says that the input takes no more, so that each partition is checkpointed as soon as it is at the end.
func (s *Stage) Finish() { s.order(func(o *orders) { o.isInputClosed = true }) }

// StartEvents lets every partition give events, for good.
func (s *Stage) StartEvents() { s.order(func(o *orders) { o.settings.HasEvents = true }) }

// RaiseVersion lets every partition use what a version of the pipeline has, for good.
func (s *Stage) RaiseVersion(version int) {
	s.order(func(o *orders) { o.settings.RaiseVersion(version) })
}

// Running reports whether a partition is assigned, or has yet to be let go.
func (s *Stage) Running(n int) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	hasCompanion := n == 0 && (s.inUse[s.config.wildcardPartition()] || s.inUse[s.config.groupPartition()])
	return slices.Contains(s.orders.assigned, n) || s.inUse[n] || hasCompanion
}

// IsIdle reports whether no partition is assigned, or has yet to be let go.
func (s *Stage) IsIdle() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.orders.assigned) == 0 && len(s.inUse) == 0
}

// Stats returns the stage's latest numbers.
func (s *Stage) Stats() Stats {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.stats
}

// List answers a query about the series held, a partition at a time so that filtering goes on.
func (s *Stage) List(ctx context.Context, q *listing.Query) (page listing.Page, err error) {
	var censuses []listing.Census
	for _, n := range s.config.shard().Partitions(s.config.Shape.Partitions) {
		var part listing.Page
		var census listing.Census
		err := s.onLoop(ctx, func(l *loop) { part, census = l.list(n, q) })
		if err != nil {
			return listing.Page{}, err
		}
		page.Merge(part, q)
		if census.Rules != nil {
			censuses = append(censuses, census)
		}
	}
	page.Matches = listing.CountMatches(censuses...)
	return page, nil
}

// onLoop has the loop make a call between two messages. After an error the call may still be made.
func (s *Stage) onLoop(ctx context.Context, call func(*loop)) error {
	done := make(chan struct{})
	select {
	case s.calls <- func(l *loop) { call(l); close(done) }:
		s.wake.raise()
	case <-ctx.Done():
		return ctx.Err()
	}
	select {
	case <-done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (s *Stage) hasNewOrders() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.hasChanged
}

// takeOrders counts the assigned partitions as in use from this moment, so that no lease is freed under a claim.
func (s *Stage) takeOrders() orders {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.inUse == nil {
		s.inUse = map[int]bool{}
	}
	for _, n := range s.orders.assigned {
		s.inUse[n] = true
	}
	s.hasChanged = false
	return s.orders
}

func (s *Stage) report(stats Stats, inUse map[int]bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.stats = stats
	s.inUse = inUse
}
