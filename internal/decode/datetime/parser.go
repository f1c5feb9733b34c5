package datetime

import (
	"bytes"
	"strings"
	"unicode"
	"unicode/utf8"

	"fleetfilter/internal/decode/lex"
)

// Parser reads dates and times in their usual spellings. time.Parse would
// need one layout for each, and allocates on every miss. The zero value is ready.
type Parser struct {
	rest  []byte
	zones map[string]Zone
}

// longestText bounds the text of a time.
const longestText = 100

// Parse reads a date, a time of day, or both in either order.
func (p *Parser) Parse(text []byte) (c Civil, ok bool) {
	if len(text) == 0 || len(text) > longestText {
		return c, false
	}
	if p.iso(text, &c) {
		ok = p.halfDay(&c) && p.suffix(&c)
		return c, ok
	}
	if isBracketed := text[0] == '['; isBracketed {
		p.rest = bytes.TrimSuffix(text[1:], []byte("]"))
	} else {
		p.rest = lex.BareWhole(lex.Unguard(text))
	}
	p.skipWeekday()
	if n := lex.DigitsEnd(p.rest, 0); n > 0 && n < len(p.rest) && p.rest[n] == ':' {
		ok = p.clockThenDate(&c)
	} else {
		ok = p.dateThenClock(&c)
	}
	return c, ok
}

func (p *Parser) clockThenDate(c *Civil) bool {
	if !p.clock(c) {
		return false
	}
	if p.suffix(c) {
		return true // There is no date.
	}
	return p.skip(", ") && p.date(c) && len(p.rest) == 0
}

func (p *Parser) dateThenClock(c *Civil) bool {
	if !p.date(c) {
		return false
	}
	if !c.hasClock && len(p.rest) > 0 {
		if !p.skip("Tt ,_-:@") {
			return false
		}
		p.rest = bytes.TrimPrefix(p.rest, []byte("at "))
		if !p.clock(c) {
			return false
		}
	}
	return p.suffix(c)
}

// iso is a short cut for the commonest start of a time: 2006-01-02T15:04:05, with any fraction.
func (p *Parser) iso(text []byte, c *Civil) bool {
	const length = len("2006-01-02T15:04:05")
	if len(text) < length || text[4] != '-' || text[7] != '-' || text[13] != ':' || text[16] != ':' {
		return false
	}
	if text[10] != 'T' && text[10] != ' ' {
		return false
	}
	var pairs [7]int // the century, year, month, day, hour, minute and second
	for i, at := range [...]int{0, 2, 5, 8, 11, 14, 17} {
		if !lex.IsDigit(text[at]) || !lex.IsDigit(text[at+1]) {
			return false
		}
		pairs[i] = int(text[at]-'0')*10 + int(text[at+1]-'0')
	}
	hour, minute, second := pairs[4], pairs[5], pairs[6]
	if hour > 23 || minute > 59 || second > 59 {
		return false
	}
	p.rest = text[length:]
	c.Date = [3]int{pairs[0]*100 + pairs[1], pairs[2], pairs[3]}
	c.HasDate = true
	c.Clock = sinceMidnight(hour, minute, second) + p.markedFraction()
	c.hasClock = true
	return true
}

// ParseClock reads a time of day alone, where 18.00.00 cannot be a date.
func (p *Parser) ParseClock(text []byte) (c Civil, ok bool) {
	p.rest = text
	ok = len(text) <= longestText && p.clock(&c) && p.suffix(&c)
	return c, ok
}

// skip passes over any of the characters in set, and reports whether there was one.
func (p *Parser) skip(set string) bool {
	n := 0
	for n < len(p.rest) && !lex.IsDigit(p.rest[n]) && strings.IndexByte(set, p.rest[n]) >= 0 {
		n++
	}
	p.rest = p.rest[n:]
	return n > 0
}

func (p *Parser) peek(c byte) bool { return len(p.rest) > 0 && p.rest[0] == c }

// digits reads at most so many digits, and returns their value and count.
func (p *Parser) digits(most int) (v, n int) {
	for n < most && n < len(p.rest) && lex.IsDigit(p.rest[n]) {
		v = v*10 + int(p.rest[n]-'0')
		n++
	}
	p.rest = p.rest[n:]
	return v, n
}

// letters returns the word that comes next, unread.
func (p *Parser) letters() []byte {
	n := 0
	for n < len(p.rest) {
		c, size := utf8.DecodeRune(p.rest[n:])
		if !unicode.IsLetter(c) {
			break
		}
		n += size
	}
	return p.rest[:n]
}

var weekdays = lex.WordSet(`mon tue tues wed thu thur thurs fri sat sun
	monday tuesday wednesday thursday friday saturday sunday`)

func (p *Parser) skipWeekday() {
	if word := p.letters(); len(word) > 0 && lex.HasWord(weekdays, word) {
		p.rest = p.rest[len(word):]
		p.skip("., ")
	}
}

// mostKeptZones bounds the zones that a parser remembers, since finding one is slow.
const mostKeptZones = 1000

// suffix reads the rest of the text as a zone.
func (p *Parser) suffix(c *Civil) bool {
	text := lex.Trim(p.rest)
	if len(text) == 0 {
		return true
	}
	if string(text) == "Z" {
		c.Zoned = true
		p.rest = nil
		return true
	}
	zone, known := p.zones[string(text)]
	if !known {
		if p.zones == nil || len(p.zones) > mostKeptZones {
			p.zones = map[string]Zone{}
		}
		zone = ParseZone(string(text))
		p.zones[string(text)] = zone
	}
	if zone == (Zone{}) {
		return false
	}
	c.Zone = zone
	p.rest = nil
	return true
}

// ParseSuffix reads AM or PM, or a zone, that stands apart from its time.
func (p *Parser) ParseSuffix(text []byte, c *Civil) bool {
	p.rest = text
	return p.halfDay(c) && p.suffix(c)
}
