package consumer

import (
	"context"
	"fmt"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/decode"
	"fleetfilter/internal/metrics"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// errand is something rare that must be done at the server before a message can be filtered.
type errand func(context.Context)

// read filters what a feed has brought, until that is used up or the committer has enough.
func (l *loop) read(ctx context.Context, f *feed) {
	f.fetch()
	for ctx.Err() == nil {
		todo := l.filterUnread(f)
		if todo == nil {
			break
		}
		todo(ctx)
	}
	if f.closeIfEnded() {
		l.maintainAt = f.reopen.notBefore
	}
}

// filterUnread is the loop that every reading goes through. It does no I/O:
// where a message needs some first, it stops before that message and returns the errand.
func (l *loop) filterUnread(f *feed) errand {
	for len(f.unread) > 0 && l.committer.hasRoom() && !f.isCongested() {
		m := &f.unread[0]
		if m.Removed > 0 {
			return func(ctx context.Context) { l.reportRemoved(ctx, m) }
		}
		if m.Subject != "" {
			if todo := l.route(f, m); todo != nil {
				return todo
			}
		}
		f.advance()
	}
	return nil
}

// route gives a message to its partition, unless that has seen it or has paused. It may return an errand to do first.
func (l *loop) route(f *feed, m *broker.Message) errand {
	n, subject := l.Store.Broker.Partition(m.Subject, l.Shape.Partitions)
	if l.Store.Broker.Pipeline.IsTick(subject) {
		for _, p := range f.partitions {
			if p.awaits(m) && !p.holdsBack(m) {
				l.giveTick(p, m)
			}
		}
		return nil
	}
	if f == l.feeds.members {
		n = l.groupPartition()
	}
	p := l.held[n]
	if p == nil || p.feed != f || !p.awaits(m) || p.holdsBack(m) {
		return nil
	}
	return l.give(p, m, subject)
}

func (p *partition) awaits(m *broker.Message) bool { return !p.isLost && m.Seq >= p.start.Seq }

func (l *loop) giveTick(p *partition, m *broker.Message) {
	l.message = decode.Message{IsTick: true, Payload: m.Data, Seq: m.Seq, Received: m.At}
	l.filter(p)
}

// give filters a sensor's message, or returns the errand that must come first. Subject is the one it was published on.
func (l *loop) give(p *partition, m *broker.Message, subject string) errand {
	l.message = decode.Message{Payload: m.Data, Seq: m.Seq, Received: m.At}
	l.message.Sensor, l.message.IsRaw = l.Store.Broker.Pipeline.Sensor(subject)
	if m.Header == nil {
		l.filter(p)
		return nil
	}
	l.message.SetHeaders(m.Header)
	from, isCopy := broker.SourceOf(m.Header, m.At)
	mayBeCopied := !l.message.IsRaw && !l.shard().IsSharded() || l.shard().IsOfGroups()
	if !isCopy || !mayBeCopied {
		l.filter(p)
		return nil
	}
	if l.shard().IsOfGroups() {
		from.Shorten()
	}
	switch progress := p.progressCovering(from, subject); {
	case progress == nil:
		l.filter(p)
		p.took(from)
	case !progress.dropsRepeat(from):
		return func(ctx context.Context) { l.confirmProgress(ctx, p, progress) }
	}
	return nil
}

// filter runs l.message through a partition's series. What the marker
// covers is filtered again, to rebuild the series, but is not published again.
func (l *loop) filter(p *partition) {
	m := &l.message
	done := broker.Position{Stream: p.feed.cursor.Stream, Seq: m.Seq, At: m.Received}
	p.fleet.Process(m, func(r *record.Record) {
		done.Idx++
		switch {
		case !p.published.Before(done):
			metrics.Replayed.Inc()
			return
		case p.torn.has(r.Origin()):
			metrics.Replayed.Inc()
			l.committer.include(p)
		default:
			l.committer.add(p, r)
		}
		// This comes last, because the committer may have sealed a batch whose markers must not cover the record.
		p.published = done
	})
}

// reportRemoved leaves the message as it is if that fails, so that no marker moves past an unreported gap.
func (l *loop) reportRemoved(ctx context.Context, m *broker.Message) {
	fault := state.Fault{Kind: state.InputRemoved, Where: l.shard().Qualify("input"), Detail: fmt.Sprintf(
		"up to %d input messages, at or before sequence %d, were removed before they were read or checkpointed; "+
			"the filters go on without them. Check RETENTION", m.Removed, m.Seq)}
	if l.Board.Retry(ctx, "reporting a fault", func() error { return l.Store.Report(ctx, fault) }) == nil {
		m.Removed = 0
	} else {
		<-ctx.Done() // Only the end of the worker, or of its connection, ends those retries.
	}
}
