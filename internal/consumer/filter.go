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
	for len(f.unread) > 0 && l.committer.hasRoom() {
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

// route gives a message to its partition, unless that has seen it, or needs an errand first.
func (l *loop) route(f *feed, m *broker.Message) errand {
	n, subject := l.Store.Pipeline.Partition(m.Subject, l.Shape.Partitions)
	if l.Store.Pipeline.IsTick(subject) {
		return l.routeTick(f, m)
	}
	if f == l.feeds.members {
		n = l.groupPartition()
	}
	p := l.held[n]
	if p == nil || p.feed != f || !p.awaits(m) {
		return nil
	}
	if todo := l.changeBefore(p, m); todo != nil {
		return todo
	}
	l.message = decode.Message{Payload: m.Data, Seq: m.Seq, Received: m.At}
	l.message.Sensor, l.message.IsRaw = l.Store.Pipeline.Sensor(subject)
	if m.Header == nil {
		l.filter(p)
		return nil
	}
	l.message.SetHeaders(m.Header)
	from, isCopy := broker.SourceOf(m.Header, m.At)
	if !isCopy || l.message.IsRaw {
		l.filter(p)
		return nil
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

// routeTick gives a tick to all partitions of a feed. Their errands come first, so that none gets it twice.
func (l *loop) routeTick(f *feed, m *broker.Message) errand {
	for _, p := range f.partitions {
		if todo := l.changeBefore(p, m); todo != nil && p.awaits(m) {
			return todo
		}
	}
	l.message = decode.Message{IsTick: true, Payload: m.Data, Seq: m.Seq, Received: m.At}
	for _, p := range f.partitions {
		if p.awaits(m) {
			l.filter(p)
		}
	}
	return nil
}

func (p *partition) awaits(m *broker.Message) bool { return !p.isLost && m.Seq >= p.start.Seq }

// changeBefore returns the errand of giving a partition its new settings, if that can be done before a message.
func (l *loop) changeBefore(p *partition, m *broker.Message) errand {
	if !p.isOutdated || !p.isLevel(broker.Position{Seq: m.Seq}) {
		return nil
	}
	return func(ctx context.Context) {
		p.start = broker.Later(p.start, p.published) // No message of this partition lies between the two.
		l.changeSettings(ctx, p)
	}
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
	fault := state.Fault{Kind: state.InputRemoved, Where: "input", Detail: fmt.Sprintf(
		"up to %d input messages, at or before sequence %d, were removed before they were read or checkpointed; "+
			"the filters go on without them. Check RETENTION", m.Removed, m.Seq)}
	if l.Board.Retry(ctx, "reporting a fault", func() error { return l.Store.Report(ctx, fault) }) == nil {
		m.Removed = 0
	} else {
		<-ctx.Done() // Only the end of the worker, or of its connection, ends those retries.
	}
}
