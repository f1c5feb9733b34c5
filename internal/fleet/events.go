package fleet

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"

	"fleetfilter/internal/record"
)

// An event is a change in what is firing for a series. The flags of the list, the metrics and the records all
// come from that one state, which is part of the checkpoint.

// builtIn is a place in record.BuiltInEvents.
type builtIn uint8

const (
	silent builtIn = iota
	stuck
	outliers
	mixed
	memberAside
)

func (k builtIn) String() string { return record.BuiltInEvents[k] }

// builtIns is a set of them.
type builtIns uint8

func (set builtIns) has(k builtIn) bool { return set&(1<<k) != 0 }

// firingKinds returns the kind of each event that is firing.
func (s *row) firingKinds() (kinds []string) {
	for k, name := range record.BuiltInEvents {
		if s.firing.has(builtIn(k)) {
			kinds = append(kinds, name)
		}
	}
	for _, a := range s.alerts() {
		if a.isFiring {
			kinds = append(kinds, a.name)
		}
	}
	return kinds
}

// Firing returns the number of events that are firing, by kind. The caller must not change it.
func (f *Fleet) Firing() map[string]int { return f.firingCounts }

func (f *Fleet) countFiring(kind string, change int) {
	f.firingCounts[kind] += change
	if f.firingCounts[kind] == 0 {
		delete(f.firingCounts, kind)
	}
}

func (f *Fleet) isWatching(s *row) bool { return f.settings.HasEvents && f.Role.gives(s.Rule.Group) }

// watchResult finds the events that a result begins or ends.
func (f *Fleet) watchResult(s *row, r *record.Result) {
	f.hear(s, r)
	if r.Status == record.Late || r.Status == record.Duplicate {
		return
	}
	if s.Rule.Group == nil {
		f.set(s, stuck, s.isStuck(), r)
	}
	f.set(s, outliers, s.hasOutliers(), r)
	if r.Status.Applied() {
		f.watchAlerts(s, r)
	}
}

// set announces a built-in event if its state changes. R is the result that shows the change.
func (f *Fleet) set(s *row, k builtIn, isFiring bool, r *record.Result) {
	if isFiring == s.firing.has(k) || f.profileOf(s).muted.has(k) {
		return
	}
	s.firing ^= 1 << k
	detail := resolvedDetails[k]
	if isFiring {
		detail = f.firingDetail(s, k)
	}
	f.announce(s, k.String(), isFiring, detail, r)
}

var resolvedDetails = [...]string{
	silent: "a reading has come", stuck: "the value changes again", outliers: "outliers are rare again",
	mixed: "the series has started afresh", memberAside: "the members that were set aside have changed",
}

func (f *Fleet) firingDetail(s *row, k builtIn) string {
	switch k {
	case silent:
		return fmt.Sprintf("nothing has come since %s", record.AppendTime(nil, s.seen-s.seen%1e9))
	case stuck:
		return fmt.Sprintf("one value has come %d times in a row", int(s.repeats)+1)
	case outliers:
		return fmt.Sprintf("%.0f%% of the recent readings are outliers", 100*s.outlierShare)
	case mixed:
		return "several devices or quantities share this name, and the others have series of their own"
	}
	return "set aside: " + s.extras.group.aside
}

// announce queues an event, which goes out after the message's results.
func (f *Fleet) announce(s *row, kind string, isFiring bool, detail string, r *record.Result) {
	f.announceEndings(s.key) // What an earlier series of this name left firing must end first.
	if isFiring {
		f.countFiring(kind, 1)
	} else {
		f.countFiring(kind, -1)
	}
	f.events = append(f.events, newEvent(s.key, kind, isFiring, detail, r))
}

func newEvent(key, kind string, isFiring bool, detail string, r *record.Result) record.Event {
	e := record.Event{
		Kind: kind, IsFiring: isFiring, Detail: detail, TS: r.TS, Value: finite(r.Value), Estimate: finite(r.Estimate),
	}
	e.Sensor, e.Field, _ = strings.Cut(key, separator)
	return e
}

// standing returns a series as it stands, for an event that none of its readings gives.
func (f *Fleet) standing(s *row) *record.Result {
	return &record.Result{TS: f.clock.Now, Value: s.LastValue, Estimate: f.scalar.Current(s.Filter).Estimate}
}

// Forget, FORGET_AFTER and a change of rules can take away what is firing, but only a message can give a record.
// So such events wait as endings, which the next ticks resolve.

// end moves some of a series' firing events to the endings.
func (f *Fleet) end(key string, kinds []string) {
	for _, kind := range kinds {
		f.countFiring(kind, -1)
		f.endings[key] = append(f.endings[key], kind)
		f.haveEndingsChanged = true
	}
}

// HasEndings reports whether any wait.
func (f *Fleet) HasEndings() bool { return len(f.endings) > 0 }

func (f *Fleet) announceEndings(key string) {
	const detail = "the series was forgotten, or its rules have changed"
	nothing := &record.Result{TS: f.clock.Now, Value: math.NaN(), Estimate: math.NaN()}
	for _, kind := range f.endings[key] {
		f.events = append(f.events, newEvent(key, kind, false, detail, nothing))
		f.haveEndingsChanged = true
	}
	delete(f.endings, key)
}

// announceSomeEndings takes those of so many series, in the order of their names.
func (f *Fleet) announceSomeEndings(most int) {
	keys := slices.Sorted(maps.Keys(f.endings))
	for _, key := range keys[:min(len(keys), most)] {
		f.announceEndings(key)
	}
}

// Active is an event that is firing.
type Active struct {
	Name
	Kind   string `json:"kind"`
	Detail string `json:"detail"`
}

// rank puts alerts before built-in events, which may be far more.
func (a *Active) rank() int { return slices.Index(record.BuiltInEvents[:], a.Kind) }

// active returns at most so many of the events that are firing, alerts first.
func (f *Fleet) active(most int) (list []Active) {
	if len(f.firingCounts) == 0 {
		return list
	}
	var others []Active
	for _, s := range f.all {
		var name Name
		if s.firing != 0 || s.extras != nil {
			name.Sensor, name.Field = s.names()
		}
		for _, a := range s.alerts() {
			if a.isFiring && len(list) < most {
				list = append(list, Active{name, a.name, describeLimit(f.profileOf(s).alertNamed(a.name), a.isAbove)})
			}
		}
		for k := range builtIn(len(record.BuiltInEvents)) {
			if s.firing.has(k) && len(others) < most {
				others = append(others, Active{name, k.String(), f.firingDetail(s, k)})
			}
		}
	}
	return append(list, others[:min(len(others), most-len(list))]...)
}

// watchMembers finds the members of a fusion that have been set aside, or taken back. R is its latest result.
func (f *Fleet) watchMembers(s *row, r *record.Result) {
	const longestDetail = 1024
	judge := s.judge()
	if judge == nil {
		return
	}
	var aside []string
	f.judged = judge.AppendMembers(f.judged[:0], &f.groupStep.Step)
	for i, m := range f.judged {
		if m.State.IsSetAside() {
			name := memberName(s.Rule.Group, r.Sensor, i)
			aside = append(aside, record.SeriesName(name.Sensor, name.Field))
		}
	}
	names := record.Cut(strings.Join(aside, ", "), longestDetail)
	if g := s.extras.group; names != g.aside {
		f.set(s, memberAside, false, r)
		g.aside = names
	}
	f.set(s, memberAside, names != "", r)
}
