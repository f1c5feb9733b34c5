package watch

import (
	"slices"

	"fleetfilter/internal/record"
)

var drift = &kind{
	name:     "drift",
	isNew:    true,
	gravity:  45,
	describe: func(s *Series) string { return "drifting away from the others: " + listOf(s.rare.drifting) },
	resolved: "no member drifts any more",
}

// SeeDrift takes the series of a fusion's members whose offsets have drifted. R is its latest result.
func (w *Watcher) SeeDrift(s *Series, drifting []string, r *record.Result) {
	if s.Profile.IsOff || s.rare == nil && len(drifting) == 0 {
		return
	}
	rare := s.needRare()
	if len(drifting) > 0 && len(without(drifting, rare.drifting)) > 0 {
		w.setWith(s, drift, false, "another member drifts", r)
	}
	rare.drifting = slices.Clone(drifting)
	w.set(s, drift, len(drifting) > 0, r)
}
