package datafile

import (
	"bytes"
	"regexp"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"fleetfilter/internal/decode"
)

// civil is a time as a file writes it, before the order of its date and its zone are settled.
type civil struct {
	date      [3]int // year, month and day; or, if open, as they were written
	clock     time.Duration
	hasDate   bool
	hasClock  bool
	open      bool // the date could be day first or month first
	shortYear bool // it could even be year first
	dashes    bool
	zoneText
}

// zoneText is the zone that a time names.
type zoneText struct {
	zoned       bool
	strangeZone bool // a word such as CST, which has several meanings
	offset      time.Duration
	location    *time.Location
}

// timeParser reads dates and times in their usual spellings. time.Parse would
// need one layout for each, and allocates on every miss. The zero value is ready.
type timeParser struct {
	rest  []byte
	zones map[string]zoneText
}

// parse reads a date, a time of day, or both in either order.
func (p *timeParser) parse(text []byte) (c civil, ok bool) {
	if len(text) == 0 || len(text) > 100 {
		return c, false
	}
	if p.iso(text, &c) {
		ok = p.halfDay(&c) && p.suffix(&c)
		return c, ok
	}
	if p.rest = bareWhole(undress(text)); text[0] == '[' {
		p.rest = bytes.TrimSuffix(text[1:], []byte("]"))
	}
	p.skipWeekday()
	if n := digitsEnd(p.rest, 0); n > 0 && n < len(p.rest) && p.rest[n] == ':' {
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
		if p.rest = bytes.TrimPrefix(p.rest, []byte("at ")); !p.clock(&c) {
			return c, false
		}
	}
	ok = p.suffix(&c)
	return c, ok
}

// iso is a short cut for the commonest start of a time: 2006-01-02T15:04:05, with any fraction.
func (p *timeParser) iso(text []byte, c *civil) bool {
	if len(text) < 19 || text[4] != '-' || text[7] != '-' || text[10] != 'T' && text[10] != ' ' || text[13] != ':' || text[16] != ':' {
		return false
	}
	var pairs [7]int
	for i, at := range [...]int{0, 2, 5, 8, 11, 14, 17} {
		if !isDigit(text[at]) || !isDigit(text[at+1]) {
			return false
		}
		pairs[i] = int(text[at]-'0')*10 + int(text[at+1]-'0')
	}
	if pairs[4] > 23 || pairs[5] > 59 || pairs[6] > 59 {
		return false
	}
	c.date, c.hasDate, c.hasClock = [3]int{pairs[0]*100 + pairs[1], pairs[2], pairs[3]}, true, true
	c.clock, p.rest = time.Duration(pairs[4]*3600+pairs[5]*60+pairs[6])*time.Second, text[19:]
	c.clock += p.markedFraction()
	return true
}

// parseClock reads a time of day alone, where 18.00.00 cannot be a date.
func (p *timeParser) parseClock(text []byte) (c civil, ok bool) {
	p.rest = text
	ok = len(text) <= 100 && p.clock(&c) && p.suffix(&c)
	return c, ok
}

func (p *timeParser) skip(set string) bool {
	n := 0
	for n < len(p.rest) && !isDigit(p.rest[n]) && strings.IndexByte(set, p.rest[n]) >= 0 {
		n++
	}
	p.rest = p.rest[n:]
	return n > 0
}

func (p *timeParser) peek(c byte) bool { return len(p.rest) > 0 && p.rest[0] == c }

// digits reads at most so many digits, and returns their value and count.
func (p *timeParser) digits(most int) (v, n int) {
	for n < most && n < len(p.rest) && isDigit(p.rest[n]) {
		v, n = v*10+int(p.rest[n]-'0'), n+1
	}
	p.rest = p.rest[n:]
	return v, n
}

