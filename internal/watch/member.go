package watch

import (
	"cmp"
	"slices"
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
	if s.Profile.IsOff || s.rare == nil && len(aside) == 0 {
		return
	}
	rare := s.needRare()
	// A checkpoint of format version 2 has only the text.
	hasNames := len(rare.asideNames) > 0 || rare.aside == ""
	hasChanged := listOf(aside) != rare.aside || hasNames && !slices.Equal(aside, rare.asideNames)
	news := ""
	if hasChanged && hasNames {
		news = describeChange(without(aside, rare.asideNames), without(rare.asideNames, aside))
	}
	if hasChanged {
		w.setWith(s, member, false, cmp.Or(news, member.resolved), r)
	}
	rare.aside = listOf(aside)
	rare.asideNames = slices.Clone(aside)
	if len(aside) == 0 {
		return
	}
	detail := member.describe(s)
	if news != "" {
		detail = news + "; " + detail
	}
	w.setWith(s, member, true, detail, r)
}

func describeChange(left, returned []string) string {
	var parts []string
	if len(left) > 0 {
		parts = append(parts, "left: "+listOf(left))
	}
	if len(returned) > 0 {
		parts = append(parts, "came back: "+listOf(returned))
	}
	return strings.Join(parts, "; ")
}

// listOf joins names for a detail.
func listOf(names []string) string {
	const longest = 1024
	return record.Cut(strings.Join(names, ", "), longest)
}

// without returns the names that are not among some others.
func without(names, others []string) []string {
	if slices.Equal(names, others) {
		return nil
	}
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool { return slices.Contains(others, name) })
}
