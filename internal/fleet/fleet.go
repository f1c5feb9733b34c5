// Package fleet is the table of series: a message goes in and records come
// out. It has no I/O and no clock of its own, so a replay gives the same bits.
package fleet

import (
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/group"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/series"
)

// Limits bound a fleet. Zero is no limit.
type Limits struct {
	MaxSeries   int           `json:"max_series"`
	ForgetAfter time.Duration `json:"forget_after"`
}

// Settings is everything besides the input that shapes a fleet's records.
type Settings struct {
	Rules         *rules.Set
	Limits        Limits
	InputSubjects []string
	ListsByPlace  bool // This is the default for inputs whose rule has no `lists`.
	HasEvents     bool
	IgnoresCounts bool // It keeps no counts of Sparkplug nodes, because an older worker could not load them.
}

// Clock is a fleet's sense of time, in broker times.
type Clock struct {
	Now     int64   `json:"now"`    // of the newest message
	Cutoff  int64   `json:"cutoff"` // series last seen before this have been dropped
	Hearing Hearing `json:"hearing,omitzero"`
}

// Fleet holds one partition's series, or a file's. One goroutine uses it.
type Fleet struct {
	// Decoder is made when it is first needed. Fleets that one goroutine uses can share one, and so its memory.
	Decoder *decode.Decoder
	// OnNotice, if set, hears what Sparkplug messages show of their nodes.
	OnNotice func(sparkplug.Notice)
	// These are set before the first message, and then stay.
	Role       Role
	Partition  int
	Partitions int // of the pipeline

	settings Settings
	clock    Clock
	index    index
	all      []*row   // in no order that matters
	silentAt []uint32 // for each of those, the second of listening at which it is silent; a tick reads just this
	changed  []*row   // since the last snapshot began
	snapshot *Snapshot
	key      []byte
	pieces   []byte // of the entry that is being loaded
	scalar   kalman.Scalar
	record   record.Record // the one that Process lends
	batch    batch         // the message that Process is at
	messages uint64        // that it has taken; this tells one from the next, and no result depends on its value

	arrival       series.Arrival // of that message
	renamed       record.Reading
	observations  observations
	derivedSeries []*row // of the group that is taking an observation
	groupStep     groupStep
	judged        []group.Member

	room    room
	births  *sparkplug.Memory
	settled []decode.Item // of a Sparkplug message

	profiles           profiles
	events             []record.Event // of the message
	firingCounts       map[string]int
	endings            map[string][]string // by a series' key, the kinds that are still to be resolved
	haveEndingsChanged bool                // since the last snapshot began
}

// separator joins a sensor and a field in a key. UTF-8 text never holds it.
const separator = "\xff"

// New returns an empty fleet.
func New(settings Settings) *Fleet {
	return &Fleet{
		settings: settings,
		births:   sparkplug.NewMemory(),
		profiles: newProfiles(), firingCounts: map[string]int{}, endings: map[string][]string{},
	}
}

// Len returns the number of series.
func (f *Fleet) Len() int { return len(f.all) }

// Given returns the number of series whose results the fleet gives.
func (f *Fleet) Given() (count int) {
	if f.Role != AcrossSensors {
		return len(f.all)
	}
	for _, s := range f.all {
		if f.Role.gives(s.Rule.Group) {
			count++
		}
	}
	return count
}

// Rules returns the rules that the fleet follows.
func (f *Fleet) Rules() *rules.Set { return f.settings.Rules }

// Advance moves the clock to a message's broker time, and drops silent series
// each time it passes a sixteenth of ForgetAfter.
func (f *Fleet) Advance(received int64) {
	before := f.clock.Now
	f.clock.Now = max(before, received)
	if step := int64(f.settings.Limits.ForgetAfter / 16); step > 0 && before/step != f.clock.Now/step {
		f.clock.Cutoff = max(f.clock.Cutoff, f.clock.Now-int64(f.settings.Limits.ForgetAfter))
		f.dropSilent()
	}
}

func (f *Fleet) dropSilent() {
	f.drop(func(s *row) bool { return s.seen < f.clock.Cutoff })
	f.births.Drop(func(_ string, seen int64) bool { return seen < f.clock.Cutoff })
}

