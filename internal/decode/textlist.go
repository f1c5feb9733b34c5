package decode

import (
	"bytes"
	"regexp"
	"strconv"

	"fleetfilter/internal/decode/lex"
	"fleetfilter/internal/decode/number"
)

// A text that holds several numbers, as "18.4;61.5;1" does, is read as the list of them would be.

// listSeparator is what may stand between the numbers of a text.
type listSeparator struct {
	text []byte
	// isSure says that it is found in no number and in little prose, so that a word among the numbers does no harm.
	isSure bool
}

// listSeparators are tried in this order, so that a comma is a decimal mark wherever something else separates.
var listSeparators = []listSeparator{
	{[]byte(";"), true}, {[]byte("|"), true}, {[]byte("\t"), true},
	{[]byte(", "), false}, {[]byte(" "), false}, {[]byte(","), false},
}

// indianGroups matches one number whose digits are set off in pairs, as in 12,34,567.5.
var indianGroups = regexp.MustCompile(`^[-+]?[1-9]\d?(,\d\d)+,\d{3}\.\d`)

// splitNumbers returns the parts of a text that is a list of numbers, or nil. They are valid until the next call.
func (d *Decoder) splitNumbers(text []byte, allowsWords bool) [][]byte {
	if !mayBeList(text) {
		return nil
	}
	text = withoutBrackets(bytes.TrimSpace(text))
	// The marks in 1,234,567 and 1 200.5 may set off thousands.
	if d.numbers.Scan(text) != number.NotNumber || indianGroups.Match(text) {
		return nil
	}
	for _, separator := range listSeparators {
		isSpace := string(separator.text) == " "
		// Whole numbers with spaces between them are as often a telephone number, a date or a dump of bytes.
		if !bytes.Contains(text, separator.text) || isSpace && !hasFractionOrMinus(text) {
			continue
		}
		d.textParts = d.textParts[:0]
		for part := range bytes.SplitSeq(bytes.TrimSuffix(text, separator.text), separator.text) {
			isPadding := isSpace && len(part) == 0
			if !isPadding && len(d.textParts) <= MaxReadings {
				d.textParts = append(d.textParts, bytes.TrimSpace(part))
			}
		}
		if d.areNumbers(d.textParts, allowsWords && separator.isSure) {
			return d.textParts
		}
	}
	return nil
}

// mayBeList is a quick look that spares most texts of a message, such as names and times, all further work.
func mayBeList(text []byte) bool {
	var hasDigit, hasSureSeparator, hasOtherSeparator, hasColon bool
	for _, c := range text {
		switch c {
		case ';', '|', '\t':
			hasSureSeparator = true
		case ',', ' ':
			hasOtherSeparator = true
		case ':':
			hasColon = true
		default:
			hasDigit = hasDigit || lex.IsDigit(c)
		}
	}
	if !hasDigit || hasSureSeparator {
		return hasDigit
	}
	// Commas and spaces separate only values, and those that start with a letter are nan, null and their like.
	startsWithWord := lex.IsLetter(text[0]) && lex.Lower(text[0]) != 'n'
	return hasOtherSeparator && !hasColon && !startsWithWord
}

func withoutBrackets(text []byte) []byte {
	last := len(text) - 1
	if last > 0 && (text[0] == '(' && text[last] == ')' || text[0] == '[' && text[last] == ']') {
		return bytes.TrimSpace(text[1:last])
	}
	return text
}

func hasFractionOrMinus(text []byte) bool {
	for i := 0; i+1 < len(text); i++ {
		isMark := text[i] == '.' || text[i] == ','
		isMinus := text[i] == '-' && (i == 0 || text[i-1] == ' ')
		if (isMark || isMinus) && lex.IsDigit(text[i+1]) {
			return true
		}
	}
	return false
}

// areNumbers reports whether the parts of a text are several values, and more of them than words.
func (d *Decoder) areNumbers(parts [][]byte, allowsWords bool) bool {
	values, words := 0, 0
	for _, part := range parts {
		_, _, isValue := d.readNumber(part, mustBeValue)
		if !isValue && !allowsWords {
			return false
		}
		// A row with a time of its own would be given the wrong one.
		if at, isTime := d.calendarTime(&node{kind: stringNode, text: part}); isTime && (!isValue || d.isRecent(at)) {
			return false
		}
		if isValue {
			values++
		} else {
			words++
		}
	}
	return values >= 2 && values > words
}

// numbersOfText reads the parts of a text, each under its place in it.
func (d *Decoder) numbersOfText(parts [][]byte, s *scope) {
	var digits [20]byte
	for position, part := range parts {
		before := d.push(strconv.AppendInt(digits[:0], int64(position), 10))
		if v, unit, isValue := d.readNumber(part, mustBeValue); isValue {
			d.addInScope(v, unit, s)
		} else {
			d.leftOut("it is not a number")
		}
		d.path = d.path[:before]
	}
}

// bareNumbers reads a line that is several numbers, and reports whether it was.
// In a file of messages, such a line is rather what is left of a damaged one.
func (d *Decoder) bareNumbers(line []byte) bool {
	if d.msg.IsFromFile || bytes.IndexByte(line, '=') >= 0 {
		return false
	}
	// A word may name one of several devices, whose readings would then blend.
	const allowsWords = false
	parts := d.splitNumbers(line, allowsWords)
	d.numbersOfText(parts, &scope{at: d.brokerTime(), source: line})
	return parts != nil
}
