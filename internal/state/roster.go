package state

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"fleetfilter/internal/broker"
)

// SinkUnit stands for the sink among the numbers of the units.
const SinkUnit = -1

// Units is what there is to lease besides the sink: the partitions, or with several shards those, each with its sink.
type Units struct {
	Count     int
	AreShards bool
}

// UnitsOf returns those of a generation, in a pipeline with so many partitions.
func UnitsOf(g broker.Generation, partitions int) Units {
	if g.IsSharded() {
		return Units{Count: g.Shards, AreShards: true}
	}
	return Units{Count: partitions}
}

// UnitOf returns the unit whose holder runs a partition. The two after the last partition go with the first.
func (u Units) UnitOf(partition, partitions int) int {
	if partition >= partitions {
		return 0
	}
	return partition % u.Count
}

// Roster is the workers and their leases. It is one document, changed by
// compare-and-set, so no unit has two holders. Leases only spread the work:
// markers and tokens keep it safe.
type Roster struct {
	Workers map[string]Worker `json:"workers"`
	Leases  map[int]string    `json:"leases"` // by unit: a partition, a shard, or SinkUnit
	Writer  string            `json:"writer"` // who wrote this revision
}

// stamp dates the last writer's entry, since only a reader learns a write's broker time.
func (r *Roster) stamp(rev Revision) {
	if w, ok := r.Workers[r.Writer]; ok {
		w.Seen = rev.Time
		r.Workers[r.Writer] = w
	}
}

// Worker is what a worker last said of itself.
type Worker struct {
	Seen time.Time `json:"seen"` // by the broker's clock, so workers' clocks do not matter
	// Version is the newest version of a pipeline that it can run. The first release says none.
	Version  int      `json:"version,omitempty"`
	CanSink  bool     `json:"can_sink"`
	NoSink   bool     `json:"no_sink"` // by choice
	Rules    string   `json:"rules"`
	Series   int      `json:"series"`
	Rate     float64  `json:"rate"` // results a second
	Lag      uint64   `json:"lag"`
	Problems []string `json:"problems,omitempty"`
	Warnings []string `json:"warnings,omitempty"`
	Links    []string `json:"links,omitempty"` // its connections to the outside that work
	HasMQTT  bool     `json:"mqtt,omitempty"`  // It has MQTT_URL.
	// Receivers has the seconds by which each receiver that it feeds is behind.
	Receivers map[string]float64 `json:"receivers,omitempty"`
	// ShardLags has the part of Lag that is in each shard, if there are several.
	ShardLags map[int]uint64 `json:"shard_lags,omitempty"`
	// LetGoAt is the revision of a layout under which it has let go of all partitions, so that they can move.
	LetGoAt int `json:"let_go_at,omitempty"`
}

// SinkUnitOf returns the unit whose holder runs the sink of a shard. That is the shard itself if its holder can,
// since that one has the shortcut. The holder of SinkUnit runs all others, and those of retired generations.
func (r *Roster) SinkUnitOf(shard broker.Shard, layout broker.Layout) int {
	if !shard.IsSharded() || !shard.Is(layout.Current) {
		return SinkUnit
	}
	unit := shard.Number % shard.Shards // The groups' shard goes with the first.
	holder := r.Workers[r.Leases[unit]]
	isCutOff := !holder.CanSink && len(holder.Problems) > 0 // With no problem, it is just about to reach ClickHouse.
	if holder.NoSink || isCutOff {
		return SinkUnit
	}
	return unit
}

// RulesDiffer describes a disagreement about the rules, or is empty.
func (r *Roster) RulesDiffer() string {
	hashes := map[string]bool{}
	for _, w := range r.Workers {
		hashes[w.Rules] = true
	}
	if len(hashes) < 2 {
		return ""
	}
	return "workers have different rules files (" + strings.Join(slices.Sorted(maps.Keys(hashes)),
		", ") + "); each partition follows its owner's"
}

// OldestVersion returns the newest version of a pipeline that all workers can run.
func (r *Roster) OldestVersion() int {
	oldest := broker.ShapeVersion
	for _, w := range r.Workers {
		oldest = min(oldest, max(w.Version, firstVersion))
	}
	return oldest
}

// checkReleases names a worker of the first release, which cannot read the checkpoints of today.
func (r *Roster) checkReleases() error {
	for _, id := range slices.Sorted(maps.Keys(r.Workers)) {
		if r.Workers[id].Version == 0 {
			return fmt.Errorf("worker %s is of the first release, beside which this one cannot run; stop it", id)
		}
	}
	return nil
}

func (r *Roster) remove(id string) {
	delete(r.Workers, id)
	maps.DeleteFunc(r.Leases, func(_ int, holder string) bool { return holder == id })
}

// plan returns who should hold each unit: as evenly as can be, and with few moves.
// Every worker computes the same plan from the same roster.
func (r *Roster) plan(units Units) map[int]string {
	plan := map[int]string{}
	held := map[string]int{}
	planned := map[string]int{}
	for unit, id := range r.Leases {
		if unit != SinkUnit || !units.AreShards {
			held[id]++
		}
	}
	// Those who hold the most come first, and get what does not divide evenly.
	ids := slices.SortedFunc(maps.Keys(r.Workers), func(a, b string) int {
		return cmp.Or(held[b]-held[a], cmp.Compare(a, b))
	})
	for _, id := range ids {
		// The sink stays where it is. If it has to move, it goes to the first worker that can run it.
		_, isPlanned := plan[SinkUnit]
		if r.Workers[id].CanSink && (!isPlanned || r.Leases[SinkUnit] == id) {
			plan[SinkUnit] = id
		}
	}
	work := units.Count
	if !units.AreShards { // With shards the sinks go with those, and so SinkUnit is next to no work.
		work += len(plan)
		planned[plan[SinkUnit]]++
	}
	room := func(id string) bool {
		i := slices.Index(ids, id)
		return i >= 0 && planned[id] < (work+len(ids)-1-i)/len(ids)
	}
	for n := range units.Count {
		if id := r.Leases[n]; room(id) {
			plan[n] = id
			planned[id]++
		}
	}
	for n := range units.Count {
		if i := slices.IndexFunc(ids, room); plan[n] == "" && i >= 0 {
			plan[n] = ids[i]
			planned[ids[i]]++
		}
	}
	return plan
}

// takeShare takes the free leases that the plan gives to me, and lets go of others
// once they no longer run. It returns the units that I should run.
func (r *Roster) takeShare(me string, units Units, running func(unit int) bool) (mine []int, changed bool) {
	// These are left from a generation with more units.
	maps.DeleteFunc(r.Leases, func(unit int, _ string) bool { return unit >= units.Count })
	plan := r.plan(units)
	for unit := SinkUnit; unit < units.Count; unit++ {
		switch holder := r.Leases[unit]; {
		case plan[unit] == me && (holder == me || holder == ""):
			r.Leases[unit] = me
			mine = append(mine, unit)
			changed = changed || holder == ""
		case holder == me && !running(unit):
			delete(r.Leases, unit)
			changed = true
		}
	}
	return mine, changed
}
