package fleet

import (
	"fmt"
	"math"
	"slices"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// alertState is an alert whose limit a series has passed. A series that is within its limits has none.
type alertState struct {
	name     string
	since    int64 // the time of the first reading beyond the limit
	isAbove  bool
	isFiring bool
}

func (s *row) alerts() []alertState {
	if s.extras == nil {
		return nil
	}
	return s.extras.alerts
}

// watchAlerts takes a result whose reading was applied.
func (f *Fleet) watchAlerts(s *row, r *record.Result) {
	for _, alert := range f.profileOf(s).alerts {
		f.watchAlert(s, alert, r)
	}
}

// watchAlert fires once the whole margin has been beyond a limit for long enough, and resolves once all of it is back.
// While the margin straddles the limit, a firing alert stays so. That is what keeps noise from making it chatter.
func (f *Fleet) watchAlert(s *row, alert *rules.Alert, r *record.Result) {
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
	if i < 0 {
		i = len(s.more().alerts)
		s.extras.alerts = append(s.extras.alerts, alertState{name: alert.Name, since: r.TS, isAbove: isAbove})
	}
	state := &s.extras.alerts[i]
	switch {
	case state.isFiring && isBack:
		f.announce(s, alert.Name, false, "the estimate is back within its limits", r)
		s.extras.alerts = slices.Delete(s.extras.alerts, i, i+1)
	case state.isFiring:
	case !isBeyond:
		s.extras.alerts = slices.Delete(s.extras.alerts, i, i+1)
	default:
		if isAbove != state.isAbove || r.TS < state.since {
			*state = alertState{name: alert.Name, since: r.TS, isAbove: isAbove}
		}
		state.isFiring = uint64(r.TS-state.since) >= uint64(alert.For)
		if state.isFiring {
			f.announce(s, alert.Name, true, describeLimit(alert, isAbove), r)
		}
	}
}

func describeLimit(alert *rules.Alert, isAbove bool) string {
	// New rules may have taken away the limit that it passed.
	if isAbove && !math.IsInf(alert.Above, 0) || math.IsInf(alert.Below, 0) {
		return fmt.Sprintf("the estimate is above %s", record.AppendNumber(nil, alert.Above))
	}
	return fmt.Sprintf("the estimate is below %s", record.AppendNumber(nil, alert.Below))
}

func (e *extras) transferAlerts(c *binio.Codec) {
	count := uint16(len(e.alerts))
	c.Uint16(&count)
	if c.Reading {
		e.alerts = make([]alertState, min(int(count), len(c.Buf)))
	}
	for i := range e.alerts {
		a := &e.alerts[i]
		c.String(&a.name)
		c.Int64(&a.since)
		c.Bool(&a.isAbove, &a.isFiring)
	}
}

// Limit is an alert as it applies to one series.
type Limit struct {
	Name     string        `json:"name"`
	Above    record.Number `json:"above"`
	Below    record.Number `json:"below"`
	IsFiring bool          `json:"firing"`
}

func (f *Fleet) limitsOf(s *row) (limits []Limit) {
	firing := s.firingKinds()
	for _, a := range f.profileOf(s).alerts {
		limits = append(limits, Limit{
			Name: a.Name, Above: record.Number(a.Above), Below: record.Number(a.Below),
			IsFiring: slices.Contains(firing, a.Name),
		})
	}
	return limits
}
