package datetime

import (
	"fmt"
	"strings"
	"time"

	"fleetfilter/internal/decode/lex"
)

var patternShorthands = strings.NewReplacer("%%", "%%", "%F", "%Y-%m-%d", "%T", "%H:%M:%S", "%R", "%H:%M", "%D",
	"%m/%d/%y", "%-", "%")

// CheckPattern returns a strptime pattern with its shorthands written out.
func CheckPattern(pattern string) (string, error) {
	const known = "YymdebBjHIMSfpaAzZ%"
	pattern = patternShorthands.Replace(pattern)
	for i := 0; i < len(pattern); i++ {
		if pattern[i] != '%' {
			continue
		}
		i++
		if i == len(pattern) || strings.IndexByte(known, pattern[i]) < 0 {
			return "", fmt.Errorf("in --time-format, %% must be followed by one of %s", known+"FTRD")
		}
	}
	return pattern, nil
}

// ParsePattern reads text by a pattern that passed CheckPattern. The year is 1970 unless the text has one.
func (p *Parser) ParsePattern(pattern string, text []byte) (Civil, bool) {
	c := Civil{Date: [3]int{1970, 1, 1}}
	p.rest = text
	for i := 0; i < len(pattern); i++ {
		ok := true
		switch {
		case pattern[i] == ' ':
			p.skip(" ")
		case pattern[i] == '%' && pattern[i+1] != '%':
			i++
			ok = p.directive(pattern[i], &c)
		default:
			ok = p.peek(pattern[i])
			if ok {
				p.rest = p.rest[1:]
			}
			if pattern[i] == '%' {
				i++
			}
		}
		if !ok {
			return c, false
		}
	}
	return c, len(p.rest) == 0
}

func (p *Parser) directive(letter byte, c *Civil) (ok bool) {
	before := len(p.rest)
	c.HasDate = c.HasDate || strings.IndexByte("YymdebBj", letter) >= 0
	switch letter {
	case 'Y':
		c.Date[0], _ = p.digits(4)
	case 'y':
		year, _ := p.digits(2)
		c.Date[0] = FullYear(year)
	case 'm':
		c.Date[1], _ = p.digits(2)
	case 'd', 'e':
		c.Date[2], _ = p.digits(2)
	case 'b', 'B':
		word := p.letters()
		c.Date[1], _ = lex.LookUp(Months, word)
		p.rest = p.rest[len(word):]
	case 'a', 'A':
		p.rest = p.rest[len(p.letters()):]
	case 'j':
		return p.count(c, 3, 1, 366, 24*time.Hour)
	case 'H', 'I':
		return p.count(c, 2, 0, 24, time.Hour)
	case 'M':
		return p.count(c, 2, 0, 59, time.Minute)
	case 'S':
		return p.count(c, 2, 0, 60, time.Second)
	case 'f':
		c.Clock += p.fraction()
	case 'p':
		return p.halfDay(c) && len(p.rest) < before
	default:
		return p.suffix(c)
	}
	return len(p.rest) < before
}

// count reads a number from low to high, and adds as many units as it is above low.
func (p *Parser) count(c *Civil, width, low, high int, unit time.Duration) bool {
	v, n := p.digits(width)
	c.hasClock = true
	c.Clock = c.Clock + time.Duration(v-low)*unit
	return n > 0 && v >= low && v <= high
}
