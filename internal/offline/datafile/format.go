package datafile

import (
	"bytes"
	"regexp"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/offline/datafile/source"
)

var jsonStart = regexp.MustCompile(`^\s*(\{\s*("|\}|$)|\[\s*([{\["]|$|-?[\d.eE+-]+\s*(,|\]\s*$|$)))`)

// startsAsJSON looks only at the start of a line, which may be huge.
func startsAsJSON(line []byte) bool { return jsonStart.Match(line[:min(len(line), 200)]) }

// The pieces of a line of InfluxDB's protocol.
const (
	pointName  = `(\\.|[^\s\\])+`
	pointField = `(\\.|[^\s\\,=])+=("(\\.|[^"\\])*"|[^\s,"]+)`
	pointTime  = `( +-?\d+)?`
)

var lineProtocol = regexp.MustCompile(
	`^\s*` + pointName + ` +` + pointField + `(,` + pointField + `)*` + pointTime + `\s*$`)

// guessFormat lets the first lines vote, since any one of them may be damaged or a title.
func guessFormat(head []source.Line) string {
	if spansLines(head) {
		return formatJSON
	}
	voters, json, points := 0, 0, 0
	for _, line := range head {
		if text := line.Text; text[0] != '#' && voters < 100 {
			voters++
			if startsAsJSON(text) {
				json++
			} else if bytes.IndexByte(text, '=') > 0 && lineProtocol.Match(text) {
				points++
			}
		}
	}
	switch {
	case json > 0 && 2*json >= voters:
		return formatJSON
	case points > 0 && 2*points >= voters:
		return formatLines
	}
	return formatTable
}

// spansLines reports whether the file starts with a JSON value that is spread over lines.
func spansLines(head []source.Line) bool {
	first := lex.Trim(head[0].Text)
	if len(head) < 2 || !startsAsJSON(first) || decode.OpenBrackets(first) <= 0 {
		return false
	}
	// An object that is cut short and followed by another is a damaged line.
	return head[1].Text[0] != '{' || first[0] == '[' || first[len(first)-1] == '['
}
