package consumer

import (
	"slices"

	"fleetfilter/internal/health"
)

// A partition leaves in steps, while the others go on: it stops reading, its records and a last marker are committed,
// and it is checkpointed, so that its next owner has nothing to replay. One that is lost just waits for its jobs.

// startLeaving takes partitions off their feeds.
func (l *loop) startLeaving(partitions []*partition) {
	partitions = slices.DeleteFunc(partitions, func(p *partition) bool { return p.isLeaving })
	l.feeds.remove(partitions)
	for _, p := range partitions {
		p.isLeaving = true
		p.isOutdated = false
		if !p.isLost {
			l.committer.include(p)
		}
		l.isUnsettled = true
	}
}

// needsLastCheckpoint is false after one try. A failure is logged, and the checkpoint before stays good.
func (p *partition) needsLastCheckpoint() bool {
	return p.isLeaving && !p.isLost && !p.hasTriedLastCheckpoint && p.hasWorkForCheckpoint()
}

// letGo gives up the leaving partitions that have nothing left to store, and reports whether there were any.
func (l *loop) letGo() (hasAny bool) {
	for _, p := range l.partitions() {
		hasJob := l.checkpointer.partition == p || l.committer.hasYetToStore(p)
		if !p.isLeaving || hasJob || p.needsLastCheckpoint() {
			continue
		}
		l.held[p.n] = nil
		l.noteHeld()
		l.Board.Report(checkpointing(p), health.Blocked, "")
		if p.isLost {
			l.claimer.holdOff(p.n)
		}
		hasAny = true
	}
	return hasAny
}
