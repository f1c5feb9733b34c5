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
	live    docket
	backlog *backlog

	// These are about the members of a fusion.
	aside                string // those that are set aside, as its last event named them
	asideNames, drifting []string
}

func (s *Series) dropRareIfEmpty() {
	r := s.rare
	if r != nil && len(r.live.excursions) == 0 && r.backlog == nil && r.aside == "" && len(r.drifting) == 0 {
		s.rare = nil
	}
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
	Interval    time.Duration // between the series' messages, or 0 if that is learned
	Muted       Kinds
	IsOff       bool // The series gives no events here.
	IsUpgrading bool // Its state must fit format version 2, so alerts go only by the estimate, and only at a reading.
	IsDerived   bool // A group gives it.
	IsExact     bool // The rules say that it is a state or a counter, which has no noise.
}

func (p *Profile) alertNamed(name string) *Alert {
	place := slices.IndexFunc(p.Alerts, func(a *Alert) bool { return a.Name == name })
	if place < 0 {
		return nil
	}
	return p.Alerts[place]
}

// dockets yields those that the series has.
func (s *Series) dockets(yield func(*docket) bool) {
	if s.rare != nil && yield(&s.rare.live) && s.rare.backlog != nil {
		yield(&s.rare.backlog.docket)
	}
}

func (s *Series) allFiring() (all []firing) {
	for _, k := range builtIn {
		if s.firing.has(k) {
			all = append(all, firing{kind: k.name})
		}
	}
	for d := range s.dockets {
		for _, e := range d.excursions {
			if e.isFiring {
				all = append(all, firing{e.name + d.suffix, e.labels})
			}
		}
	}
	return all
}

// Active is an event that is firing.
type Active struct {
	Kind, Detail string
	Labels       record.Labels
}

// FiringAlerts yields each alert that is firing.
func (s *Series) FiringAlerts(yield func(Active) bool) {
	for d := range s.dockets {
		for _, e := range d.excursions {
			if e.isFiring && !yield(Active{e.name + d.suffix, e.describe(s.Profile.alertNamed(e.name)), e.labels}) {
				return
			}
		}
	}
}

// FiringBuiltIns is FiringAlerts for the built-in kinds.
func (s *Series) FiringBuiltIns(yield func(Active) bool) {
	for _, k := range builtIn {
		if s.firing.has(k) && !yield(Active{Kind: k.name, Detail: k.describe(s)}) {
			return
		}
	}
}

// IsFiring reports whether the alert of this name is, for the live readings.
func (s *Series) IsFiring(alert string) bool {
	return slices.ContainsFunc(s.excursions(), func(e excursion) bool { return e.isFiring && e.name == alert })
}
