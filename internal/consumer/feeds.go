package consumer

import (
	"cmp"
	"context"
	"slices"
	"time"

	"fleetfilter/internal/broker"
)

const (
	defaultMaxRewind = 20_000 // Reading so many messages again takes a few hundredths of a second.
	// Partitions that are claimed together share a feed, though their checkpoints differ in age.
	// One that is further behind than longAbsence has been stopped, and must not hold back the others.
	longAbsence = 5 * time.Minute
)

// feeds is how a worker reads the input. Its partitions share the lead feed, because one reader costs the server less
// than one each. Partitions that are far behind get the chaser until they have caught up, so that the others go on.
type feeds struct {
	lead, chaser *feed
	members      *feed // the group partition's
	maxRewind    uint64
}

func newFeeds(c *Config) feeds {
	return feeds{
		lead:      &feed{Config: c, activity: "reading the input"},
		chaser:    &feed{Config: c, activity: "catching up with the input"},
		members:   &feed{Config: c, activity: "reading the members of groups"},
		maxRewind: cmp.Or(c.MaxRewind, defaultMaxRewind),
	}
}

// inTurn returns the feeds. Each is first for every third batch, so that none takes all the committer's room.
func (fs *feeds) inTurn(batch uint64) [3]*feed {
	all := [3]*feed{fs.lead, fs.chaser, fs.members}
	first := batch % uint64(len(all))
	all[0], all[first] = all[first], all[0]
	return all
}

// add gives each new partition a feed. Whichever side is far behind, the new or the running, gets the chaser.
func (fs *feeds) add(partitions []*partition) {
	if last := len(partitions) - 1; last >= 0 && partitions[last].n == fs.lead.groupPartition() {
		fs.members.add(partitions[last])
		partitions = partitions[:last]
	}
	if len(partitions) == 0 {
		return
	}
	var newest broker.Position
	for _, p := range partitions {
		newest = broker.Later(newest, p.start)
	}
	front := fs.lead.rearmost()
	isRunning := len(fs.lead.partitions) > 0
	if !isRunning || front.Seq+fs.maxRewind < newest.Seq {
		fs.move(fs.lead, fs.chaser)
		front = newest
	}
	for _, p := range partitions {
		isFarBehind := p.start.Seq+fs.maxRewind < front.Seq
		if isFarBehind && (isRunning || time.Duration(front.At-p.start.At) > longAbsence) {
			fs.chaser.add(p)
		} else {
			fs.lead.add(p)
		}
	}
}

// move gives all partitions of one feed to the other.
func (fs *feeds) move(from, to *feed) {
	moving := slices.Clone(from.partitions)
	fs.remove(moving)
	for _, p := range moving {
		to.add(p)
	}
}

func (fs *feeds) remove(partitions []*partition) {
	for _, p := range partitions {
		f := p.feed
		f.close()
		f.partitions = slices.DeleteFunc(f.partitions, func(other *partition) bool { return other == p })
		p.feed = nil
	}
}

func (fs *feeds) close() {
	fs.lead.close()
	fs.chaser.close()
	fs.members.close()
}

// open opens the readers that are due. It returns the partitions of a feed whose input is damaged.
func (fs *feeds) open(ctx context.Context, inputSubjects []string) (damaged []*partition) {
	hasCaughtUp := fs.chaser.rearmost().Seq+fs.maxRewind >= fs.lead.rearmost().Seq
	// The chaser also gives up if it cannot read, as where the server allows no further consumer.
	if hasCaughtUp || fs.chaser.hasFailed {
		fs.move(fs.chaser, fs.lead)
	}
	return slices.Concat(fs.lead.open(ctx, inputSubjects), fs.chaser.open(ctx, inputSubjects),
		fs.members.open(ctx, inputSubjects))
}

// isUnited reports whether all partitions are being read, and none by the chaser.
func (fs *feeds) isUnited() bool {
	return len(fs.chaser.partitions) == 0 && fs.lead.isServing() && fs.members.isServing()
}

func (fs *feeds) mayHaveMore() bool {
	return fs.lead.mayGoOn() || fs.chaser.mayGoOn() || fs.members.mayGoOn()
}

func (fs *feeds) lag() uint64 { return max(fs.lead.lag(), fs.chaser.lag(), fs.members.lag()) }
