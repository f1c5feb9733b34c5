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

// SinkUnit stands for the sink among partition numbers.
const SinkUnit = -1

// Roster is the workers and their leases. It is one document, changed by
// compare-and-set, so no unit has two holders. Leases only spread the work:
// markers and tokens keep it safe.
type Roster struct {
	Workers map[string]Worker `json:"workers"`
	Leases  map[int]string    `json:"leases"` // by unit: a partition, or SinkUnit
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
func (r *Roster) plan(partitions int) map[int]string {
	plan := map[int]string{}
	held := map[string]int{}
	planned := map[string]int{}
	for _, id := range r.Leases {
		held[id]++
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
	units := partitions + len(plan)
	planned[plan[SinkUnit]]++
	room := func(id string) bool {
		i := slices.Index(ids, id)
		return i >= 0 && planned[id] < (units+len(ids)-1-i)/len(ids)
	}
	for n := range partitions {
		if id := r.Leases[n]; room(id) {
			plan[n] = id
			planned[id]++
		}
	}
	for n := range partitions {
		if i := slices.IndexFunc(ids, room); plan[n] == "" && i >= 0 {
			plan[n] = ids[i]
			planned[ids[i]]++
		}
	}
	return plan
}

// takeShare takes the free leases that the plan gives to me, and lets go of others
// once they no longer run. It returns the units that I should run.
func (r *Roster) takeShare(me string, partitions int, running func(unit int) bool) (mine []int, changed bool) {
	plan := r.plan(partitions)
	for unit := SinkUnit; unit < partitions; unit++ {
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
