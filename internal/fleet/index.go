package fleet

import "hash/maphash"

// index finds a series' slot in table.rows by its key. A map would take about 50 bytes
// for each series, most of them pointers that the garbage collector has to follow. This takes about 10.
type index struct {
	seed maphash.Seed
	// cells holds each slot plus one, at its key's hash or in the next free cell. At most half are in use.
	cells []uint32
	// hints has some further bits of each cell's hash. They spare a look at a wrong row, which is seldom in the cache.
	hints []uint8
}

func hintOf(hash uint64) uint8 { return uint8(hash >> 56) }

func (x *index) find(key []byte, all []*row) *row {
	if len(all) == 0 {
		return nil
	}
	mask := uint64(len(x.cells) - 1)
	hash := maphash.Bytes(x.seed, key)
	for at := hash & mask; x.cells[at] != 0; at = (at + 1) & mask {
		if x.hints[at] != hintOf(hash) {
			continue
		}
		if s := all[x.cells[at]-1]; string(s.key()) == string(key) {
			return s
		}
	}
	return nil
}

// addLast takes in the last series of all, whose key must be new.
func (x *index) addLast(all []*row) {
	if 2*len(all) > len(x.cells) {
		x.rebuild(all, len(all))
	} else {
		x.place(len(all)-1, all)
	}
}

func (x *index) place(slot int, all []*row) {
	mask := uint64(len(x.cells) - 1)
	hash := maphash.String(x.seed, string(all[slot].key()))
	at := hash & mask
	for x.cells[at] != 0 {
		at = (at + 1) & mask
	}
	x.cells[at] = uint32(slot + 1)
	x.hints[at] = hintOf(hash)
}

// rebuild leaves room for so many series in all.
func (x *index) rebuild(all []*row, room int) {
	size := 8
	for size < 2*room {
		size *= 2
	}
	*x = index{seed: maphash.MakeSeed(), cells: make([]uint32, size), hints: make([]uint8, size)}
	for slot := range all {
		x.place(slot, all)
	}
}
