package record

import (
	"fmt"
	"strings"
)

// PatternAdvice returns a warning for a pattern that is allowed, but most likely matches nothing. Else it is empty.
func PatternAdvice(pattern string) string {
	levels := strings.FieldsFunc(pattern, func(c rune) bool { return c == '/' || c == '.' })
	isMQTT := false
	for i, level := range levels {
		if level == "+" || level == "#" && i == len(levels)-1 {
			isMQTT = true
			levels[i] = map[string]string{"+": "*", "#": ">"}[level]
		}
	}
	if isMQTT {
		return fmt.Sprintf("the pattern %q is written as for MQTT, and matches only that very text; did you mean %q?",
			pattern, strings.Join(levels, "."))
	}
	tokens := strings.Split(pattern, ".")
	isPartial := false
	for i, token := range tokens {
		if len(token) > 1 && strings.ContainsAny(token, "*>") {
			isPartial = true
			tokens[i] = "*"
			if strings.HasSuffix(token, ">") && i == len(tokens)-1 {
				tokens[i] = ">"
			}
		}
	}
	if isPartial {
		return fmt.Sprintf("a wildcard stands only for whole tokens between dots, so the pattern %q matches only that "+
			"very text; did you mean %q?", pattern, strings.Join(tokens, "."))
	}
	return ""
}
