package fleet

import (
	"slices"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/derive"
	"fleetfilter/internal/record"
	"fleetfilter/internal/series"
	"fleetfilter/internal/watch"
)

// row is all that a fleet holds of one series.
type row struct {
	watched watch.Series
	series.Series
	latest latest
	rare   *rare // nil for most series

	slot      uint32 // its place in table.rows
	isChanged bool   // It is in table.changed.
	isUnsaved bool   // The snapshot under way has yet to encode it.
}

// rare is what only some series have to remember.
type rare struct {
	devices   decode.Devices
	lastVisit lastVisit
	group     *derive.State // The first series that a group gives holds the group's state.
}

func (s *row) needRare() *rare {
	if s.rare == nil {
		s.rare = &rare{}
	}
	return s.rare
}

// groupState returns the state of a group that the series holds, or nil.
func (s *row) groupState() *derive.State {
	if s.rare == nil {
		return nil
	}
	return s.rare.group
}

func (s *row) key() record.Key { return s.watched.Key }

// table is the rows, and which of them a checkpoint has yet to store.
type table struct {
	rows []*row // in no order that matters
	// dueAt has, for each row, the second at which a tick must wake it. A tick reads just this.
	dueAt     []watch.Second
	index     index
	room      room
	changed   []*row // since the last snapshot began
	snapshot  *Snapshot
	directory *directory // nil until it is needed
	key       []byte     // room for the key that is looked up
}

// outdated stands in dueAt for a row that has changed, so that the next tick works its second out again.
const outdated watch.Second = 0

// lookUp returns a series, or nil.
func (t *table) lookUp(sensor, field string) *row {
	t.key = record.AppendKey(t.key[:0], sensor, field)
	return t.index.find(t.key, t.rows)
}

func (t *table) keyOf(sensor, field string) record.Key {
	t.key = record.AppendKey(t.key[:0], sensor, field)
	return record.Key(t.key)
}

// add gives a new row its slot.
func (t *table) add(s *row) {
	s.slot = uint32(len(t.rows))
	t.rows = append(t.rows, s)
	t.dueAt = append(t.dueAt, outdated)
	t.index.addLast(t.rows)
	t.room.add(s)
}

// reserve makes room for so many more rows.
func (t *table) reserve(count int) {
	t.rows = slices.Grow(t.rows, count)
	t.dueAt = slices.Grow(t.dueAt, count)
	t.index.rebuild(t.rows, len(t.rows)+count)
}

func (t *table) remove(isUnwanted func(*row) bool) {
	kept := 0
	for slot, s := range t.rows {
		if isUnwanted(s) {
			s.isChanged = false
			continue
		}
		s.slot = uint32(kept)
		t.rows[kept] = s
		t.dueAt[kept] = t.dueAt[slot]
		kept++
	}
	if kept == len(t.rows) {
		return
	}
	clear(t.rows[kept:])
	t.rows = t.rows[:kept]
	t.dueAt = t.dueAt[:kept]
	t.index.rebuild(t.rows, kept)
	t.directory = nil
	t.room.recount(t.rows)
}

// willChange must come before any change of a row, since both its checkpoint and its second follow from it.
func (t *table) willChange(s *row) {
	t.dueAt[s.slot] = outdated
	if s.isUnsaved {
		t.snapshot.encode(s)
	}
	if !s.isChanged {
		s.isChanged = true
		t.changed = append(t.changed, s)
	}
}
