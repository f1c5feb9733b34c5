package mqtt

import (
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// CheckFilter says why a text is no topic filter.
func CheckFilter(filter string) error {
	if filter == "" || !utf8.ValidString(filter) {
		return errors.New("a filter is empty, or is not UTF-8")
	}
	levels := strings.Split(filter, "/")
	for i, level := range levels {
		isWildcard := level == "+" || level == "#" && i == len(levels)-1
		if !isWildcard && strings.ContainsAny(level, "+#") {
			return fmt.Errorf("in %q, + must be a whole level, and # the whole last level", filter)
		}
	}
	return nil
}

// FilterAdvice warns of a filter that is written like a NATS subject, or is empty.
func FilterAdvice(filter string) string {
	if !strings.ContainsAny(filter, "*>") {
		return ""
	}
	meant := strings.NewReplacer(".", "/", "*", "+", ">", "#").Replace(filter)
	return fmt.Sprintf("%q has no wildcard of MQTT, so it matches one topic; did you mean %q?", filter, meant)
}

// IsUnder reports whether a topic, or all that a filter matches, lies under a prefix of whole levels.
func IsUnder(topic, prefix string) bool { return strings.HasPrefix(topic, prefix+"/") }

// IsPrefix reports whether a text can start the topics that the pipeline publishes on.
func IsPrefix(text string) bool {
	isBarred := func(r rune) bool { return r == '+' || r == '#' || unicode.IsControl(r) }
	isPlain := utf8.ValidString(text) && !strings.ContainsFunc(text, isBarred)
	return isPlain && text != "" && !strings.HasPrefix(text, "$") && !strings.HasSuffix(text, "/")
}
