package watch

import (
	"fmt"
	"math"
	"time"

	"fleetfilter/internal/record"
)

// Alert is a limit on a series.
type Alert struct {
	Name          string
	Above, Below  float64 // infinite where there is none
	Margin        float64 // the standard deviations by which the estimate must pass a limit
	For, ClearFor time.Duration
	JudgesValues  bool // It takes each reading as it is, in the place of the estimate.
	Labels        record.Labels
}

// sample is a reading as an alert judges it.
type sample struct {
	record.Result
	isApplied      bool    // The estimate has taken it in.
	isOnlyEstimate bool    // Its value has no say, since a worker of the release before must come to the same events.
	noise          float64 // its variance, or NaN if it cannot overrule the estimate
	usualWait      int64   // between the series' readings, or 0 while that is not known
}

// side is where something lies, seen from an alert's limits.
type side uint8

const (
	beyond  side = iota
	astride      // It may be on either side.
	within
)

// sideOfEstimate counts an estimate as beyond or within only if its whole margin is.
// What lies between changes nothing for an alert that is firing, which keeps noise from making it chatter.
func (a *Alert) sideOfEstimate(r *sample) (where side, isAbove bool) {
	estimate, margin := r.Estimate, a.Margin*math.Sqrt(r.Variance)
	// A switch takes its reading as it is, so one that reads just the limit is back, however small its margin.
	isAtLimit := r.Gain == 1 && (estimate == a.Above || estimate == a.Below)
	if isAtLimit {
		margin = 0
	}
	if a.JudgesValues && !math.IsNaN(r.Value) {
		estimate, margin = r.Value, 0
	}
	low, high := estimate-margin, estimate+margin
	switch {
	case low > a.Above || high < a.Below:
		return beyond, low > a.Above
	case high <= a.Above && low >= a.Below:
		return within, false
	}
	return astride, false
}

func (a *Alert) hasLimitsOf(other *Alert) bool {
	return a.Above == other.Above && a.Below == other.Below && a.Margin == other.Margin &&
		a.JudgesValues == other.JudgesValues
}

func (a *Alert) isPassedBy(value float64) bool { return value > a.Above || value < a.Below }

// isClearlyPassedBy reports whether a reading lies beyond a limit by more than its noise explains.
func (a *Alert) isClearlyPassedBy(r *sample) bool {
	// Every reading gets this test, so one that noise passes once in twenty would soon overrule a sound estimate.
	const leastMargin = 3
	if a.JudgesValues || !a.isPassedBy(r.Value) {
		return false
	}
	margin := max(a.Margin, leastMargin) * math.Sqrt(r.noise)
	return r.Value-margin > a.Above || r.Value+margin < a.Below
}

func (a *Alert) describe(isAbove, byReadings bool) string {
	what := "the estimate is"
	if byReadings || a.JudgesValues {
		what = "the readings are"
	}
	// New rules may have taken away the limit that it passed.
	if isAbove && !math.IsInf(a.Above, 0) || math.IsInf(a.Below, 0) {
		return fmt.Sprintf("%s above %s", what, record.AppendNumber(nil, a.Above))
	}
	return fmt.Sprintf("%s below %s", what, record.AppendNumber(nil, a.Below))
}

// never is a time that does not come.
const never = math.MaxInt64

// after adds a wait to a time, without overflow.
func after(ts int64, wait time.Duration) int64 {
	if ts > never-int64(wait) {
		return never
	}
	return ts + int64(wait)
}