// drop removes series, and has what they leave firing resolved.
func (f *Fleet) drop(unwanted func(*row) bool) {
	f.remove(func(s *row) bool {
		isUnwanted := unwanted(s)
		if isUnwanted {
			f.end(s.key, s.firingKinds())
		}
		return isUnwanted
	})
}

func (f *Fleet) remove(unwanted func(*row) bool) {
	kept := 0
	for slot, s := range f.all {
		if unwanted(s) {
			s.changed = false
			continue
		}
		s.slot = uint32(kept)
		f.all[kept] = s
		f.silentAt[kept] = f.silentAt[slot]
		kept++
	}
	if kept == len(f.all) {
		return
	}
	clear(f.all[kept:])
	f.all = f.all[:kept]
	f.silentAt = f.silentAt[:kept]
	f.index.rebuild(f.all)
	f.room.recount(f.all)
}

// enlist gives a new series its slot.
func (f *Fleet) enlist(s *row) {
	s.slot = uint32(len(f.all))
	f.all = append(f.all, s)
	f.silentAt = append(f.silentAt, outdated)
	f.index.addLast(f.all)
}

// Apply filters a reading of a file into out, all but its origin, and shows it to no
// group. It reports false, and does nothing, if the fleet has no place for the reading's series.
func (f *Fleet) Apply(in *record.Reading, out *record.Result) bool {
	s, _ := f.find(in)
	if s != nil {
		f.arrival = series.Arrival{Source: series.FromFile}
		f.apply(s, in, out)
	}
	return s != nil
}

func (f *Fleet) apply(s *row, in *record.Reading, out *record.Result) {
	previous := s.LastValue
	if f.arrival.Source != series.FromFile && s.IsLate(in.TS, f.arrival.Source) {
		f.arrival.EndsMessage = f.batch.isAtLastOfSeries()
	}
	step, status := s.Take(in, f.arrival, &f.scalar)
	f.observe(s, in, status, previous)
	*out = record.Result{
		Sensor: in.Sensor, Field: in.Field, TS: in.TS, Value: in.Value, Wrap: s.Rule.Model.Wrap(), Status: status,
		Predicted: step.Predicted, Estimate: step.Estimate, Variance: step.Variance, Gain: step.Gain,
	}
}

// lookUp returns a series, or nil, and leaves its key in f.key.
func (f *Fleet) lookUp(sensor, field string) *row {
	f.key = append(append(append(f.key[:0], sensor...), separator...), field...)
	return f.index.find(f.key, f.all)
}

// isForgotten reports whether a series has been silent for so long that it counts as new, though it is not yet dropped.
func (f *Fleet) isForgotten(s *row) bool {
	forgetAfter := int64(f.settings.Limits.ForgetAfter)
	return forgetAfter > 0 && f.clock.Now-s.seen > forgetAfter
}

// find returns the series of a reading, ready to be changed, or else why the reading is rejected.
func (f *Fleet) find(in *record.Reading) (s *row, reason record.Reason) {
	s = f.lookUp(in.Sensor, in.Field)
	switch {
	case s != nil && s.Rule.Group == nil:
		return f.ready(s, s.Rule), record.Reason{}
	case f.isDerivedName(in.Sensor, in.Field):
		return nil, ReasonDerivedName
	case !f.hasRoomFor(1):
		return nil, ReasonFull
	}
	return f.ready(nil, f.settings.Rules.Rule(in.Sensor, in.Field)), record.Reason{}
}

// ready prepares what lookUp has just returned for a change, and makes the series if that was nil.
func (f *Fleet) ready(s *row, rule *rules.Rule) *row {
	isFresh := s == nil || f.isForgotten(s)
	if s == nil {
		s = &row{key: string(f.key)}
		s.Rule = rule
		s.profile = f.profiles.numberFor(s, f.settings.Rules)
		f.enlist(s)
		f.room.add(s)
	}
	f.willChange(s)
	if isFresh {
		f.end(s.key, s.firingKinds())
		*s = row{
			key: s.key, Series: series.New(s.Rule), seen: f.clock.Now,
			slot: s.slot, profile: s.profile, changed: true,
		}
	}
	return s
}
