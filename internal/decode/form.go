package decode

import (
	"bytes"
	"encoding/hex"
	"regexp"
	"slices"
	"strings"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
)

// This file reads the body of an HTML form, such as "tempf=61.3&humidity=72", which weather stations post.

var (
	percentEscape = regexp.MustCompile(`%[0-9A-Fa-f]{2}`)
	// otherSeparator matches a name and value that are set off as in labelled values and line protocol.
	otherSeparator = regexp.MustCompile(`[^&][\s,;|]+[^\s,;|&=]+ ?=`)
)

func isForm(line []byte) bool {
	if bytes.IndexByte(line, '&') < 0 && (bytes.IndexByte(line, '%') < 0 || !percentEscape.Match(line)) {
		return false
	}
	firstKey, _, hasValue := bytes.Cut(line, []byte("="))
	return hasValue && len(firstKey) > 0 && !bytes.ContainsAny(firstKey, " \t,") && !otherSeparator.Match(line)
}

// parseForm makes node 0 an object of a form's names and values, and reports whether the line is a form.
func (p *parser) parseForm(line []byte) bool {
	if !isForm(line) {
		return false
	}
	var times datetime.Parser
	p.startFlatObject(line)
	for pair := range bytes.SplitSeq(bytes.TrimPrefix(line, []byte("?")), []byte("&")) {
		key, value, hasValue := bytes.Cut(pair, []byte("="))
		if !hasValue || len(p.nodes) == maxNodes {
			continue
		}
		text := unescapeForm(value)
		// Devices often leave the plus of an exponent or a zone as it is, though a form's plus is a space.
		if _, isTime := times.Parse(text); !isTime && !number.IsDecimal(text) {
			text = unescapeForm(plusAsSpace(value))
		}
		n := p.addText(unescapeForm(plusAsSpace(key)), text)
		n.isSecret = n.mayBeSecret
	}
	return true
}

func plusAsSpace(text []byte) []byte {
	if bytes.IndexByte(text, '+') < 0 {
		return text
	}
	return bytes.ReplaceAll(text, []byte("+"), []byte(" "))
}

// unescapeForm returns percent-encoded text as UTF-8. Unlike net/url, it keeps a bare percent sign, as in "48%".
func unescapeForm(text []byte) []byte {
	if bytes.IndexByte(text, '%') < 0 {
		return lex.Trim(text)
	}
	return asText(percentEscape.ReplaceAllFunc(text, func(escape []byte) []byte {
		decoded, _ := hex.AppendDecode(nil, escape[1:]) // The pattern lets only hexadecimal digits through.
		return decoded
	}))
}

var secretEndings = []string{"password", "passwd", "pwd", "key", "token", "secret", "passcode"}

// isSecretKey reports whether a form's key is that of a password, which must not be stored even if it is all digits.
func isSecretKey(plain string) bool {
	return slices.ContainsFunc(secretEndings, func(ending string) bool { return strings.HasSuffix(plain, ending) })
}
