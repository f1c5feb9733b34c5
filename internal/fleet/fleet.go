// Package fleet is the table of series: a message goes in and records come
// out. It has no I/O and no clock of its own, so a replay gives the same bits.
//
// derive sorts a message's readings into observations, and derive.go runs them through their groups. A derived series
// is an entry like any other, and the first of a group holds the group's state.
//
// A tick is an input message that every partition takes, so a replay finds the same silences (tick.go).
package fleet

import (
	"time"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/convert"
	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/series"
	"fleetfilter/internal/watch"
)

// Limits bound a fleet. Zero is no limit.
type Limits struct {
	MaxSeries   int
	ForgetAfter time.Duration
}

// Settings is everything besides the input that shapes a fleet's records.
type Settings struct {
	Rules         *rules.Set
	Limits        Limits
	InputSubjects []string
	ListsByPlace  bool // This is the default for inputs whose rule has no `lists`.
	HasEvents     bool
	// IsUpgrading says that a worker of the release before may still get the fleet. It then writes that release's
	// format, and does without all that needs a newer one.
	IsUpgrading bool
}

// Clock is a fleet's sense of time as a checkpoint holds it, in broker times.
type Clock struct {
	Now     int64         `json:"now"`    // of the newest message
	Cutoff  int64         `json:"cutoff"` // series last seen before this have been dropped
	Hearing watch.Hearing `json:"hearing,omitzero"`
}

// Role says which records a fleet gives, since a pipeline shares the work among its partitions.
type Role uint8

const (
	// Whole gives all, as for a file.
	Whole Role = iota
	// OfSensors gives all but the results of groups across sensors.
	OfSensors
	// AcrossSensors gives only those. It filters the members' messages too, in silence, to know their names and order.
	AcrossSensors
)

// gives reports whether a role gives the results of a group, or of readings if that is nil.
func (r Role) gives(g *rules.Group) bool {
	isAcross := g != nil && g.IsAcross()
	return r == Whole || isAcross == (r == AcrossSensors)
}

// Fleet holds one partition's series, or a file's. One goroutine uses it.
type Fleet struct {
	// Decoder is made when it is first needed. Fleets that one goroutine uses can share one, and so its memory.
	Decoder *decode.Decoder
	// OnNotice, if set, hears what Sparkplug messages show of their nodes.
	OnNotice func(sparkplug.Notice)
	// These are set before the first message or chunk, and then stay.
	Role       Role
	Partition  int
	Partitions int // of the pipeline
	Shard      record.Shard

	settings Settings
	table    table
	watcher  *watch.Watcher
	births   *sparkplug.Memory
	cutoff   int64

	profiles  profiles
	scales    scales
	converter convert.Converter
	message   message // the one that is being processed
	deriver   deriver
	loading   loading
	scalar    kalman.Scalar
	scratch   binio.Codec
}

// New returns an empty fleet.
func New(settings Settings) *Fleet {
	return &Fleet{settings: settings, watcher: watch.New(), births: sparkplug.NewMemory()}
}

// Len returns the number of series.
func (f *Fleet) Len() int { return len(f.table.rows) }

// Given returns the number of series whose results the fleet gives.
func (f *Fleet) Given() (count int) {
	if f.Role != AcrossSensors {
		return f.Len()
	}
	for _, s := range f.table.rows {
		if f.Role.gives(s.Rule.Group) {
			count++
		}
	}
	return count
}

// IsFull reports whether the fleet has no room for a new series, or for a group like the last one that it refused.
func (f *Fleet) IsFull() bool { return f.table.room.isFull(f.settings.Limits.MaxSeries) }

// Rules returns the rules that the fleet follows.
func (f *Fleet) Rules() *rules.Set { return f.settings.Rules }

// Firing returns the number of events that are firing, by kind. The caller must not change it.
func (f *Fleet) Firing() map[string]int { return f.watcher.Firing() }

// HasEndings reports whether any events wait for a tick to resolve them.
func (f *Fleet) HasEndings() bool { return f.watcher.HasEndings() }

// now returns the broker's time of the newest message.
func (f *Fleet) now() int64 { return f.watcher.Now }

func (f *Fleet) clock() Clock {
	return Clock{Now: f.now(), Cutoff: f.cutoff, Hearing: f.watcher.Hearing}
}

func (f *Fleet) setClock(clock Clock) {
	f.watcher.Now = clock.Now
	f.watcher.Hearing = clock.Hearing
	f.cutoff = clock.Cutoff
}

// Advance moves the clock to a message's broker time, and drops silent series
// each time it passes a sixteenth of ForgetAfter.
func (f *Fleet) Advance(received int64) {
	before := f.now()
	now := max(before, received)
	f.watcher.Now = now
	forgetAfter := int64(f.settings.Limits.ForgetAfter)
	if step := forgetAfter / 16; step > 0 && before/step != now/step {
		f.cutoff = max(f.cutoff, now-forgetAfter)
		f.drop(func(s *row) bool { return s.watched.SeenAt < f.cutoff })
		f.births.Drop(func(_ string, seen int64) bool { return seen < f.cutoff })
	}
}

// drop removes series, and has what they leave firing resolved.
func (f *Fleet) drop(isUnwanted func(*row) bool) {
	f.table.remove(func(s *row) bool {
		isDropped := isUnwanted(s)
		if isDropped {
			f.watcher.End(&s.watched)
		}
		return isDropped
	})
}

// isForgotten reports whether a series has been silent for so long that it counts as new, though it is not yet dropped.
func (f *Fleet) isForgotten(s *row) bool {
	forgetAfter := int64(f.settings.Limits.ForgetAfter)
	return forgetAfter > 0 && f.now()-s.watched.SeenAt > forgetAfter
}

// lookUpKept returns a series unless it is absent or forgotten.
func (f *Fleet) lookUpKept(sensor, field string) *row {
	s := f.table.lookUp(sensor, field)
	if s == nil || f.isForgotten(s) {
		return nil
	}
	return s
}

// find returns the series of a reading, ready to be changed, or else why the reading is rejected.
func (f *Fleet) find(in *record.Reading) (*row, *record.Reason) {
	s := f.table.lookUp(in.Sensor, in.Field)
	switch {
	case s != nil && s.Rule.Group == nil:
		return f.ready(s), nil
	case f.settings.Rules.IsDerivedName(in.Sensor, in.Field):
		return nil, &ReasonDerivedName
	case !f.table.room.hasRoomFor(1, f.settings.Limits.MaxSeries):
		return nil, &ReasonFull
	}
	return f.add(in.Sensor, in.Field, f.settings.Rules.Rule(in.Sensor, in.Field)), nil
}

// add makes a series that is ready to be changed.
func (f *Fleet) add(sensor, field string, rule *rules.Rule) *row {
	key := f.table.keyOf(sensor, field)
	s := &row{Series: series.New(f.scaled(rule, key, record.Sent{}))}
	s.watched = watch.Series{Key: key, SeenAt: f.now()}
	s.watched.Profile = f.profileFor(s)
	f.table.add(s)
	f.table.willChange(s)
	return s
}

// ready prepares a series for a change. One that counts as forgotten starts again.
func (f *Fleet) ready(s *row) *row {
	f.table.willChange(s)
	if f.isForgotten(s) {
		f.watcher.End(&s.watched)
		s.watched = watch.Series{Key: s.watched.Key, Profile: s.watched.Profile, SeenAt: f.now()}
		s.Series = series.New(s.Rule)
		s.latest = latest{}
		s.rare = nil
		f.setSent(s, record.Sent{})
	}
	return s
}
