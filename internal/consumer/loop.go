package consumer

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/health"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/state"
)

// loop owns the partitions, and does one step after another.
type loop struct {
	*Config
	stage  *Stage
	orders orders
	held   []*partition // by number; nil where not held
	full   []int        // the partitions at their limit of series

	feeds        feeds
	committer    committer
	checkpointer checkpointer
	claimer      claimer

	maintainAt time.Time
	timer      *time.Timer
	decoder    decode.Decoder
	message    decode.Message // the one being filtered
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
	l.committer.collect(ctx)
	if hasEnded := l.checkpointer.advance(); hasEnded {
		l.checkpointIfDue(ctx)
	}
	select {
	case call := <-l.stage.calls:
		call(l)
	default:
	}
	claimed, hasEnded := l.claimer.collect()
	l.admit(claimed)
	if hasEnded || l.needsMaintenance() {
		l.maintain(ctx)
	}
	for _, f := range l.feeds.inTurn(l.committer.batches) {
		l.read(ctx, f)
	}
	l.committer.sendNext(ctx)
	return l.committer.hasRoom() && l.feeds.mayHaveMore()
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
	l.release(ctx, l.partitions())
	l.timer.Stop()
}

func (l *loop) partitions() []*partition {
	return slices.DeleteFunc(slices.Clone(l.held), func(p *partition) bool { return p == nil })
}

func (l *loop) needsMaintenance() bool {
	hasLost := slices.ContainsFunc(l.held, func(p *partition) bool { return p != nil && p.isLost })
	return hasLost || l.stage.hasNewOrders() || !time.Now().Before(l.maintainAt)
}

// maintain does all that is not filtering. It runs between two messages, and may wait for the server.
func (l *loop) maintain(ctx context.Context) {
	before := l.orders.settings.InputSubjects
	l.orders = l.stage.takeOrders()
	if !slices.Equal(before, l.orders.settings.InputSubjects) {
		l.feeds.close() // Their filters name those subjects.
	}
	l.release(ctx, slices.DeleteFunc(l.partitions(), func(p *partition) bool {
		return !p.isLost && !p.head.IsAsleep && slices.Contains(l.orders.assigned, p.n)
	}))
	for _, p := range l.partitions() {
		p.isOutdated = p.needsChange(&l.orders)
		if p.isOutdated && p.isLevel(p.position()) {
			l.changeSettings(ctx, p)
		}
		if time.Since(p.markedAt) > p.refresh {
			l.committer.include(p)
		}
	}
	damaged := l.feeds.open(ctx, l.orders.settings.InputSubjects)
	// Releasing them checkpoints their series, which the damaged input could not rebuild.
	// The next claim finds the damage again, and reports it.
	l.release(ctx, damaged)
	l.claimer.claimMissing(l.orders, l.held)
	l.checkpointIfDue(ctx)
	l.report()
	l.noteFullPartitions()
	l.noteWaitingRules()

	pause := min(l.CheckpointInterval, 2*state.Beat)
	if l.claimer.isWaiting() || !l.feeds.isUnited() {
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
			p.fleet.OnNotice = l.OnNotice
		}
		l.held[p.n] = p
		l.committer.limits = r.limits
		partitions = append(partitions, p)
		slog.Debug("partition recovered", "partition", p.n, "epoch", p.head.Epoch, "series", p.fleet.Len(),
			"from", p.start.Seq, "silent_until", p.published.Seq)
	}
	l.feeds.add(partitions)
	l.committer.holdsAll = !slices.Contains(l.held[:l.groupPartition()], nil)
}

// release commits and checkpoints partitions, unless they are lost, and lets go of them.
func (l *loop) release(ctx context.Context, partitions []*partition) {
	if len(partitions) == 0 {
		return
	}
	l.feeds.remove(partitions)
	for _, p := range partitions {
		l.committer.include(p)
	}
	l.storeAll(ctx)
	for _, p := range partitions {
		if !p.isLost && p.head.Position != p.position() {
			_ = l.checkpointNow(ctx, p) // A failure is logged, and the last checkpoint stays good.
		}
	}
	for _, p := range partitions {
		l.held[p.n] = nil
		l.Board.Report(checkpointing(p), health.Blocked, "")
		if p.isLost {
			l.claimer.holdOff(p.n)
		}
	}
	l.committer.holdsAll = !slices.Contains(l.held[:l.groupPartition()], nil)
}

// storeAll returns when every record so far is stored or lost with its partition, and no checkpoint is under way.
func (l *loop) storeAll(ctx context.Context) {
	l.committer.flush(ctx)
	_ = l.checkpointer.finish() // If it failed, the next one is full.
}

// changeSettings gives a partition new settings by writing a checkpoint.
// The partition is level with its marker, so no replay ever crosses the change.
func (l *loop) changeSettings(ctx context.Context, p *partition) {
	p.isOutdated = false
	l.committer.include(p)
	l.storeAll(ctx)
	if p.isLost {
		return
	}
	p.change(&l.orders)
	if err := l.checkpointNow(ctx, p); err != nil {
		p.lose("a change of settings could not be checkpointed")
	}
	l.committer.include(p) // This marker shows where the change was made.
	l.committer.flush(ctx)
	if p.feed == l.feeds.members {
		// Its reader has the subjects of the old members.
		p.feed.close()
		l.maintainAt = time.Now()
	}
}

// checkpointIfDue starts the checkpoint that is most overdue.
func (l *loop) checkpointIfDue(ctx context.Context) {
	if p := l.checkpointer.mostOverdue(l.held); p != nil {
		l.startCheckpoint(ctx, p)
	}
}

func (l *loop) startCheckpoint(ctx context.Context, p *partition) {
	if p.committed.Before(p.position()) {
		l.committer.include(p) // The checkpoint waits for this marker.
	}
	l.checkpointer.start(ctx, p)
}

// checkpointNow checkpoints a partition before any other message is filtered. None may be under way.
func (l *loop) checkpointNow(ctx context.Context, p *partition) error {
	l.startCheckpoint(ctx, p)
	l.committer.flush(ctx)
	return l.checkpointer.finish()
}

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
		stats.Series += p.fleet.Given()
		inUse[p.n] = true
		for kind, count := range p.fleet.Firing() {
			stats.Firing[kind] += count
		}
	}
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
