package consumer

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/state"
)

// loop owns the partitions, and does one step after another.
type loop struct {
	*Config
	stage   *Stage
	orders  orders
	held    []*partition // by number; nil where not held
	full    []int        // the partitions at their limit of series
	counted int          // the series that it has added to Holding

	feeds        feeds
	committer    committer
	checkpointer checkpointer
	claimer      claimer

	isUnsettled bool // Some partition is to change or to leave.
	maintainAt  time.Time
	timer       *time.Timer
	decoder     decode.Decoder
	message     decode.Message // the one being filtered
}

func newLoop(stop context.Context, s *Stage) *loop {
	c := &s.config
	return &loop{
		Config: c, stage: s, held: make([]*partition, c.groupPartition()+1), timer: time.NewTimer(0),
		feeds:        newFeeds(c),
		committer:    committer{Config: c, wake: s.wake},
		checkpointer: checkpointer{Config: c, wake: s.wake},
		claimer:      claimer{Config: c, wake: s.wake, stop: stop, waiting: map[int]*waiting{}},
	}
}

// step does what can be done now, always in the same order. It reports whether more can be done at once.
func (l *loop) step(ctx context.Context) (hasMore bool) {
	l.collect(ctx)
	select {
	case call := <-l.stage.calls:
		call(l)
	default:
	}
	claimed, hasNews := l.claimer.collect()
	l.admit(claimed)
	if hasNews || l.needsMaintenance() {
		l.maintain(ctx)
	}
	l.committer.isClaiming = l.claimer.round != nil
	hasBacklog := false
	for _, p := range l.held {
		if p != nil && p.hasBacklogToFilter() {
			l.filterBacklog(ctx, p)
			hasBacklog = hasBacklog || p.hasBacklogToFilter()
		}
	}
	for _, f := range l.feeds.inTurn(l.committer.batches) {
		l.read(ctx, f)
	}
	hasResumed := l.settle(ctx)
	l.committer.sendNext(ctx)
	return l.committer.hasRoom() && (hasBacklog || hasResumed || l.feeds.mayHaveMore())
}

// collect takes the outcomes of the commit and the checkpoint that have ended, and starts the next.
func (l *loop) collect(ctx context.Context) {
	l.committer.collect(ctx)
	p, err := l.checkpointer.advance()
	if p == nil {
		return
	}
	if p.phase == changing {
		l.finishChange(p, err)
	}
	l.startNextCheckpoint(ctx)
}

// settle moves on the partitions that are to change or to leave. It reports whether any has a backlog to filter.
func (l *loop) settle(ctx context.Context) (hasResumed bool) {
	if !l.isUnsettled {
		return false
	}
	if l.letGo() {
		l.maintainAt = time.Now() // The worker waits to hear of it, before it frees the lease.
	}
	l.startNextCheckpoint(ctx)
	l.isUnsettled = false
	for _, p := range l.partitions() {
		p.endQueueIfDue()
		hasResumed = hasResumed || p.hasBacklogToFilter()
		l.isUnsettled = l.isUnsettled || p.isLeaving || p.isOutdated || p.phase != running
	}
	return hasResumed
}

// wait returns when there may be something for another step.
func (l *loop) wait(stop context.Context) {
	var lead, chaser, members <-chan struct{}
	if l.committer.hasRoom() {
		lead = l.feeds.lead.ready()
		chaser = l.feeds.chaser.ready()
		members = l.feeds.members.ready()
	}
	l.timer.Reset(time.Until(l.maintainAt))
	select {
	case <-lead:
	case <-chaser:
	case <-members:
	case <-l.stage.wake:
	case <-l.timer.C:
	case <-stop.Done():
	}
}

// drain ends the loop's work, and leaves each partition so that its next owner has nothing to replay.
func (l *loop) drain(ctx context.Context) {
	l.claimer.abandon()
	l.committer.isClaiming = false
	l.timer.Stop()
	l.startLeaving(l.partitions())
	for {
		l.collect(ctx)
		l.settle(ctx)
		l.committer.sendNext(ctx)
		if !l.isUnsettled {
			return
		}
		<-l.stage.wake // Each partition that is left waits for a job, and those end with ctx at the latest.
	}
}

func (l *loop) partitions() []*partition {
	return slices.DeleteFunc(slices.Clone(l.held), func(p *partition) bool { return p == nil })
}

func (l *loop) needsMaintenance() bool {
	isJustLost := func(p *partition) bool { return p != nil && p.isLost && !p.isLeaving }
	hasLost := slices.ContainsFunc(l.held, isJustLost)
	return hasLost || l.stage.hasNewOrders() || !time.Now().Before(l.maintainAt)
}

