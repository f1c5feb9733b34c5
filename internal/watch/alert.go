package watch

import (
	"fmt"
	"math"
	"slices"
	"time"

	"fleetfilter/internal/record"
)

// Alert is a limit on a series' estimate.
type Alert struct {
	Name         string
	Above, Below float64 // infinite where there is none
	Margin       float64 // the standard deviations by which the estimate must pass a limit
	For          time.Duration
}

// alertState is an alert whose limit a series has passed. A series that is within its limits has none.
type alertState struct {
	name     string
	since    int64 // the time of the first reading beyond the limit
	isAbove  bool
	isFiring bool
}

func (s *Series) alerts() []alertState {
	if s.rare == nil {
		return nil
	}
	return s.rare.alerts
}

// judgeAlert fires once the whole margin has been beyond a limit for long enough, and resolves once all of it is back.
// While the margin straddles the limit, a firing alert stays so. That is what keeps noise from making it chatter.
func (w *Watcher) judgeAlert(s *Series, alert *Alert, r *record.Result) {
	margin := alert.Margin * math.Sqrt(r.Variance)
	low, high := r.Estimate-margin, r.Estimate+margin
	isAbove := low > alert.Above
	isBeyond := isAbove || high < alert.Below
	// A switch takes its reading as it is, so one that reads just the limit is back, however small its margin.
	isAtLimit := r.Gain == 1 && (r.Estimate == alert.Above || r.Estimate == alert.Below)
	isBack := isAtLimit || high <= alert.Above && low >= alert.Below
	i := slices.IndexFunc(s.alerts(), func(a alertState) bool { return a.name == alert.Name })
	if i < 0 && !isBeyond {
		return
	}
	rare := s.needRare()
	if i < 0 {
		i = len(rare.alerts)
		rare.alerts = append(rare.alerts, alertState{name: alert.Name, since: r.TS, isAbove: isAbove})
	}
	state := &rare.alerts[i]
	switch {
	case state.isFiring && isBack:
		w.announce(s, alert.Name, false, "the estimate is back within its limits", r)
		rare.alerts = slices.Delete(rare.alerts, i, i+1)
	case state.isFiring:
	case !isBeyond:
		rare.alerts = slices.Delete(rare.alerts, i, i+1)
	default:
		if isAbove != state.isAbove || r.TS < state.since {
			*state = alertState{name: alert.Name, since: r.TS, isAbove: isAbove}
		}
		state.isFiring = uint64(r.TS-state.since) >= uint64(alert.For)
		if state.isFiring {
			w.announce(s, alert.Name, true, alert.describe(isAbove), r)
		}
	}
}

func (a *Alert) describe(isAbove bool) string {
	// New rules may have taken away the limit that it passed.
	if isAbove && !math.IsInf(a.Above, 0) || math.IsInf(a.Below, 0) {
		return fmt.Sprintf("the estimate is above %s", record.AppendNumber(nil, a.Above))
	}
	return fmt.Sprintf("the estimate is below %s", record.AppendNumber(nil, a.Below))
}
