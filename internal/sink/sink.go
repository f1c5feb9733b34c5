package sink

import (
	"context"
	"errors"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/sink/database"
	"fleetfilter/internal/state"
)

const (
	activity  = "storing in ClickHouse"
	drainTime = 1500 * time.Millisecond
)

// Sink is a worker's sink stage for one shard.
type Sink struct {
	Store    state.Store
	DB       Database
	Board    *health.Board
	Shortcut *Shortcut

	lag float64 // its part of the worker's metric
}

// Run copies until stop ends, and then stores what it has read.
func (s *Sink) Run(stop context.Context) {
	ctx, cancel := health.Grace(stop, drainTime)
	defer cancel()
	defer s.endLag()
	defer s.Board.Report(activity, health.Blocked, "")
	var backoff health.Backoff
	for {
		t := &term{Sink: s}
		err := t.run(ctx, stop)
		if t.hasStored {
			backoff = health.Backoff{}
		}
		wait := backoff.Next()
		if errors.Is(err, state.ErrNotOwner) {
			wait += state.Reconsider
		}
		if stop.Err() == nil {
			s.Board.Tried(activity, err)
			s.noteLag(ctx, t.progress.Done)
		}
		if !health.Sleep(stop, wait) {
			return
		}
	}
}

func (s *Sink) noteLag(ctx context.Context, done broker.Position) {
	if info, err := s.Store.Broker.Info(ctx, s.Store.Broker.Output); err == nil && broker.Identity(info) == done.Stream {
		s.setLag(max(0, float64(info.State.LastSeq+1)-float64(done.Seq)))
	}
}

func (s *Sink) setLag(lag float64) {
	metrics.SinkLag.Add(lag - s.lag)
	s.lag = lag
	if shard := s.Store.Broker.Shard; shard.IsSharded() {
		metrics.ShardSinkLag.WithLabelValues(metrics.ShardLabel(shard.Number, shard.Shards)).Set(lag)
	}
}

func (s *Sink) endLag() {
	s.setLag(0)
	shard := s.Store.Broker.Shard
	metrics.ShardSinkLag.DeleteLabelValues(metrics.ShardLabel(shard.Number, shard.Shards))
}

// insertPeriod is longer with many shards, since their sinks share the tables and the window of tokens.
func (s *Sink) insertPeriod() time.Duration {
	const sinksPerPeriod = 4
	periods := (s.Store.Broker.Shard.Count() + sinksPerPeriod - 1) / sinksPerPeriod
	return time.Duration(periods) * insertEvery
}

// term is one stretch of copying, which any error ends. The next starts from what KV says.
type term struct {
	*Sink
	progress  state.Progress
	revision  uint64
	hasStored bool

	output                 *jetstream.StreamInfo // as the term began
	tables                 map[string]database.Table
	audited, uptimeChecked time.Time
	erasures               state.Erasures // as of the last look at the uptime

	reconnects uint64 // of the connection, when the term began
	isUndated  bool   // the cursor's time is not that of its last message

	reader   *broker.Reader // nil while the shortcut brings everything
	readErr  error
	taken    []broker.Message
	messages []broker.Message // what is left of taken
	cursor   broker.Position
	rows     rows
}

func (t *term) run(ctx, stop context.Context) error {
	t.reconnects = t.Store.Broker.Server.Link().Reconnects
	t.Shortcut.setOpen(true)
	defer t.Shortcut.setOpen(false)
	if err := t.recover(ctx); err != nil {
		return err
	}
	t.cursor = t.progress.Done
	if err := t.openReader(ctx); err != nil {
		return err
	}
	defer t.closeReader()
	var lastInsert time.Time
	for stop.Err() == nil {
		if t.progress.Pending.Seq == 0 {
			if err := t.auditIfDue(ctx); err != nil {
				return err
			}
			t.Board.Tried(activity, nil)
		}
		if err := t.collect(ctx, stop, lastInsert.Add(t.insertPeriod())); err != nil {
			return err
		}
		if t.cursor == t.progress.Done {
			continue
		}
		if t.rows.len() > 0 {
			lastInsert = time.Now()
		}
		if err := t.dateCursor(ctx); err != nil {
			return err
		}
		if err := t.store(ctx); err != nil {
			return err
		}
		t.hasStored = true
		t.noteLag(ctx, t.cursor)
	}
	return nil
}
