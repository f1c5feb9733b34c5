package watch

import "slices"

// builtIn lists the kinds of event that need no rule.
// A checkpoint stores a kind as its place here, so a new one goes at the end.
var builtIn = numbered(
	silent,
	stuck,
	outliers,
	mixed,
	member,
	missing,
	overruled,
	drift,
)

// kind is one of them.
type kind struct {
	name string
	// isNew marks a kind that format version 2 lacks. It waits while a pipeline is upgraded,
	// and an alert may have its name, since rules that are older than the kind must go on working.
	isNew bool
	// gravity places its flag among the others. The gravest comes first.
	gravity int
	// holds says whether it is to fire, after each reading that is neither late nor a duplicate.
	// That includes one which is missing, but not the death of a Sparkplug node.
	// It is nil for a kind that something other than the series' own readings shows.
	holds func(s *Series, isFiring bool) bool
	// describe gives the detail while it is firing, and resolved the one at its end.
	describe func(s *Series) string
	resolved string

	bit Kinds
}

// Kinds is a set of built-in kinds.
type Kinds uint8

func (set Kinds) has(k *kind) bool { return set&k.bit != 0 }

func numbered(kinds ...*kind) []*kind {
	for place, k := range kinds {
		k.bit = 1 << place
		if k.bit == 0 {
			panic("Kinds has no bit left for " + k.name)
		}
	}
	return kinds
}

// KindNamed returns the set with just one built-in kind. It is empty if there is none of this name.
func KindNamed(name string) Kinds {
	place := slices.IndexFunc(builtIn, func(k *kind) bool { return k.name == name })
	if place < 0 {
		return 0
	}
	return builtIn[place].bit
}

// NewKinds is those that format version 2 lacks.
var NewKinds = func() (set Kinds) {
	for _, k := range builtIn {
		if k.isNew {
			set |= k.bit
		}
	}
	return set
}()

// IsBuiltIn tells the name of a built-in kind from that of an alert.
func IsBuiltIn(name string) bool { return KindNamed(name) != 0 }

// BuiltInNames lists the built-in kinds.
func BuiltInNames() []string { return (^Kinds(0)).Names() }

// Names lists the kinds of the set.
func (set Kinds) Names() (names []string) {
	for _, k := range builtIn {
		if set.has(k) {
			names = append(names, k.name)
		}
	}
	return names
}
