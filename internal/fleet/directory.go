package fleet

import (
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"fleetfilter/internal/record"
)

// directory is the keys of a table's first rows, in order. It is made when a pattern is first searched for, and is
// dropped when rows are removed. Other goroutines sort and read it, so that a search holds up no message.
type directory struct {
	mu    sync.Mutex
	keys  []record.Key
	count atomic.Int64 // of the keys, for the table's goroutine, which must not wait for the lock
}

// Search finds series by a pattern, among those that the fleet had when it began. Any goroutine may use it.
type Search struct {
	directory *directory
	known     int          // the rows that the directory had then
	added     []record.Key // the keys of the rest
}

// BeginSearch costs only as much as series have been added since the last one.
func (f *Fleet) BeginSearch() Search {
	t := &f.table
	if t.directory == nil {
		t.directory = new(directory)
	}
	search := Search{directory: t.directory, known: int(t.directory.count.Load())}
	search.added = make([]record.Key, 0, len(t.rows)-search.known)
	for _, s := range t.rows[search.known:] {
		search.added = append(search.added, s.key())
	}
	return search
}

// Keys returns, in order, up to so many keys that come after one and whose names match. Call it once.
func (s Search) Keys(pattern string, after record.Key, most int) (found []record.Key) {
	d := s.directory
	d.mu.Lock()
	defer d.mu.Unlock()
	addedByOthers := min(len(d.keys)-s.known, len(s.added))
	d.insert(s.added[addedByOthers:])
	for _, prefix := range prefixesOf(pattern) {
		first, _ := slices.BinarySearch(d.keys, max(prefix, after))
		for _, key := range d.keys[first:] {
			if len(found) == most || !strings.HasPrefix(string(key), string(prefix)) {
				break
			}
			if key != after && record.Match(pattern, key.Name().String()) {
				found = append(found, key)
			}
		}
	}
	return found
}

// insert merges from the back, so that each key moves at most once.
func (d *directory) insert(added []record.Key) {
	slices.Sort(added)
	unmoved := len(d.keys)
	d.keys = append(d.keys, added...)
	for i, key := range slices.Backward(added) {
		place, _ := slices.BinarySearch(d.keys[:unmoved], key)
		copy(d.keys[place+i+1:], d.keys[place:unmoved])
		d.keys[place+i] = key
		unmoved = place
	}
	d.count.Store(int64(len(d.keys)))
}

// prefixesOf returns, in order, what the key of a matching series can start with. Its sensor may end at any dot
// before the pattern's first wildcard, or later.
func prefixesOf(pattern string) []record.Key {
	var literal strings.Builder
	for token := range strings.SplitAfterSeq(pattern, ".") {
		if token == "*" || token == "*." || token == ">" {
			break
		}
		literal.WriteString(token)
	}
	return append([]record.Key{record.Key(literal.String())}, record.KeysWithField(literal.String())...)
}