// maintain does all that is not filtering. It runs between two messages, and waits only to open a reader.
func (l *loop) maintain(ctx context.Context) {
	before := l.orders.settings.InputSubjects
	l.orders = l.stage.takeOrders()
	if !slices.Equal(before, l.orders.settings.InputSubjects) {
		l.feeds.close() // Their filters name those subjects.
	}
	if l.orders.mode != "" {
		l.committer.limits.mode = l.orders.mode
	}
	l.startLeaving(slices.DeleteFunc(l.partitions(), func(p *partition) bool {
		return !p.isLost && !p.head.IsAsleep && slices.Contains(l.orders.assigned, p.n)
	}))
	for _, p := range l.partitions() {
		p.noteOrders(&l.orders)
		l.isUnsettled = l.isUnsettled || p.isOutdated
		if time.Since(p.markedAt) > p.refresh && !p.isLeaving {
			l.committer.include(p)
		}
	}
	damaged := l.feeds.open(ctx, l.orders.settings.InputSubjects)
	// Leaving checkpoints their series, which the damaged input could not rebuild.
	// The next claim finds the damage again, and reports it.
	l.startLeaving(damaged)
	l.claimer.claimMissing(l.orders, l.held)
	l.startNextCheckpoint(ctx)
	l.report()
	l.noteFullPartitions()
	l.noteWaitingRules()

	pause := min(l.checkpointInterval(), 2*state.Beat)
	if l.claimer.isWaiting() || l.isUnsettled || !l.feeds.isUnited() {
		pause = 100 * time.Millisecond
	}
	l.maintainAt = time.Now().Add(pause)
}

// admit lets partitions run that have just been recovered.
func (l *loop) admit(claimed []recovered) {
	var partitions []*partition
	for _, r := range claimed {
		p := r.partition
		p.fleet.Decoder = &l.decoder
		if p.fleet.Role == fleet.OfSensors { // The group partition reads the same messages a second time.
			p.fleet.OnNotice = func(notice sparkplug.Notice) { l.passOn(p, notice) }
		}
		p.isJustClaimed = true
		l.held[p.n] = p
		l.committer.limits = r.limits
		l.committer.run.end() // The claim has written a marker.
		partitions = append(partitions, p)
		slog.Debug("partition recovered", "partition", p.n, "epoch", p.head.Epoch, "series", p.fleet.Len(),
			"from", p.start.Seq, "silent_until", p.published.Seq)
	}
	l.feeds.add(partitions)
	if len(claimed) > 0 {
		l.noteHeld()
	}
}

// noteHeld follows each change of the partitions that are held.
func (l *loop) noteHeld() {
	isMissing := func(n int) bool { return l.held[n] == nil }
	l.committer.holdsAll = !slices.ContainsFunc(l.standingPartitions(), isMissing)
}

// passOn leaves out the notices of a replay, which an earlier owner has passed on.
func (l *loop) passOn(p *partition, notice sparkplug.Notice) {
	isReplay := l.message.Seq < p.published.Seq
	if l.OnNotice != nil && !isReplay {
		l.OnNotice(notice)
	}
}

func (l *loop) checkpointInterval() time.Duration {
	const hurried = 200 * time.Millisecond
	if l.orders.isInputClosed && l.feeds.lag() == 0 {
		return min(l.CheckpointInterval, hurried)
	}
	return l.CheckpointInterval
}

// startNextCheckpoint starts the most urgent one, unless one is under way.
func (l *loop) startNextCheckpoint(ctx context.Context) {
	if l.checkpointer.partition != nil {
		return
	}
	partitions := l.partitions()
	if i := slices.IndexFunc(partitions, (*partition).needsLastCheckpoint); i >= 0 {
		partitions[i].hasTriedLastCheckpoint = true
		l.startCheckpoint(ctx, partitions[i], partitions[i].head)
	} else if p := nextToChange(partitions, l.committer.ended); p != nil {
		l.startChange(ctx, p)
	} else if p := l.checkpointer.mostOverdue(partitions, l.checkpointInterval()); p != nil {
		l.startCheckpoint(ctx, p, p.head)
	}
}

func (l *loop) startCheckpoint(ctx context.Context, p *partition, head state.Head) {
	if p.committed.Before(p.position()) {
		l.committer.include(p) // The checkpoint waits for this marker.
	}
	l.checkpointer.start(ctx, p, head)
}
