// Package shards looks after a pipeline's shards: the servers' mappings, the members of groups across them, the
// servers that lead them, and a change of their number.
//
// A worker runs a filter stage and a sink for each shard that it holds. They share the tables, so tokens, ledgers and
// searches for rows name the shard and its generation.
//
// One worker is the steward (steward.go). It probes each server's mapping, keeps the sources of the groups' input, and
// takes a change of the number through the steps that broker.Step lists (change.go and handover.go).
package shards

import (
	"context"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// Steward does that as a job of one worker. Whatever it writes is fenced or can be written twice, so a second one
// that runs for a moment does no harm. While a pipeline has only its released streams, it asks nothing of the server.
type Steward struct {
	Store state.Store
	Board *health.Board
	Rules func() *rules.Set

	isCutOff atomic.Bool
	// mappedAt is the revision of a layout that awaits the mappings, while all servers that answer have them.
	mappedAt atomic.Int64
}

// IsCutOff reports whether readings may be going elsewhere than to the streams that are being filtered.
func (s *Steward) IsCutOff() bool { return s.isCutOff.Load() }

// duty is work that the steward does again and again.
type duty struct {
	activity string
	// period returns how long to wait after a round, or 0 if there is nothing to do under a layout.
	period func(broker.Layout) time.Duration
	round  func(context.Context, *health.Board) error
}

// Run does the steward's duties until ctx ends.
func (s *Steward) Run(ctx context.Context) {
	mappings := &mappingWatch{Steward: s, prober: prober{broker: s.Store.Broker}}
	defer mappings.end()
	change := &change{Steward: s}
	members := &memberWatch{Steward: s}
	var working sync.WaitGroup
	defer working.Wait()
	for _, d := range []duty{
		{"mapping the readings to the shards", mappings.period, mappings.round},
		{"changing the number of shards", change.period, change.round},
		{"copying the members of groups", members.period, members.round},
		{"spreading the shards", whileSharded(30 * time.Second), s.spread},
		{"removing retired streams", whileAnyIsRetired(2 * time.Second), s.tidy},
	} {
		working.Go(func() { s.keepDoing(ctx, d) })
	}
}

// keepDoing starts a round at once when the layout changes. A failure is a problem, and leaves the worker ready.
func (s *Steward) keepDoing(ctx context.Context, d duty) {
	const look, idleLook = 200 * time.Millisecond, time.Second
	board := s.Board.Within("")
	defer board.Clear()
	var lastRound time.Time
	var revision int
	var lastProblem string
	for ; ctx.Err() == nil; health.Sleep(ctx, look) {
		layout := s.Store.Broker.Layout()
		period := d.period(layout)
		if period == 0 {
			board.Clear()
			health.Sleep(ctx, idleLook-look)
			continue
		}
		if lastProblem != "" {
			period = min(period, time.Second)
		}
		if layout.Revision == revision && time.Since(lastRound) < period {
			continue
		}
		problem := ""
		if err := d.round(ctx, board); err != nil && ctx.Err() == nil && !broker.IsContention(err) {
			problem = err.Error()
		}
		if problem != "" && problem != lastProblem {
			slog.Warn(d.activity+" is held up", "cause", problem)
		}
		board.Report(d.activity, health.Problem, problem)
		lastRound, revision, lastProblem = time.Now(), layout.Revision, problem
	}
}

func whileSharded(period time.Duration) func(broker.Layout) time.Duration {
	return func(layout broker.Layout) time.Duration {
		if layout.Current.IsSharded() {
			return period
		}
		return 0
	}
}

func whileAnyIsRetired(period time.Duration) func(broker.Layout) time.Duration {
	return func(layout broker.Layout) time.Duration {
		if len(layout.Retired) > 0 {
			return period
		}
		return 0
	}
}

// spread evens out the leaders, which gather on the other servers whenever one restarts.
// Nothing is lost if it fails, and what made it fail shows elsewhere.
func (s *Steward) spread(ctx context.Context, board *health.Board) error {
	b := s.Store.Broker
	if b.Conn.ConnectedClusterName() == "" {
		return nil
	}
	risk := ""
	if hasTried, err := b.SpreadLeaders(ctx, b.Layout().Current); hasTried && err != nil {
		risk = "one server leads more than its share of the shards' streams, and moving them failed: " + err.Error()
	}
	board.Report("moving leaders", health.Risk, risk)
	return nil
}

func (s *Steward) tidy(ctx context.Context, _ *health.Board) error { return tidy(ctx, s.Store) }
