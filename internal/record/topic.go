package record

import (
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// SensorOfTopic returns the sensor of an MQTT topic, or of some levels of one.
func SensorOfTopic(levels ...string) string {
	var tokens []string
	for level := range strings.SplitSeq(strings.Join(levels, "/"), "/") {
		tokens = append(tokens, strings.ReplaceAll(Escape(level), ".", "%2E"))
	}
	return strings.Join(tokens, ".")
}

// SeriesTopic returns the levels under which a series is published on MQTT. It undoes SensorOfTopic.
func SeriesTopic(sensor, field string) string {
	levels := strings.Split(sensor, ".")
	for i, token := range levels {
		levels[i] = escapeForTopic(levelOfToken(token))
	}
	if field != "" {
		levels = append(levels, escapeForTopic(field))
	}
	return strings.Join(levels, "/")
}

// levelOfToken returns the level of a topic that gives a token of a sensor, or else the token itself.
func levelOfToken(token string) string {
	if token == Escape("") {
		return ""
	}
	level := Unescape(token)
	if SensorOfTopic(level) != token {
		return token
	}
	return level
}

// escapeForTopic percent-encodes wildcards, and the characters for which a broker may close the connection.
func escapeForTopic(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		isBroken := r == utf8.RuneError && size == 1
		if r == '+' || r == '#' || isBroken || unicode.IsControl(r) || unicode.Is(unicode.Noncharacter_Code_Point, r) {
			for _, c := range []byte(text[:size]) {
				fmt.Fprintf(&out, "%%%02X", c)
			}
		} else {
			out.WriteString(text[:size])
		}
		text = text[size:]
	}
	return out.String()
}
