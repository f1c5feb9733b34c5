package datafile

import (
	"golang.org/x/text/unicode/norm"

	"fleetfilter/internal/record"
)

// mostSpellings bounds the memory for a file that has many texts with separate accents.
const mostSpellings = 100_000

// spellings finds the names that a file writes in two Unicode forms, as ü and as u with a separate accent.
// Only those are composed, so that a name with one form stays what it is in a live message. The zero value is ready.
type spellings struct {
	uncomposed map[string]string // the first such spelling of each name, by its composed form
	mixed      map[string]bool   // by the composed form
}

// respell takes note of a name, and returns it composed if it is known to have two forms.
func (s *spellings) respell(name []byte) []byte {
	if len(name) > record.MaxName {
		return name
	}
	if norm.NFC.QuickSpan(name) == len(name) || norm.NFC.IsNormal(name) {
		if _, hasOther := s.uncomposed[string(name)]; hasOther && !s.mixed[string(name)] {
			s.mixed[string(name)] = true
		}
		return name
	}
	if s.uncomposed == nil {
		s.uncomposed = map[string]string{}
		s.mixed = map[string]bool{}
	}
	composed := norm.NFC.Bytes(name)
	first, isKnown := s.uncomposed[string(composed)]
	switch {
	case !isKnown && len(s.uncomposed) < mostSpellings:
		s.uncomposed[string(composed)] = string(name)
	case isKnown && first != string(name):
		s.mixed[string(composed)] = true
	}
	if s.mixed[string(composed)] {
		return composed
	}
	return name
}

// learned counts what is known. A pass over the file that adds to it has read some names without that knowledge.
func (s *spellings) learned() int { return len(s.uncomposed) + len(s.mixed) }
