package watch

import (
	"math"

	"fleetfilter/internal/record"
)

var mixed = &kind{
	name:    "mixed",
	gravity: 10,
	describe: func(*Series) string {
		return "several devices or quantities share this name, and the others have series of their own"
	},
	resolved: "the series has started afresh",
}

// IsKnownAsMixed reports whether SeeMixed would change nothing.
func (s *Series) IsKnownAsMixed() bool { return s.Profile.IsOff || s.firing.has(mixed) }

// SeeMixed takes a reading that has come under a name which several devices share.
func (w *Watcher) SeeMixed(s *Series, in *record.Reading) {
	if !s.Profile.IsOff {
		w.set(s, mixed, true, &record.Result{TS: in.TS, Value: in.Value, Estimate: math.NaN()})
	}
}
