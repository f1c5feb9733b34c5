package fleet

import (
	"fleetfilter/internal/group"
	"fleetfilter/internal/rules"
)

// bytesPerSeries is about what a series takes under the default model.
const bytesPerSeries = 1000

// room is what a table counts for against MaxSeries. That limit is there to bound memory.
// So a group counts as its series, or by the size of its state if that is more.
type room struct {
	used        int
	surplusOf   map[*rules.Group]int // what a group of one sensor counts for beyond its series
	lastRefused int                  // the weight of the last group that did not fit; no record depends on it
}

func (r *room) surplusFor(g *rules.Group) int {
	surplus, isKnown := r.surplusOf[g]
	if !isKnown {
		surplus = max(group.StateBytes(g.Model)/bytesPerSeries-len(g.Series), 0)
		if r.surplusOf == nil {
			r.surplusOf = map[*rules.Group]int{}
		}
		r.surplusOf[g] = surplus
	}
	return surplus
}

func (r *room) add(s *row) {
	r.used++
	if s.Rule.HoldsGroupState() {
		r.used += r.surplusFor(s.Rule.Group)
	}
}

// recount is for when series have gone, or have other rules.
func (r *room) recount(rows []*row) {
	r.used = 0
	clear(r.surplusOf)
	for _, s := range rows {
		r.add(s)
	}
}

func (r *room) hasRoomFor(weight, limit int) bool { return limit == 0 || r.used+weight <= limit }

func (r *room) hasRoomForGroup(g *rules.Group, limit int) bool {
	weight := len(g.Series) + r.surplusFor(g)
	if r.hasRoomFor(weight, limit) {
		return true
	}
	r.lastRefused = weight
	return false
}

func (r *room) isFull(limit int) bool { return !r.hasRoomFor(max(r.lastRefused, 1), limit) }
