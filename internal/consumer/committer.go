package consumer

import (
	"context"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
)

// These are the least times from one commit to the next that is not full. Each commit has a marker for each of its
// partitions, so without a pause a steady flow would store nearly as many markers as results.
const (
	shortestPause = 2 * time.Millisecond
	// pauseWhileClaiming leaves the server's time to the partitions that have yet to load their series.
	pauseWhileClaiming = 50 * time.Millisecond
)

// committer gathers records into batches, and has them stored one after another.
// A batch is first filled, then sealed with its markers, and then in flight until its commit has ended.
type committer struct {
	*Config
	wake     signal
	limits   limits // as the last recovery found them
	holdsAll bool   // The worker holds every partition.
	// isClaiming says that a claim is under way, whose marker would stop a fast batch.
	isClaiming bool
	run        run

	filling  *batch
	sealed   []*batch
	inFlight *batch
	commit   job[error]
	spare    []*batch  // for their memory
	sentAt   time.Time // when the last commit began
	reminded time.Time // when the loop is to be woken for the next

	batches uint64 // begun so far
	ended   uint64 // the number of the last batch whose commit has ended
	results uint64 // stored so far
	offered record.Commit
	waiters []waiter
}

// waiter is told when a partition's share in a batch is stored or lost.
type waiter struct {
	partition *partition
	batch     uint64
	outcome   chan<- error
}

// hasRoom reports whether more messages should be filtered. One message may fill many batches.
func (c *committer) hasRoom() bool { return len(c.sealed) == 0 }

// add puts a record into the batch that is being filled.
func (c *committer) add(p *partition, r *record.Record) {
	c.include(p)
	c.filling.add(p, r)
}

// include gives a partition a marker in the batch that is being filled, and makes room there for one record.
func (c *committer) include(p *partition) {
	if c.filling != nil && !c.filling.hasRoom() {
		c.seal()
	}
	if c.filling == nil {
		c.begin()
	}
	if p.batch != c.filling.number {
		p.batch = c.filling.number
		c.filling.addPartition(p)
	}
}

func (c *committer) begin() {
	if last := len(c.spare) - 1; last >= 0 {
		c.filling = c.spare[last]
		c.spare = c.spare[:last]
	} else {
		c.filling = new(batch)
	}
	c.batches++
	c.filling.reset(c.Store.Broker.Results, c.limits, c.batches)
}

// seal gives the batch that is being filled its markers, which cover all records so far.
func (c *committer) seal() {
	b := c.filling
	for i := range b.shares {
		m := &b.shares[i]
		p := m.partition
		m.previous = p.marker
		m.marker = p.markerAt(broker.Later(p.published, p.position()))
		m.marker.Commit = b.number
		p.marker = m.marker
		p.markedAt = time.Now()
	}
	c.sealed = append(c.sealed, b)
	c.filling = nil
}

// sendNext starts the commit of whatever is ready, unless one is in flight.
func (c *committer) sendNext(ctx context.Context) {
	if c.inFlight != nil {
		return
	}
	if len(c.sealed) == 0 && c.filling != nil && c.hasPaused() {
		c.seal()
	}
	if len(c.sealed) == 0 {
		return
	}
	c.sentAt = time.Now()
	c.inFlight = c.sealed[0]
	c.sealed = c.sealed[1:]
	for i := range c.inFlight.shares {
		c.inFlight.shares[i].startCommit()
	}
	work := newCommit(c.Config, c.inFlight)
	if c.holdsAll && !c.isClaiming && c.limits.hasFastBatches && c.run.allowsFast(c.inFlight) {
		work.fastAfter = c.run.last
	}
	c.commit = startJob(c.wake, func() error { return work.run(ctx) })
}

// hasPaused reports whether a batch that is not full may go out. If not, it has the loop woken when it may.
func (c *committer) hasPaused() bool {
	pause := shortestPause
	if c.isClaiming {
		pause = pauseWhileClaiming
	}
	left := pause - time.Since(c.sentAt)
	if left > 0 && c.reminded != c.sentAt.Add(pause) {
		c.reminded = c.sentAt.Add(pause)
		time.AfterFunc(left, c.wake.raise)
	}
	return left <= 0
}

// collect takes note of the commit in flight, if it has ended, and then starts the next.
func (c *committer) collect(ctx context.Context) {
	if err, hasEnded := c.commit.poll(); hasEnded {
		c.finishCommit(err)
		c.sendNext(ctx)
	}
}

// hasYetToStore reports whether a partition has a share in a batch whose commit has not ended.
func (c *committer) hasYetToStore(p *partition) bool { return p.batch > c.ended }

// await returns a channel that tells whether all records that a partition has given so far were stored.
func (c *committer) await(p *partition) <-chan error {
	outcome := make(chan error, 1)
	c.waiters = append(c.waiters, waiter{partition: p, batch: p.batch, outcome: outcome})
	return outcome
}

func (c *committer) tellWaiters() {
	c.waiters = slices.DeleteFunc(c.waiters, func(w waiter) bool {
		switch {
		case w.partition.isLost:
			w.outcome <- errNotHeld
		case w.batch <= c.ended:
			w.outcome <- nil
		default:
			return false
		}
		return true
	})
}

// finishCommit tells the partitions what became of their records. An error means that the worker is ending.
func (c *committer) finishCommit(err error) {
	b := c.inFlight
	for i := range b.shares {
		m := &b.shares[i]
		switch {
		case m.state == shareStored:
			m.partition.fence = m.fence
			m.partition.committed = m.marker.Position
		case m.state == shareLost:
			m.partition.lose(m.whyLost)
		case err != nil:
			m.partition.isLost = true
		}
	}
	c.run.extend(b)
	c.ended = b.number
	c.tellWaiters()
	c.results += b.count()
	// With other workers' commits in between, the sink has to read the stream anyway.
	if c.Offer != nil && c.holdsAll && b.last != 0 {
		c.Offer(b.describe(&c.offered))
	}
	const maxSpare = 2 // Filling, sealed and in flight take three batches in all.
	if len(c.spare) < maxSpare {
		c.spare = append(c.spare, b)
	}
	c.inFlight = nil
	c.commit = nil
}
