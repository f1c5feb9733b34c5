package consumer

import (
	"cmp"
	"context"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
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
	return fs.lead.mayHaveMore || fs.chaser.mayHaveMore || fs.members.mayHaveMore
}

func (fs *feeds) lag() uint64 { return max(fs.lead.lag(), fs.chaser.lag(), fs.members.lag()) }

// feed is one reader of the input, and the partitions that it serves.
type feed struct {
	*Config
	activity   string
	partitions []*partition

	reader  *broker.Reader  // nil while it is closed
	cursor  broker.Position // All messages before this have been given to their partitions.
	fetched []broker.Message
	unread  []broker.Message // the end of fetched
	ended   error            // why the reader brings nothing after those
	// mayHaveMore holds until a fetch finds nothing. Only from then on does the reader signal new messages.
	mayHaveMore bool

	openedAt  time.Time
	reopen    retry
	hasFailed bool // to open, at the last try
}

func (f *feed) add(p *partition) {
	f.close()
	f.partitions = append(f.partitions, p)
	p.feed = f
}

func (f *feed) isServing() bool { return f.reader != nil || len(f.partitions) == 0 }

// rearmost returns the position of the partition that is furthest behind. With none it is zero.
func (f *feed) rearmost() (rear broker.Position) {
	for i, p := range f.partitions {
		if i == 0 || p.position().Before(rear) {
			rear = p.position()
		}
	}
	return rear
}

func (f *feed) open(ctx context.Context, inputSubjects []string) (damaged []*partition) {
	switch {
	case len(f.partitions) == 0:
		f.Board.Report(f.activity, health.Blocked, "")
		f.reopen = retry{}
		f.hasFailed = false
	case f.reader != nil && time.Since(f.openedAt) > time.Second:
		// Only a reader that has lasted ends the backoff. One that has just opened may fail at once.
		f.Board.Tried(f.activity, nil)
		f.reopen = retry{}
	case f.reader == nil && f.reopen.isDue():
		isDamaged, err := f.openReader(ctx, inputSubjects)
		f.hasFailed = err != nil
		if err != nil {
			f.Board.Tried(f.activity, err)
			f.reopen.failed()
		} else if isDamaged {
			return slices.Clone(f.partitions)
		}
	}
	return nil
}

func (f *feed) openReader(ctx context.Context, inputSubjects []string) (isDamaged bool, err error) {
	for _, p := range f.partitions {
		_, damage, err := f.Store.Locate(ctx, f.Store.Input, broker.Later(p.start, p.published))
		if err != nil || damage != broker.Intact {
			return damage != broker.Intact, err
		}
	}
	from := f.rearmost()
	f.reader, err = f.Store.Read(ctx, f.Store.Input, from, f.filters(inputSubjects))
	if err != nil {
		return false, err
	}
	f.cursor = from
	f.openedAt = time.Now()
	return false, nil
}

// filters returns the subjects of the feed's partitions, or none if it has them all.
func (f *feed) filters(inputSubjects []string) (filters []string) {
	if f.partitions[0].n == f.groupPartition() {
		return f.memberFilters(inputSubjects)
	}
	if len(f.partitions) == f.wildcardPartition()+1 {
		return nil
	}
	for _, p := range f.partitions {
		if p.n == f.wildcardPartition() {
			filters = append(filters, f.Store.Pipeline.All(record.Raw))
			filters = append(filters, inputSubjects...)
		} else {
			filters = append(filters, f.Store.Pipeline.Numbered(record.Part, p.n)+".>")
		}
	}
	// Every partition needs the ticks, but the server refuses a filter that another one covers.
	withTicks := f.Store.Pipeline.Numbered(record.Part, f.Store.Pipeline.TickPartition(f.Shape.Partitions))
	if !slices.Contains(filters, withTicks+".>") {
		filters = append(filters, withTicks+"."+f.Store.Pipeline.TickSubject())
	}
	return filters
}

// close ends the reader. Each partition keeps its position, from which the next reader starts.
func (f *feed) close() {
	if f.reader == nil {
		return
	}
	for _, p := range f.partitions {
		p.start = p.position()
	}
	f.reader.Close()
	f.reader = nil
	f.cursor = broker.Position{}
	f.fetched = nil
	f.unread = nil
	f.ended = nil
	f.mayHaveMore = false
}

// ready signals that there is something to fetch. It never does while the feed is closed.
func (f *feed) ready() <-chan struct{} {
	if f.reader == nil {
		return nil
	}
	return f.reader.Ready()
}

// fetch takes the reader's messages, once the last ones are used up.
func (f *feed) fetch() {
	if f.reader != nil && len(f.unread) == 0 {
		f.fetched, f.ended = f.reader.Take(f.fetched)
		f.unread = f.fetched
		f.mayHaveMore = len(f.fetched) > 0
	}
}

// advance moves past the first unread message.
func (f *feed) advance() {
	m := &f.unread[0]
	if m.Seq >= f.cursor.Seq {
		f.cursor.Seq = m.Seq + 1
		f.cursor.At = max(m.At, f.cursor.At)
	}
	f.unread = f.unread[1:]
}

// closeIfEnded closes a reader that has failed, once all that it brought is filtered.
func (f *feed) closeIfEnded() bool {
	if f.ended == nil || len(f.unread) > 0 {
		return false
	}
	f.Board.Tried(f.activity, f.ended)
	f.close()
	f.reopen.failed()
	return true
}

func (f *feed) lag() uint64 {
	if f.reader == nil {
		return 0
	}
	return f.reader.Behind(f.cursor.Seq)
}
