package datetime

import (
	"bytes"
	"strings"
	"time"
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

// Parse reads a date, a time of day, or both in either order.
func (p *Parser) Parse(text []byte) (c Civil, ok bool) {
	if len(text) == 0 || len(text) > 100 {
		return c, false
	}
	if p.iso(text, &c) {
		ok = p.halfDay(&c) && p.suffix(&c)
		return c, ok
	}
	p.rest = lex.BareWhole(lex.Unguard(text))
	if text[0] == '[' {
		p.rest = bytes.TrimSuffix(text[1:], []byte("]"))
	}
	p.skipWeekday()
	if n := lex.DigitsEnd(p.rest, 0); n > 0 && n < len(p.rest) && p.rest[n] == ':' {
		ok = p.clock(&c) && (p.suffix(&c) || p.skip(", ") && p.date(&c) && len(p.rest) == 0)
		return c, ok
	}
	if !p.date(&c) {
		return c, false
	}
	if !c.hasClock && len(p.rest) > 0 {
		if !p.skip("Tt ,_-:@") {
			return c, false
		}
		p.rest = bytes.TrimPrefix(p.rest, []byte("at "))
		if !p.clock(&c) {
			return c, false
		}
	}
	ok = p.suffix(&c)
	return c, ok
}

// iso is a short cut for the commonest start of a time: 2006-01-02T15:04:05, with any fraction.
func (p *Parser) iso(text []byte, c *Civil) bool {
	if len(text) < 19 || text[4] != '-' || text[7] != '-' || text[10] != 'T' && text[10] != ' ' || text[13] != ':' || text[16] != ':' {
		return false
	}
	var pairs [7]int
	for i, at := range [...]int{0, 2, 5, 8, 11, 14, 17} {
		if !lex.IsDigit(text[at]) || !lex.IsDigit(text[at+1]) {
			return false
		}
		pairs[i] = int(text[at]-'0')*10 + int(text[at+1]-'0')
	}
	if pairs[4] > 23 || pairs[5] > 59 || pairs[6] > 59 {
		return false
	}
	c.Date = [3]int{pairs[0]*100 + pairs[1], pairs[2], pairs[3]}
	c.HasDate = true
	c.hasClock = true
	c.Clock = time.Duration(pairs[4]*3600+pairs[5]*60+pairs[6]) * time.Second
	p.rest = text[19:]
	c.Clock += p.markedFraction()
	return true
}

// ParseClock reads a time of day alone, where 18.00.00 cannot be a date.
func (p *Parser) ParseClock(text []byte) (c Civil, ok bool) {
	p.rest = text
	ok = len(text) <= 100 && p.clock(&c) && p.suffix(&c)
	return c, ok
}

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

var weekdays = lex.WordSet("mon tue tues wed thu thur thurs fri sat sun monday tuesday wednesday thursday friday saturday sunday")

func (p *Parser) skipWeekday() {
	if word := p.letters(); len(word) > 0 && lex.HasWord(weekdays, word) {
		p.rest = p.rest[len(word):]
		p.skip("., ")
	}
}

// clock reads 11:40, 11:40:00.5, 11.40.00, 11-40-00, 114000 or an hour alone, with any AM or PM.
func (p *Parser) clock(c *Civil) bool {
	var part [3]int
	run, count := lex.DigitsEnd(p.rest, 0), 1
	if run != 1 && run != 2 && run != 4 && run != 6 {
		return false
	}
	part[0], _ = p.digits(2)
	for ; count < run/2; count++ {
		part[count], _ = p.digits(2)
	}
	if run <= 2 && len(p.rest) > 1 && strings.IndexByte(":.-h", p.rest[0]) >= 0 {
		for mark := p.rest[0]; count < 3 && p.peek(mark) && len(p.rest) > 1 && lex.IsDigit(p.rest[1]); count++ {
			p.rest = p.rest[1:]
			var n int
			part[count], n = p.digits(2)
			if n == 1 && mark != ':' {
				return false
			}
		}
	}
	c.hasClock = true
	c.Clock = time.Duration(part[0]*3600+part[1]*60+part[2]) * time.Second
	if count == 3 {
		c.Clock += p.markedFraction()
	}
	return part[1] < 60 && part[2] <= 60 && (!c.HasDate || c.Clock <= 24*time.Hour) && p.halfDay(c)
}

func (p *Parser) markedFraction() time.Duration {
	if len(p.rest) < 2 || !lex.IsDigit(p.rest[1]) || strings.IndexByte(".,:", p.rest[0]) < 0 {
		return 0
	}
	p.rest = p.rest[1:]
	return p.fraction()
}

// fraction reads the digits after the seconds' mark.
func (p *Parser) fraction() time.Duration {
	v, n := p.digits(9)
	for ; n < 9; n++ {
		v *= 10
	}
	p.rest = p.rest[lex.DigitsEnd(p.rest, 0):]
	return time.Duration(v)
}

var HalfDays = []string{"am", "pm", "a.m.", "p.m.", "a. m.", "p. m."}

// halfDay applies AM or PM, if that comes next.
func (p *Parser) halfDay(c *Civil) bool {
	if len(p.rest) < 2 {
		return true
	}
	text := lex.Trim(p.rest)
	for _, word := range HalfDays {
		n := len(word)
		if len(text) < n || text[0]|0x20 != word[0] || !bytes.EqualFold(text[:n], []byte(word)) || len(text) > n && lex.IsLetter(text[n]) {
			continue
		}
		p.rest = text[n:]
		if c.Clock >= 13*time.Hour {
			return word[0] == 'p'
		}
		c.Clock %= 12 * time.Hour
		if word[0] == 'p' {
			c.Clock += 12 * time.Hour
		}
		break
	}
	return true
}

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
		if p.zones == nil || len(p.zones) > 1000 {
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
