package datetime

import (
	"bytes"
	"strings"
	"time"

	"fleetfilter/internal/decode/lex"
)

func sinceMidnight(hour, minute, second int) time.Duration {
	return time.Duration(hour*3600+minute*60+second) * time.Second
}

// clock reads 11:40, 11:40:00.5, 11.40.00, 11-40-00, 114000 or an hour alone, with any AM or PM.
func (p *Parser) clock(c *Civil) bool {
	parts, count := p.clockParts()
	if count == 0 {
		return false
	}
	hour, minute, second := parts[0], parts[1], parts[2]
	c.hasClock = true
	c.Clock = sinceMidnight(hour, minute, second)
	if count == len(parts) {
		c.Clock += p.markedFraction()
	}
	// A minute may have a leap second. With no date, the hours may count from a start, and so pass 24.
	isValid := minute < 60 && second <= 60 && (!c.HasDate || c.Clock <= Day)
	return isValid && p.halfDay(c)
}

// clockParts reads the hour, minute and second, and returns how many of them were written, or 0 for no time of day.
func (p *Parser) clockParts() (parts [3]int, count int) {
	switch run := lex.DigitsEnd(p.rest, 0); run {
	case len("hhmm"), len("hhmmss"):
		for i := range run / 2 {
			parts[i], _ = p.digits(2)
		}
		return parts, run / 2
	case len("h"), len("hh"):
		parts[0], _ = p.digits(2)
	default:
		return parts, 0
	}
	if len(p.rest) == 0 || strings.IndexByte(":.-h", p.rest[0]) < 0 {
		return parts, 1
	}
	mark := p.rest[0]
	for count = 1; count < len(parts) && p.peek(mark) && len(p.rest) > 1 && lex.IsDigit(p.rest[1]); count++ {
		p.rest = p.rest[1:]
		value, digits := p.digits(2)
		if digits == 1 && mark != ':' {
			return parts, 0 // 11.5 is a number.
		}
		parts[count] = value
	}
	return parts, count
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

var halfDays = []string{"am", "pm", "a.m.", "p.m.", "a. m.", "p. m."}

// IsHalfDay reports whether text is AM or PM, in any of their spellings.
func IsHalfDay(text []byte) bool { return lex.IsWord(text, halfDays...) }

// halfDay applies AM or PM, if that comes next. It returns false for a time such as 14:00 AM.
func (p *Parser) halfDay(c *Civil) bool {
	text := lex.Trim(p.rest)
	if len(text) < len("am") {
		return true
	}
	for _, word := range halfDays {
		if !startsWithWord(text, word) {
			continue
		}
		p.rest = text[len(word):]
		isAfternoon := word[0] == 'p'
		if c.Clock >= 13*time.Hour {
			return isAfternoon
		}
		c.Clock %= 12 * time.Hour
		if isAfternoon {
			c.Clock += 12 * time.Hour
		}
		break
	}
	return true
}

func startsWithWord(text []byte, word string) bool {
	n := len(word)
	if len(text) < n || lex.Lower(text[0]) != word[0] || !bytes.EqualFold(text[:n], []byte(word)) {
		return false
	}
	return len(text) == n || !lex.IsLetter(text[n])
}
