package fleet

import (
	"fleetfilter/internal/group"
	"fleetfilter/internal/rules"
)

// MaxSeries is there to bound memory. So a group counts as its series, or by the size of its state if that is more.

// bytesPerSeries is about what a series takes under the default model.
const bytesPerSeries = 1000

// room is what a fleet's groups count for beyond their series.
type room struct {
	surplus     int                  // of all groups together
	surplusOf   map[*rules.Group]int // for one sensor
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

// add counts a series, if it is the one that holds its group's state.
func (r *room) add(s *row) {
	if g := s.Rule.Group; g != nil && s.Rule == &g.Series[0] {
		r.surplus += r.surplusFor(g)
	}
}

// recount is for when series have gone, or have other rules.
func (r *room) recount(all []*row) {
	r.surplus = 0
	clear(r.surplusOf)
	for _, s := range all {
		r.add(s)
	}
}

func (f *Fleet) hasRoomFor(weight int) bool {
	limit := f.settings.Limits.MaxSeries
	return limit == 0 || len(f.all)+f.room.surplus+weight <= limit
}

func (f *Fleet) hasRoomForGroup(g *rules.Group) bool {
	weight := len(g.Series) + f.room.surplusFor(g)
	if f.hasRoomFor(weight) {
		return true
	}
	f.room.lastRefused = weight
	return false
}

// IsFull reports whether the fleet has no room for a new series, or for a group like the last one that it refused.
func (f *Fleet) IsFull() bool { return !f.hasRoomFor(max(f.room.lastRefused, 1)) }
