package watch

import (
	"errors"
	"maps"
	"slices"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/record"
)

// endings is the events that are still to be resolved. Forget, FORGET_AFTER and a change of rules can take away
// what is firing, but only a message can give a record. So such events wait here for the next ticks.
type endings struct {
	kinds       map[record.Key][]string
	haveChanged bool // since they were last saved
}

// End has all that is firing resolved, for a series that is about to go.
func (w *Watcher) End(s *Series) { w.end(s.Key, s.firingKinds()) }

func (w *Watcher) end(key record.Key, kinds []string) {
	for _, kind := range kinds {
		w.count(kind, -1)
		w.endings.kinds[key] = append(w.endings.kinds[key], kind)
		w.endings.haveChanged = true
	}
}

// HasUnwanted reports whether EndUnwanted would change the series.
func (s *Series) HasUnwanted(hasMembers bool) bool {
	return s.firing&s.unwantedKinds(hasMembers) != 0 || slices.ContainsFunc(s.alerts(), s.isUnwanted)
}

// EndUnwanted ends the events of a series that its new profile does not have.
func (w *Watcher) EndUnwanted(s *Series, hasMembers bool) {
	before := s.firingKinds()
	s.firing &^= s.unwantedKinds(hasMembers)
	if s.rare != nil {
		s.rare.alerts = slices.DeleteFunc(s.rare.alerts, s.isUnwanted)
	}
	kept := s.firingKinds()
	w.end(s.Key, slices.DeleteFunc(before, func(kind string) bool { return slices.Contains(kept, kind) }))
}

func (s *Series) unwantedKinds(hasMembers bool) Kinds {
	if hasMembers {
		return s.Profile.Muted
	}
	return s.Profile.Muted | member.bit
}

func (s *Series) isUnwanted(a alertState) bool { return s.Profile.alertNamed(a.name) == nil }

// HasEndings reports whether any events wait to be resolved.
func (w *Watcher) HasEndings() bool { return len(w.endings.kinds) > 0 }

func (w *Watcher) announceEndings(key record.Key) {
	const detail = "the series was forgotten, or its rules have changed"
	for _, kind := range w.endings.kinds[key] {
		w.events = append(w.events, newEvent(key, kind, false, detail, w.noReading()))
		w.endings.haveChanged = true
	}
	delete(w.endings.kinds, key)
}

// announceSomeEndings takes those of so many series, in the order of their names.
func (w *Watcher) announceSomeEndings(most int) {
	keys := slices.Sorted(maps.Keys(w.endings.kinds))
	for _, key := range keys[:min(len(keys), most)] {
		w.announceEndings(key)
	}
}

// SaveEndings returns the bytes of all endings, and reports whether they must replace those that were saved before.
func (w *Watcher) SaveEndings() (stored []byte, isNeeded bool) {
	var c binio.Codec
	for key, kinds := range w.endings.kinds {
		for _, kind := range kinds {
			c.String((*string)(&key))
			c.String(&kind)
		}
	}
	isNeeded = w.endings.haveChanged || w.HasEndings()
	w.endings.haveChanged = false
	return c.Buf, isNeeded
}

// LoadEndings takes what SaveEndings gave.
func (w *Watcher) LoadEndings(stored []byte) error {
	clear(w.endings.kinds)
	c := &binio.Codec{Buf: stored, Reading: true}
	for len(c.Buf) > 0 {
		var key record.Key
		var kind string
		c.String((*string)(&key))
		c.String(&kind)
		w.endings.kinds[key] = append(w.endings.kinds[key], kind)
	}
	if c.Short {
		return errors.New("the events that wait to be resolved are cut short")
	}
	return nil
}
