package consumer

import (
	"fmt"
	"log/slog"
	"slices"

	"fleetfilter/internal/health"
	"fleetfilter/internal/listing"
)

// This file is what the loop tells others.

// list answers for one partition. Counting the matches of the rules takes long, so for that it gives only a census.
func (l *loop) list(n int, q *listing.Query) (page listing.Page, census listing.Census) {
	p := l.held[n]
	// During a replay, the series may be firing what the stream has long resolved.
	if p == nil || q.MostActive > 0 && (p.isLost || p.position().Before(p.published)) {
		return page, census
	}
	if q.CountsRules {
		census = p.fleet.Census()
	}
	return p.fleet.List(q), census
}

func (l *loop) report() {
	stats := Stats{Results: l.committer.results, Lag: l.feeds.lag(), Firing: map[string]int{}}
	stats.Stopped, stats.Ready = l.claimer.stats()
	inUse := map[int]bool{}
	for _, n := range l.claimer.underWay {
		inUse[n] = true
	}
	for _, p := range l.partitions() {
		stats.Lag += uint64(len(p.backlog))
		stats.Series += p.fleet.Given()
		inUse[p.n] = true
		for kind, count := range p.fleet.Firing() {
			stats.Firing[kind] += count
		}
	}
	l.Holding.add(stats.Series - l.counted)
	l.counted = stats.Series
	l.stage.report(stats, inUse)
}

// noteFullPartitions tells of partitions that reject new series.
func (l *loop) noteFullPartitions() {
	var full []int
	for _, p := range l.partitions() {
		if p.fleet.IsFull() {
			full = append(full, p.n)
		}
	}
	if slices.Equal(full, l.full) {
		return
	}
	problem := ""
	if len(full) > 0 {
		problem = fmt.Sprintf("partitions %v hold their share of MAX_SERIES (%d in all), and reject new series; "+
			"raise it, or drop series with `processor forget`", full, l.Limits.MaxSeries)
	}
	if len(l.full) == 0 {
		slog.Warn(problem)
	}
	l.Board.Report("taking new series", health.Problem, problem)
	l.full = full
}

func (l *loop) noteWaitingRules() {
	problem := ""
	if l.orders.mustRulesWait() {
		problem = errRulesWait.Error()
	}
	l.Board.Report("applying the rules", health.Problem, problem)
}
