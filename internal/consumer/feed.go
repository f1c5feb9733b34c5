package consumer

import (
	"context"
	"slices"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
)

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
	mayHaveMore  bool
	backlogBytes int // of its partitions

	openedAt  time.Time
	reopen    retry
	hasFailed bool // to open, at the last try
}

func (f *feed) add(p *partition) {
	f.close()
	f.partitions = append(f.partitions, p)
	p.feed = f
}

func (f *feed) isCongested() bool { return f.backlogBytes > mostBacklogBytes }

func (f *feed) mayGoOn() bool { return f.mayHaveMore && !f.isCongested() }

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
	isIntact := map[broker.Position]bool{} // Partitions that have run together are at one position.
	for _, p := range f.partitions {
		furthest := broker.Later(p.start, p.published)
		if isIntact[furthest] {
			continue
		}
		isIntact[furthest] = true
		_, damage, err := f.Store.Broker.Locate(ctx, f.Store.Broker.Input, furthest)
		if err != nil || damage != broker.Intact {
			return damage != broker.Intact, err
		}
	}
	from := f.rearmost()
	f.reader, err = f.Store.Broker.Read(ctx, f.Store.Broker.Input, from, f.filters(inputSubjects))
	if err != nil {
		return false, err
	}
	f.cursor = from
	f.openedAt = time.Now()
	return false, nil
}

// filters returns the subjects of the feed's partitions, or none if it has them all.
func (f *feed) filters(inputSubjects []string) (filters []string) {
	b := f.Store.Broker
	if f.partitions[0].n == f.groupPartition() && !f.shard().IsSharded() {
		return f.memberFilters(inputSubjects)
	}
	if len(f.partitions) == len(f.standingPartitions()) {
		return nil
	}
	for _, p := range f.partitions {
		if p.n == f.wildcardPartition() {
			filters = append(filters, b.Pipeline.All(record.Raw))
			filters = append(filters, inputSubjects...)
		} else {
			filters = append(filters, b.PartitionPrefix(p.n)+">")
		}
	}
	// Every partition needs the ticks, but the server refuses a filter that another one covers.
	withTicks := b.PartitionPrefix(b.TickPartition(f.Shape.Partitions))
	if !slices.Contains(filters, withTicks+">") {
		filters = append(filters, withTicks+b.Pipeline.TickSubject())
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
		p.backlog = nil
	}
	f.backlogBytes = 0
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
