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
	events      map[record.Key][]firing
	haveChanged bool // since they were last saved
}

// End has all that is firing resolved, for a series that is about to go.
func (w *Watcher) End(s *Series) { w.end(s.Key, s.allFiring()) }

func (w *Watcher) end(key record.Key, events []firing) {
	for _, what := range events {
		w.count(what.kind, -1)
		w.endings.events[key] = append(w.endings.events[key], what)
		w.endings.haveChanged = true
	}
}

// HasUnwanted reports whether EndUnwanted would change the series.
func (s *Series) HasUnwanted(hasMembers bool) bool {
	for d := range s.dockets {
		if slices.ContainsFunc(d.excursions, s.isUnwanted) {
			return true
		}
	}
	hasFormerMembers := !hasMembers && s.rare != nil && (s.rare.aside != "" || len(s.rare.drifting) > 0)
	return hasFormerMembers || s.firing&s.unwantedKinds(hasMembers) != 0
}

// EndUnwanted ends the events of a series that its new profile does not have.
func (w *Watcher) EndUnwanted(s *Series, hasMembers bool) {
	before := s.allFiring()
	s.firing &^= s.unwantedKinds(hasMembers)
	for d := range s.dockets {
		d.excursions = slices.DeleteFunc(d.excursions, s.isUnwanted)
	}
	if !hasMembers && s.rare != nil {
		s.rare.aside, s.rare.asideNames, s.rare.drifting = "", nil, nil
	}
	kept := s.allFiring()
	w.end(s.Key, slices.DeleteFunc(before, func(what firing) bool { return slices.Contains(kept, what) }))
}

func (s *Series) unwantedKinds(hasMembers bool) Kinds {
	if hasMembers {
		return s.Profile.Muted
	}
	return s.Profile.Muted | member.bit | drift.bit
}

func (s *Series) isUnwanted(e excursion) bool { return s.Profile.alertNamed(e.name) == nil }

// HasEndings reports whether any events wait to be resolved.
func (w *Watcher) HasEndings() bool { return len(w.endings.events) > 0 }

func (w *Watcher) announceEndings(key record.Key) {
	const detail = "the series was forgotten, or its rules have changed"
	for _, what := range w.endings.events[key] {
		w.events = append(w.events, newEvent(key, what, false, detail, w.noReading()))
		w.endings.haveChanged = true
	}
	delete(w.endings.events, key)
}

// announceSomeEndings takes those of so many series, in the order of their names.
func (w *Watcher) announceSomeEndings(most int) {
	keys := slices.Sorted(maps.Keys(w.endings.events))
	for _, key := range keys[:min(len(keys), most)] {
		w.announceEndings(key)
	}
}

// SaveEndings returns the bytes of all endings, and reports whether they must replace those that were saved before.
func (w *Watcher) SaveEndings(version uint8) (stored []byte, isNeeded bool) {
	c := &binio.Codec{Version: version}
	for key, events := range w.endings.events {
		for i := range events {
			events[i].transfer(c, &key)
		}
	}
	isNeeded = w.endings.haveChanged || w.HasEndings()
	w.endings.haveChanged = false
	return c.Buf, isNeeded
}

// LoadEndings takes what SaveEndings gave.
func (w *Watcher) LoadEndings(c *binio.Codec) error {
	clear(w.endings.events)
	for len(c.Buf) > 0 {
		var key record.Key
		var what firing
		what.transfer(c, &key)
		w.endings.events[key] = append(w.endings.events[key], what)
	}
	if c.Short {
		return errors.New("the events that wait to be resolved are cut short")
	}
	return nil
}

func (f *firing) transfer(c *binio.Codec, key *record.Key) {
	c.String((*string)(key))
	c.String(&f.kind)
	c.Since(3).String((*string)(&f.labels))
}
