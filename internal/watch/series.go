package watch

import (
	"slices"
	"time"

	"fleetfilter/internal/record"
)

// Series is what the watcher knows of one series. The fleet holds it, and stores it.
type Series struct {
	Key     record.Key
	Profile *Profile
	// SeenAt is the broker's time of the last reading.
	SeenAt int64
	vitals
	rare *rare // nil for most series
}

// rare is what only a series that is in trouble has to remember.
type rare struct {
	alerts []alertState
	aside  string // the members that a fusion has set aside, as its last event named them
}

func (s *Series) needRare() *rare {
	if s.rare == nil {
		s.rare = &rare{}
	}
	return s.rare
}

// Profile is what the rules say about a series' events. Many series share one.
type Profile struct {
	Alerts []*Alert
	Traits
}

// Traits is all of a profile but its alerts.
type Traits struct {
	Interval  time.Duration // between the series' messages, or 0 if that is learned
	Muted     Kinds
	IsOff     bool // The series gives no events here.
	IsDerived bool // A group gives it.
	IsExact   bool // The rules say that it is a state or a counter, which has no noise.
}

func (p *Profile) alertNamed(name string) *Alert {
	place := slices.IndexFunc(p.Alerts, func(a *Alert) bool { return a.Name == name })
	if place < 0 {
		return nil
	}
	return p.Alerts[place]
}

// firingKinds returns the kind of each event that is firing.
func (s *Series) firingKinds() (kinds []string) {
	for _, k := range builtIn {
		if s.firing.has(k) {
			kinds = append(kinds, k.name)
		}
	}
	for _, a := range s.alerts() {
		if a.isFiring {
			kinds = append(kinds, a.name)
		}
	}
	return kinds
}

// FiringAlerts yields the name and the detail of each alert that is firing.
func (s *Series) FiringAlerts(yield func(kind, detail string) bool) {
	for _, a := range s.alerts() {
		if a.isFiring && !yield(a.name, s.Profile.alertNamed(a.name).describe(a.isAbove)) {
			return
		}
	}
}

// FiringBuiltIns is FiringAlerts for the built-in kinds.
func (s *Series) FiringBuiltIns(yield func(kind, detail string) bool) {
	for _, k := range builtIn {
		if s.firing.has(k) && !yield(k.name, k.describe(s)) {
			return
		}
	}
}

// IsFiring reports whether the alert of this name is.
func (s *Series) IsFiring(alert string) bool {
	return slices.ContainsFunc(s.alerts(), func(a alertState) bool { return a.isFiring && a.name == alert })
}
