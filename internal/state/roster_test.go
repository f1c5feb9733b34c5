package state

import (
	"fmt"
	"maps"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"fleetfilter/test/seeded"
)

func TestLeasesSpreadEvenlyAndStay(t *testing.T) {
	seeded.Check(t, func(t *rapid.T) {
		partitions := rapid.IntRange(1, 20).Draw(t, "partitions")
		r := Roster{Workers: map[string]Worker{}, Leases: map[int]string{}}
		round := func() (changed bool) {
			for _, id := range rapid.Permutation(slices.Sorted(maps.Keys(r.Workers))).Draw(t, "order") {
				_, moved := r.takeShare(id, Units{Count: partitions}, func(int) bool { return false })
				changed = changed || moved
			}
			return changed
		}
		for range 8 {
			id := fmt.Sprint(rapid.IntRange(0, 6).Draw(t, "worker"))
			if _, there := r.Workers[id]; there {
				r.remove(id)
			} else {
				r.Workers[id] = Worker{CanSink: rapid.Bool().Draw(t, "can sink")}
			}
			for rounds := 0; round(); rounds++ {
				if rounds == 4 {
					t.Fatalf("the leases keep moving: %+v", r)
				}
			}
			shares, units := map[string]int{}, 0
			for id, w := range r.Workers {
				shares[id], units = 0, max(units, partitions)
				if w.CanSink {
					units = partitions + 1
				}
			}
			for _, id := range r.Leases {
				shares[id]++
			}
			counts := slices.Sorted(maps.Values(shares))
			if sink, ok := r.Leases[SinkUnit]; len(r.Leases) != units || ok && !r.Workers[sink].CanSink ||
				units > 0 && counts[len(counts)-1]-counts[0] > 1 {
				t.Fatalf("%+v", r)
			}
		}
	})
}
