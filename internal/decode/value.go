package decode

import (
	"bytes"
	"regexp"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/meter"
	"fleetfilter/internal/decode/number"
)

// place says what a text's place in the message tells about it.
type place bool

const (
	mustBeValue place = true // as under the key "value", so more words count as missing
	mayBeText   place = false
)

// readNumber reads a number, with any unit after it or a decimal comma in it, or a word for no value.
func (d *Decoder) readNumber(text []byte, where place) (v float64, unit []byte, ok bool) {
	if where == mustBeValue {
		v, ok = number.Value(text)
	} else {
		v, ok = number.ValueOrText(text)
	}
	if ok {
		return v, nil, true
	}
	text = bytes.TrimSpace(text)
	digits := number.SkipSign(bytes.TrimPrefix(text, []byte("−")))
	if len(digits) == 0 || !lex.IsDigit(digits[0]) {
		return 0, nil, false
	}
	shape := d.numbers.Scan(text)
	unit = d.numbers.Unit
	written := bytes.TrimSpace(text[:max(0, len(text)-len(unit))])
	// One message cannot show whether 1,234 has a decimal comma, or whether "1 200" is one number.
	if !shape.IsNumber() || shape == number.CommaOrGap || bytes.Count(written, []byte(",")) > 1 ||
		len(written) == 0 || !lex.IsDigit(written[len(written)-1]) || bytes.ContainsAny(written, " '") {
		return 0, nil, false
	}
	// A label such as "4G" or "12h" is no reading.
	isGlued := len(written)+len(unit) == len(text) && len(unit) > 0 && lex.IsLetter(unit[0])
	if where == mayBeText && shape == number.Whole && isGlued {
		return 0, nil, false
	}
	return d.numbers.Value(), unit, true
}

// hexLookalike matches identifiers that would pass for numbers, such as 3481e2 and 00800012.
var hexLookalike = regexp.MustCompile(`^(\d+[eE]\d+|0\d+)$`)

// looksLikeIdentifier reports whether a value that could be read as a number is more likely an identifier.
func looksLikeIdentifier(n *node) bool {
	// Length alone proves nothing, since Protobuf's JSON writes every 64-bit counter as a text.
	const longestCount = 16
	switch digits := meter.Digits(n.text); {
	case n.meterNaming == meter.NumberIfLong && digits >= meter.LongDigits:
		return true
	case n.meterNaming == meter.MaybeNumber && n.kind == stringNode && digits > longestCount:
		return true
	}
	const shortest = 6
	if n.kind != stringNode || len(n.text) < shortest || n.text[0] != '0' && !bytes.ContainsAny(n.text, "eE") {
		return false
	}
	// A meter pads its total with zeros too, but has fewer digits than a 64-bit address.
	const shortestPadded = 16
	return hexLookalike.Match(n.text) && (bytes.ContainsAny(n.text, "eE") || len(n.text) >= shortestPadded)
}

var badWords = lex.WordSet("invalid false error fault faulty failed failure nok")

// marksBad reports whether member i of an object says that the values beside it are bad.
func (p *parser) marksBad(i int) bool {
	// A status of OPC UA is bad if its highest bit is set, and the name of such a status starts with "Bad".
	const firstBadStatus, lastStatus = 0x80000000, 0xFFFFFFFF
	isBadStatus := func(i int) bool {
		text := p.label(i)
		code, isNumber := number.Parse(text)
		return isNumber && code >= firstBadStatus && code <= lastStatus || lex.IsWord(text[:min(len(text), 3)], "bad")
	}
	switch n := &p.nodes[i]; {
	case n.isStatus && n.kind == objectNode:
		return isBadStatus(p.child(i, "Code")) || isBadStatus(p.child(i, "Symbol"))
	case n.isStatus:
		return isBadStatus(i)
	case n.isQuality && (n.kind == stringNode || n.kind == boolNode):
		return lex.HasWord(badWords, n.text) || lex.IsWord(n.text[:min(len(n.text), 3)], "bad")
	}
	return false
}

// isOPCStatus reports whether a member with the key of a status is spelled as OPC UA has it.
func (p *parser) isOPCStatus(i int) bool {
	n := &p.nodes[i]
	return string(n.key) == "StatusCode" || n.kind == objectNode && p.child(i, "Code") >= 0 || p.marksBad(i)
}
