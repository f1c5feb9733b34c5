package watch

import (
	"cmp"
	"slices"
)

// flag is a reason for which a series needs attention: a built-in kind that is firing, or one of three others.
type flag struct {
	name    string
	gravity int
	kind    Kinds
	// isRaised is for the three others. Now is the time of the question.
	isRaised func(s *Series, now int64) bool
}

var flags = gravestFirst([]flag{
	{name: "alert", gravity: 100, isRaised: hasFiringAlert},
	{name: "reset", gravity: 30, isRaised: wasJustReset},
	{name: "clock", gravity: 20, isRaised: func(s *Series, _ int64) bool { return s.isClockOff }},
})

func gravestFirst(all []flag) []flag {
	for _, k := range builtIn {
		all = append(all, flag{name: k.name, gravity: k.gravity, kind: k.bit})
	}
	slices.SortFunc(all, func(a, b flag) int { return cmp.Compare(b.gravity, a.gravity) })
	return all
}

func hasFiringAlert(s *Series, _ int64) bool {
	return slices.ContainsFunc(s.excursions(), func(e excursion) bool { return e.isFiring })
}

func wasJustReset(s *Series, now int64) bool {
	secondsAgo := float64(now-s.resetAt) / 1e9
	return s.resetAt != 0 && !s.isResetUsual && secondsAgo < max(600, 10*float64(s.pace))
}

// Flags is a set of reasons for which a series needs attention. Of two sets, the graver is the larger number.
type Flags uint32

// AllFlags has every one of them.
var AllFlags = Flags(1)<<len(flags) - 1

func flagAt(place int) Flags { return 1 << (len(flags) - 1 - place) }

// FlagNamed returns the set with just one flag. It is empty if there is none of this name.
func FlagNamed(name string) Flags {
	place := slices.IndexFunc(flags, func(f flag) bool { return f.name == name })
	if place < 0 {
		return 0
	}
	return flagAt(place)
}

// Names lists the flags of the set, gravest first. It is never nil.
func (set Flags) Names() []string {
	names := []string{}
	for place := range flags {
		if set&flagAt(place) != 0 {
			names = append(names, flags[place].name)
		}
	}
	return names
}

// Flags returns those that are raised at the time now.
func (s *Series) Flags(now int64) (raised Flags) {
	for place := range flags {
		f := &flags[place]
		if s.firing&f.kind != 0 || f.isRaised != nil && f.isRaised(s, now) {
			raised |= flagAt(place)
		}
	}
	return raised
}
