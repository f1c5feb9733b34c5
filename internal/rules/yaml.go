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
		if tokens[i] == ">" { // a pattern has no way to spell it, and "*" at least loads
			tokens[i] = "*"
		}
	}
	var text strings.Builder
	// Go's escapes are all YAML's too.
	fmt.Fprintf(&text, "  - match: %s\n    model: random-walk\n    q: %.7g\n    r: %.7g\n", strconv.Quote(strings.Join(tokens, ".")), r.Model.Q, r.Model.R)
	list := func(key string, numbers ...float64) {
		fmt.Fprintf(&text, "    %s: %s\n", key, strings.ReplaceAll(fmt.Sprint(numbers), " ", ", "))
	}
	if r.Model.Gate != 0 {
		fmt.Fprintf(&text, "    gate: %v\n", r.Model.Gate)
	}
	if r.Model.Wrap != 0 {
		fmt.Fprintf(&text, "    wrap: %v\n", r.Model.Wrap)
	}
	if len(r.Missing) > 0 {
		list("missing", r.Missing...)
	}
	if r.HasValid {
		list("valid", r.Min, r.Max)
	}
	return text.String()
}
