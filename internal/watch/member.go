package watch

import (
	"strings"

	"fleetfilter/internal/record"
)

var member = &kind{
	name:     "member",
	gravity:  50,
	describe: func(s *Series) string { return "set aside: " + s.aside() },
	resolved: "the members that were set aside have changed",
}

func (s *Series) aside() string {
	if s.rare == nil {
		return ""
	}
	return s.rare.aside
}

// SeeMembers takes the series of the members that a fusion has set aside. R is its latest result.
func (w *Watcher) SeeMembers(s *Series, aside []string, r *record.Result) {
	const longestDetail = 1024
	if s.Profile.IsOff {
		return
	}
	names := record.Cut(strings.Join(aside, ", "), longestDetail)
	if names != s.aside() {
		w.set(s, member, false, r)
		s.needRare().aside = names
	}
	w.set(s, member, names != "", r)
}
