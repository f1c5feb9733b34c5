package decode

import (
	"bytes"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"fleetfilter/internal/decode/number"
)

// textFormat is a format that is a sequence of lines or JSON values.
// Any line that it does not take as JSON or as a bare value is line protocol.
type textFormat struct {
	hasJSON       bool
	hasBareValues bool
}

var (
	anyText          = &textFormat{hasJSON: true, hasBareValues: true}
	replayedReadings = &textFormat{hasJSON: true}
	onlyLineProtocol = &textFormat{}
)

func (f *textFormat) read(d *Decoder, payload []byte) {
	text := asText(payload)
	for len(text) > 0 && !d.full() {
		if f.hasJSON && (text[0] == '{' || text[0] == '[' || text[0] == '"') {
			text = d.nextJSON(text)
		} else {
			text = f.nextLine(d, text)
		}
		text = bytes.TrimSpace(text)
	}
}

// asText returns a payload as UTF-8, without a byte-order mark or the NULs that end a string in C.
func asText(payload []byte) []byte {
	text := bytes.TrimPrefix(payload, []byte("\uFEFF"))
	text = bytes.TrimRight(text, "\x00")
	if !utf8.Valid(text) {
		// Older firmware writes "°C" in Latin-1. This decoder accepts every byte, so it cannot fail.
		text, _ = charmap.Windows1252.NewDecoder().Bytes(text)
	}
	return bytes.TrimSpace(text)
}

// nextLine reads one line, and returns what follows it.
func (f *textFormat) nextLine(d *Decoder, text []byte) []byte {
	line, rest := cutLine(text)
	d.startField()
	if f.hasBareValues && (d.bareValue(line) || d.labelledValues(line) || d.bareNumbers(line)) {
		return rest
	}
	if isComment := line[0] == '#'; isComment {
		return rest
	}
	end, _ := PointEnd(text)
	lineProtocol{d}.read(bytes.TrimSpace(text[:end]))
	return text[end:]
}

// bareValue reads a line that is one value, and reports whether it was.
func (d *Decoder) bareValue(line []byte) bool {
	v, unit, ok := d.readNumber(line, mustBeValue)
	if ok {
		d.withDevice(d.add(v, d.brokerTime(), line), nil, unit)
		return true
	}
	_, isWord := number.Switch(line)
	if isWord {
		d.addWord(line, d.brokerTime(), line, "it is not a number")
	}
	return isWord && d.input.Switches
}

// nextJSON reads one JSON value, and returns what follows it.
func (d *Decoder) nextJSON(text []byte) []byte {
	end, problem := d.json.parse(text)
	after := bytes.TrimLeft(text[end:], " \t")
	if problem == "" && len(after) > 0 && !bytes.ContainsAny(after[:1], "\r\n{[") {
		problem = "unexpected text after the value"
	}
	if problem == "" {
		d.top.values++
		if d.top.values == 1 && len(after) > 0 {
			d.findPairsAtTheTop(text)
		}
		d.document(0)
		return after
	}
	rest := skipBrokenJSON(text)
	d.reject(reasonBadJSON.With(problem), bytes.TrimSpace(text[:len(text)-len(rest)]))
	return rest
}

// skipBrokenJSON returns what follows a value that cannot be parsed.
// The inner lines of such a value must not pass for messages of their own.
func skipBrokenJSON(text []byte) []byte {
	first, rest := cutLine(text)
	if isLoneBracket := len(first) == 1; isLoneBracket {
		return nil
	}
	for len(rest) > 0 && bytes.ContainsAny(rest[:1], " \t}]") {
		_, rest = cutLine(rest)
	}
	return rest
}

func cutLine(text []byte) (line, rest []byte) {
	end := endOfLine(text)
	return bytes.TrimSpace(text[:end]), bytes.TrimLeft(text[end:], "\r\n")
}

func endOfLine(text []byte) int {
	if end := bytes.IndexAny(text, "\r\n"); end >= 0 {
		return end
	}
	return len(text)
}
