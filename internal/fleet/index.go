package fleet

import "hash/maphash"

// index finds a series' slot in table.rows by its key. A map would take about 50 bytes
// for each series, most of them pointers that the garbage collector has to follow. This takes about 8.
type index struct {
	seed maphash.Seed
	// cells holds each slot plus one, at its key's hash or in the next free cell. At most half are in use.
	cells []uint32
}

func (x *index) find(key []byte, all []*row) *row {
	if len(all) == 0 {
		return nil
	}
	mask := uint64(len(x.cells) - 1)
	for at := maphash.Bytes(x.seed, key); x.cells[at&mask] != 0; at++ {
		if s := all[x.cells[at&mask]-1]; string(s.key()) == string(key) {
			return s
		}
	}
	return nil
}

// addLast takes in the last series of all, whose key must be new.
func (x *index) addLast(all []*row) {
	if 2*len(all) > len(x.cells) {
		x.rebuild(all)
	} else {
		x.place(len(all)-1, all)
	}
}

func (x *index) place(slot int, all []*row) {
	mask := uint64(len(x.cells) - 1)
	at := maphash.String(x.seed, string(all[slot].key()))
	for x.cells[at&mask] != 0 {
		at++
	}
	x.cells[at&mask] = uint32(slot + 1)
}

func (x *index) rebuild(all []*row) {
	size := 8
	for size < 2*len(all) {
		size *= 2
	}
	*x = index{seed: maphash.MakeSeed(), cells: make([]uint32, size)}
	for slot := range all {
		x.place(slot, all)
	}
}