// letters returns the word that comes next, unread.
func (p *timeParser) letters() []byte {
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

var weekdays = wordSet("mon tue tues wed thu thur thurs fri sat sun monday tuesday wednesday thursday friday saturday sunday")

func (p *timeParser) skipWeekday() {
	if word := p.letters(); len(word) > 0 && hasWord(weekdays, word) {
		p.rest = p.rest[len(word):]
		p.skip("., ")
	}
}

// clock reads 11:40, 11:40:00.5, 11.40.00, 11-40-00, 114000 or an hour alone, with any AM or PM.
func (p *timeParser) clock(c *civil) bool {
	var part [3]int
	run, count := digitsEnd(p.rest, 0), 1
	if run != 1 && run != 2 && run != 4 && run != 6 {
		return false
	}
	part[0], _ = p.digits(2)
	for ; count < run/2; count++ {
		part[count], _ = p.digits(2)
	}
	if run <= 2 && len(p.rest) > 1 && strings.IndexByte(":.-h", p.rest[0]) >= 0 {
		for mark := p.rest[0]; count < 3 && p.peek(mark) && len(p.rest) > 1 && isDigit(p.rest[1]); count++ {
			p.rest = p.rest[1:]
			var n int
			if part[count], n = p.digits(2); n == 1 && mark != ':' {
				return false
			}
		}
	}
	c.hasClock, c.clock = true, time.Duration(part[0]*3600+part[1]*60+part[2])*time.Second
	if count == 3 {
		c.clock += p.markedFraction()
	}
	return part[1] < 60 && part[2] <= 60 && (!c.hasDate || c.clock <= 24*time.Hour) && p.halfDay(c)
}

func (p *timeParser) markedFraction() time.Duration {
	if len(p.rest) < 2 || !isDigit(p.rest[1]) || strings.IndexByte(".,:", p.rest[0]) < 0 {
		return 0
	}
	p.rest = p.rest[1:]
	return p.fraction()
}

// fraction reads the digits after the seconds' mark.
func (p *timeParser) fraction() time.Duration {
	v, n := p.digits(9)
	for ; n < 9; n++ {
		v *= 10
	}
	p.rest = p.rest[digitsEnd(p.rest, 0):]
	return time.Duration(v)
}

var halfDays = []string{"am", "pm", "a.m.", "p.m.", "a. m.", "p. m."}

// halfDay applies AM or PM, if that comes next.
func (p *timeParser) halfDay(c *civil) bool {
	if len(p.rest) < 2 {
		return true
	}
	text := trim(p.rest)
	for _, word := range halfDays {
		n := len(word)
		if len(text) < n || text[0]|0x20 != word[0] || !bytes.EqualFold(text[:n], []byte(word)) || len(text) > n && isLetter(text[n]) {
			continue
		}
		p.rest = text[n:]
		if c.clock >= 13*time.Hour {
			return word[0] == 'p'
		}
		if c.clock %= 12 * time.Hour; word[0] == 'p' {
			c.clock += 12 * time.Hour
		}
		break
	}
	return true
}

// suffix reads the rest of the text as a zone.
func (p *timeParser) suffix(c *civil) bool {
	text := trim(p.rest)
	if len(text) == 0 {
		return true
	}
	if string(text) == "Z" {
		c.zoned, p.rest = true, nil
		return true
	}
	zone, known := p.zones[string(text)]
	if !known {
		if p.zones == nil || len(p.zones) > 1000 {
			p.zones = map[string]zoneText{}
		}
		zone = parseZoneText(string(text))
		p.zones[string(text)] = zone
	}
	if zone == (zoneText{}) {
		return false
	}
	c.zoneText, p.rest = zone, nil
	return true
}

var (
	zoneName         = regexp.MustCompile(`\b(Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)(/[A-Za-z_+\d-]+)+`)
	zoneAbbreviation = regexp.MustCompile(`^[A-Z]{2,4}[TZ]$`)
)

func parseZoneText(text string) zoneText {
	if offset, ok := decode.ParseZone(text); ok {
		return zoneText{zoned: true, offset: offset}
	}
	if zoneName.FindString(text) == text {
		return zoneText{location: findZone(text)}
	}
	return zoneText{strangeZone: zoneAbbreviation.MatchString(text)}
}
