package fleet

import (
	"errors"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/kalman"
)

// Snapshot encodes series as they were when it began, a chunk at a time, while
// the fleet goes on: a series that is about to change is encoded first.
type Snapshot struct {
	Clock Clock
	Len   int // the number of series it holds

	todo   []*series
	limit  int
	open   binio.Codec
	closed [][]byte
}

// maxRecord is more than any series' encoding, whose names are bounded.
const maxRecord = 2048

// Changed returns at most how many series a snapshot that is not full would hold.
func (f *Fleet) Changed() int { return len(f.changed) }

// Snapshot begins a snapshot of all series, or of those changed since the last
// one began. If that one was not read to its end, this one must be full.
func (f *Fleet) Snapshot(full bool, chunkBytes int) *Snapshot {
	snap := &Snapshot{Clock: f.clock, limit: chunkBytes - maxRecord}
	add := func(s *series) {
		s.changed, s.unsaved = false, true
		snap.todo = append(snap.todo, s)
	}
	if full {
		snap.todo = make([]*series, 0, len(f.series))
		for _, s := range f.series {
			add(s)
		}
	} else {
		for _, s := range f.changed {
			if s.changed { // else it has been dropped
				add(s)
			}
		}
	}
	clear(f.changed)
	f.changed, f.snapshot, snap.Len = f.changed[:0], snap, len(snap.todo)
	return snap
}

func (f *Fleet) willChange(s *series) {
	if s.unsaved {
		f.snapshot.encode(s)
	}
	if !s.changed {
		s.changed = true
		f.changed = append(f.changed, s)
	}
}

func (snap *Snapshot) encode(s *series) {
	s.unsaved = false
	if snap.open.Buf == nil {
		snap.open.Buf = make([]byte, 0, min(snap.limit, 256*snap.Len)+maxRecord)
	}
	if s.transfer(&snap.open); len(snap.open.Buf) >= snap.limit {
		snap.closed, snap.open.Buf = append(snap.closed, snap.open.Buf), nil
	}
}

// Next returns the next chunk, or nil after the last.
func (snap *Snapshot) Next() (chunk []byte) {
	for ; len(snap.closed) == 0 && len(snap.todo) > 0; snap.todo = snap.todo[1:] {
		if snap.todo[0].unsaved {
			snap.encode(snap.todo[0])
		}
	}
	if len(snap.closed) == 0 {
		chunk, snap.open.Buf, snap.todo = snap.open.Buf, nil, nil
		return chunk
	}
	chunk, snap.closed[0], snap.closed = snap.closed[0], nil, snap.closed[1:]
	return chunk
}

// Load adds a chunk's series. Chunks come oldest first, and a later record replaces an earlier one.
func (f *Fleet) Load(chunk []byte) error {
	for c := (binio.Codec{Buf: chunk, Reading: true}); len(c.Buf) > 0; {
		s := new(series)
		c.String(&s.key)
		s.rule = f.rules.Rule(s.names())
		s.filter = kalman.ReadUntagged(&c, s.rule.Model)
		s.transferRest(&c)
		if c.Short {
			return errors.New("a series' record is cut short")
		}
		delete(f.series, s.key) // or the map would keep the old key's memory too
		f.series[s.key] = s
	}
	return nil
}

// Loaded ends loading, and sets the clock to that of the last snapshot.
func (f *Fleet) Loaded(clock Clock) error {
	f.clock = clock
	f.dropSilent()
	for _, s := range f.series {
		if s.filter == nil {
			return errors.New("a series' state does not fit its rule")
		}
	}
	return nil
}

// transfer spells out a series' record in version 1 of the checkpoint format.
func (s *series) transfer(c *binio.Codec) {
	c.String(&s.key)
	s.filter.Transfer(c)
	s.transferRest(c)
}

func (s *series) transferRest(c *binio.Codec) {
	c.Int64(&s.appliedTS, &s.lastTS, &s.lateTS, &s.seen, &s.resetAt)
	c.Float64(&s.lastValue)
	c.Float32(&s.outliers, &s.usualRun, &s.pace)
	c.Uint16(&s.repeats)
	c.Uint8(&s.lateRun, &s.filled)
	c.Bool(&s.clockOff)
	for i := range min(int(s.filled), len(s.recent)) {
		c.Float32(&s.recent[i])
	}
}
