package rules

import (
	"fmt"
	"strconv"
	"strings"
)

// WalkYAML returns a rule with a random-walk model as an entry of the list `rules`, for one series.
func (r *Rule) WalkYAML(series string) string {
	tokens := strings.Split(series, ".")
	for i := range tokens {
		if tokens[i] == ">" { // A pattern cannot spell a literal ">", so the rule matches any token there.
			tokens[i] = "*"
		}
	}
	var text strings.Builder
	spec := r.Model.Spec()
	// Go's escapes are all YAML's too.
	fmt.Fprintf(&text, "  - match: %s\n", strconv.Quote(strings.Join(tokens, ".")))
	fmt.Fprintf(&text, "    model: random-walk\n    q: %.7g\n    r: %.7g\n", spec.Parameters["q"], spec.Parameters["r"])
	list := func(key string, numbers ...float64) {
		fmt.Fprintf(&text, "    %s: %s\n", key, strings.ReplaceAll(fmt.Sprint(numbers), " ", ", "))
	}
	if spec.Gate != 0 {
		fmt.Fprintf(&text, "    gate: %v\n", spec.Gate)
	}
	if spec.Wrap != 0 {
		fmt.Fprintf(&text, "    wrap: %v\n", spec.Wrap)
	}
	if len(r.Missing) > 0 {
		list("missing", r.Missing...)
	}
	if r.HasValid {
		list("valid", r.Min, r.Max)
	}
	if r.Interval != 0 {
		fmt.Fprintf(&text, "    interval: %v\n", r.Interval)
	}
	if r.Muted != 0 {
		fmt.Fprintf(&text, "    mute: [%s]\n", strings.Join(r.Muted.Names(), ", "))
	}
	return text.String()
}
