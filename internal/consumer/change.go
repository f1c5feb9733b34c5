package consumer

import (
	"context"
	"time"

	"fleetfilter/internal/broker"
)

// New settings take effect with a checkpoint, at a place where the partition is level with its marker. It publishes
// nothing beyond that place until the head is stored, so no replay ever crosses the change.
//
// Only that partition pauses. Its feed goes on for the others, and its own messages wait in its backlog.

// phase is where a partition is in a change of its settings.
type phase uint8

const (
	running  phase = iota
	queued         // It has paused, and waits for the checkpointer.
	changing       // Its series have the new settings, and its checkpoint is under way.
)

const (
	// longestQueue is how long a partition pauses for its turn. After that it goes on as it was until the turn comes.
	// So a small fleet changes at one moment, and a large one partition by partition.
	longestQueue = 250 * time.Millisecond
	// mostBacklogBytes bounds the backlogs of one feed. Beyond it the feed stops for all its partitions.
	mostBacklogBytes = 32 << 20
)

// noteOrders finds out whether the partition's settings are to change.
func (p *partition) noteOrders(o *orders) {
	wasOutdated := p.isOutdated
	p.isOutdated = p.phase != changing && !p.isLeaving && p.needsChange(o)
	if p.isOutdated && !wasOutdated {
		p.mayQueue = true
		p.queueUntil = time.Now().Add(longestQueue)
	}
	if !p.isOutdated {
		p.isJustClaimed = false
	}
}

// endQueueIfDue lets a partition go on that has waited for long enough.
// One that was just claimed waits on, so that a restart with new rules gives no result under the old ones.
func (p *partition) endQueueIfDue() {
	hasWaitedEnough := !p.isJustClaimed && time.Now().After(p.queueUntil)
	if !p.isOutdated || hasWaitedEnough {
		p.mayQueue = false
	}
	if p.phase == queued && !p.mayQueue {
		p.phase = running
	}
}

// queueBefore pauses a partition if its settings are to change before its next message.
func (p *partition) queueBefore(m *broker.Message) {
	if p.mayQueue && p.phase == running && p.isLevel(broker.Position{Seq: m.Seq}) {
		p.pause(queued)
	}
}

func (p *partition) pause(next phase) {
	p.start = broker.Later(p.position(), p.published) // No message of this partition lies between the two.
	p.phase = next
}

// holdsBack puts a message from the feed into the backlog, and reports true, unless it can be filtered now.
func (p *partition) holdsBack(m *broker.Message) bool {
	if len(p.backlog) == 0 {
		p.queueBefore(m)
		if p.phase == running {
			return false
		}
	}
	p.backlog = append(p.backlog, *m)
	p.feed.backlogBytes += bytesHeldBy(m)
	return true
}

func bytesHeldBy(m *broker.Message) int {
	const perMessage = 200
	return perMessage + len(m.Data)
}

func (p *partition) hasBacklogToFilter() bool {
	return len(p.backlog) > 0 && p.phase == running && !p.isLost
}

// filterBacklog filters what a partition has held back, until that is used up or the committer has enough.
func (l *loop) filterBacklog(ctx context.Context, p *partition) {
	for p.hasBacklogToFilter() && l.committer.hasRoom() && ctx.Err() == nil {
		m := &p.backlog[0]
		p.queueBefore(m)
		if p.phase != running {
			return
		}
		_, subject := l.Store.Broker.Partition(m.Subject, l.Shape.Partitions)
		if l.Store.Broker.Pipeline.IsTick(subject) {
			l.giveTick(p, m)
		} else if todo := l.give(p, m, subject); todo != nil {
			todo(ctx)
			continue
		}
		p.start = broker.Position{Stream: p.feed.cursor.Stream, Seq: m.Seq + 1, At: max(m.At, p.start.At)}
		p.feed.backlogBytes -= bytesHeldBy(m)
		p.backlog = p.backlog[1:]
		if len(p.backlog) == 0 {
			p.backlog = nil // This frees its messages.
		}
	}
}

// nextToChange returns a partition that can change now, or nil. Those that have paused for it come first.
// Each change waits for the marker of the one before, so that the markers show every change that the series have had.
func nextToChange(partitions []*partition, endedBatch uint64) (next *partition) {
	for _, p := range partitions {
		switch {
		case !p.isOutdated || p.isLost || p.changeBatch > endedBatch:
		case p.phase == queued:
			return p
		case next == nil && p.isLevel(p.position()):
			next = p
		}
	}
	return next
}

// startChange gives the series their new settings, and begins the checkpoint that makes those stand.
func (l *loop) startChange(ctx context.Context, p *partition) {
	p.pause(changing)
	p.isOutdated = false
	p.isJustClaimed = false
	l.startCheckpoint(ctx, p, p.change(&l.orders))
}

// finishChange takes the outcome of that checkpoint. Until now the partition's markers have named the old settings,
// since a marker must never count more edits than the stored head.
func (l *loop) finishChange(p *partition, err error) {
	if p.n == l.groupPartition() {
		// Its reader has gone on with the subjects of the old members, so it is closed while the partition still pauses.
		l.feeds.members.close()
		l.maintainAt = time.Now()
	}
	p.phase = running
	if err != nil {
		p.lose("a change of settings could not be checkpointed")
		return
	}
	p.settingsHash = p.head.Settings.Hash()
	l.committer.include(p)
	l.committer.seal() // This marker shows where the change was made.
	p.changeBatch = p.batch
	p.noteOrders(&l.orders)
}
