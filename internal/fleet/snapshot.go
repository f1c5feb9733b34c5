package fleet

import (
	"sync"

	"fleetfilter/internal/binio"
)

// Snapshot encodes series as they were when it began, a chunk at a time, while
// the fleet goes on: a series that is about to change is encoded first.
type Snapshot struct {
	Format Format // of its chunks
	Clock  Clock
	Len    int // the number of series it holds

	todo   []*row
	limit  int
	open   binio.Codec
	closed [][]byte
	whole  binio.Codec // an entry that is about to be cut into pieces
}

// maxEntry is more than any series' encoding, since names are bounded.
const maxEntry = 8192

// Changed returns at most how many series a snapshot that is not full would hold.
func (f *Fleet) Changed() int { return len(f.table.changed) }

// Snapshot begins a snapshot of all series, or of those changed since the last
// one began. If that one was not read to its end, this one must be full.
func (f *Fleet) Snapshot(full bool, chunkBytes int) *Snapshot {
	snap := &Snapshot{Clock: f.clock(), limit: chunkBytes - maxEntry}
	snap.Format = Newest
	if f.settings.IsUpgrading {
		snap.Format = Tagged
	}
	snap.open.Version = uint8(snap.Format)
	snap.whole.Version = uint8(snap.Format)
	f.table.begin(snap, full)
	if endings, isNeeded := f.watcher.SaveEndings(uint8(snap.Format)); isNeeded {
		snap.addEntry(endingsTag, endings)
	}
	f.births.SaveNodes(full, uint8(snap.Format), func(node []byte) { snap.addEntry(nodeTag, node) })
	if counts := f.births.SaveCounts(full); len(counts) > 0 {
		snap.addEntry(countsTag, counts)
	}
	return snap
}

// begin hands a snapshot the rows that it is to encode.
func (t *table) begin(snap *Snapshot, full bool) {
	rows := t.changed
	if full {
		rows = t.rows
	}
	snap.todo = make([]*row, 0, len(rows))
	for _, s := range rows {
		isDropped := !full && !s.isChanged
		if !isDropped {
			s.isChanged = false
			s.isUnsaved = true
			snap.todo = append(snap.todo, s)
		}
	}
	snap.Len = len(snap.todo)
	clear(t.changed)
	t.changed = t.changed[:0]
	t.snapshot = snap
}

func (snap *Snapshot) encode(s *row) {
	s.isUnsaved = false
	if s.Rule.Group == nil && !s.watched.HasAlerts() {
		s.appendEntry(snap.chunk())
		snap.closeIfFull()
		return
	}
	s.appendEntry(&snap.whole)
	snap.cutWhole()
}

// addEntry adds an entry that is no series, and may be of any size.
func (snap *Snapshot) addEntry(tag byte, body []byte) {
	appendEntry(&snap.whole, tag, body)
	snap.cutWhole()
}

func (snap *Snapshot) cutWhole() {
	for rest := snap.whole.Buf; len(rest) > 0; {
		piece := rest[:min(len(rest), pieceBytes)]
		rest = rest[len(piece):]
		var tag byte = pieceTag
		if len(rest) == 0 {
			tag = lastPieceTag
		}
		appendEntry(snap.chunk(), tag, piece)
		snap.closeIfFull()
	}
	snap.whole.Buf = snap.whole.Buf[:0]
}

func (snap *Snapshot) chunk() *binio.Codec {
	if snap.open.Buf == nil {
		snap.open.Buf = newChunk(min(snap.limit, 256*snap.Len) + maxEntry)
	}
	return &snap.open
}

// spentChunks holds chunks for their memory. They would otherwise be much of a large fleet's garbage.
var spentChunks sync.Pool

// Recycle takes back a chunk that its caller will not touch again. Any goroutine may call it.
func Recycle(chunk []byte) { spentChunks.Put(&chunk) }

func newChunk(size int) []byte {
	if spent, ok := spentChunks.Get().(*[]byte); ok && cap(*spent) >= size {
		return (*spent)[:0]
	}
	return make([]byte, 0, size)
}

func (snap *Snapshot) closeIfFull() {
	if len(snap.open.Buf) >= snap.limit {
		snap.closed = append(snap.closed, snap.open.Buf)
		snap.open.Buf = nil
	}
}

// Next returns the next chunk, or nil after the last.
func (snap *Snapshot) Next() (chunk []byte) {
	for len(snap.closed) == 0 && len(snap.todo) > 0 {
		if snap.todo[0].isUnsaved {
			snap.encode(snap.todo[0])
		}
		snap.todo = snap.todo[1:]
	}
	if len(snap.closed) == 0 {
		chunk = snap.open.Buf
		snap.open.Buf = nil
		snap.todo = nil
		return chunk
	}
	chunk = snap.closed[0]
	snap.closed[0] = nil // The chunk can then be freed as soon as it is stored.
	snap.closed = snap.closed[1:]
	return chunk
}
