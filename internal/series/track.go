package series

import (
	"math"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// Track is a filter, and how far it has got.
type Track struct {
	Filter    kalman.Filter
	AppliedTS int64 // the filter's own time
	LastTS    int64 // of the last reading that it was given
	LastValue float64
}

func newTrack(rule *rules.Rule) Track {
	return Track{Filter: rule.Model.New(), AppliedTS: Never, LastTS: Never}
}

func (t *Track) isRepeatedBy(in *record.Reading) bool {
	isSameValue := in.Value == t.LastValue || math.IsNaN(in.Value) && math.IsNaN(t.LastValue)
	return in.TS == t.LastTS && isSameValue && in.Clock == record.DeviceClock
}

// apply gives a reading to the filter, as of a time.
func (t *Track) apply(
	in *record.Reading, at int64, rule *rules.Rule, scalar *kalman.Scalar,
) (kalman.Output, record.Status) {
	t.LastTS = in.TS
	t.LastValue = in.Value
	var dt float64
	if at > t.AppliedTS {
		dt = secondsSince(t.AppliedTS, at)
	}
	if rule.IsMissing(in.Value) {
		return scalar.Predict(t.Filter, dt), record.Missing
	}
	step, verdict := scalar.Update(t.Filter, dt, in.Value, in.OwnVariance())
	if verdict == kalman.Outlier {
		return step, record.Outlier
	}
	t.AppliedTS = at
	if verdict == kalman.Reset {
		return step, record.Reset
	}
	return step, record.OK
}
