package datetime

import (
	"bytes"
	"strings"

	"fleetfilter/internal/decode/lex"
)

// Months holds English, German, French, Spanish, Italian, Portuguese and Dutch names.
var Months = func() map[string]int {
	names := map[string]int{}
	for i, spellings := range []string{
		"jan january januar janv janvier ene enero gen gennaio janeiro januari",
		"feb february februar févr fév février febrero febbraio fev fevereiro februari",
		"mar march mär mrz märz mars marzo março mrt maart",
		"apr april avr avril abr abril aprile",
		"may mai mayo mag maggio maio mei",
		"jun june juni juin junio giu giugno junho",
		"jul july juli juil juillet julio lug luglio julho",
		"aug august août ago agosto augustus",
		"sep sept september septembre septiembre set settembre setembro",
		"oct october okt oktober octobre octubre ott ottobre out outubro",
		"nov november novembre noviembre novembro",
		"dec december dez dezember déc décembre dic diciembre dicembre dezembro",
	} {
		for _, name := range strings.Fields(spellings) {
			names[name] = i + 1
		}
	}
	return names
}()

// datePart is a number with so many digits, or with none, a month's name.
type datePart struct{ value, digits int }

var afterNumber = lex.WordSet("st nd rd th 年 月 日 년 월 일")

func (p *Parser) datePart() (part datePart, ok bool) {
	part.value, part.digits = p.digits(5)
	if part.digits > 0 {
		if len(p.rest) > 1 && p.rest[0] >= 'a' {
			if word := p.letters(); lex.HasWord(afterNumber, word) {
				p.rest = p.rest[len(word):]
			}
		}
		return part, part.digits != 3 && part.digits != 5
	}
	word := p.letters()
	part.value, ok = lex.LookUp(Months, word)
	p.rest = p.rest[len(word):]
	return part, ok
}

// date reads three parts with marks between them, a year and a month, or YYYYMMDD.
func (p *Parser) date(c *Civil) bool {
	if n := lex.DigitsEnd(p.rest, 0); n > 4 {
		return p.compact(c, n)
	}
	first, hasFirst := p.datePart()
	c.HasDate = true
	c.Dashes = p.peek('-')
	mark := p.rest
	p.skip("-/. ")
	second, hasSecond := p.datePart()
	if !hasFirst || !hasSecond {
		return false
	}
	named := first.digits == 0 || second.digits == 0
	if len(p.rest) == 0 {
		return monthOnly(c, first, second) && (named || mark[0] == '-' || mark[0] == '/')
	}
	if !named && !lex.IsDigit(mark[0]) && p.rest[0] != mark[0] {
		return false
	}
	p.skip("-/., ")
	n := lex.DigitsEnd(p.rest, 0)
	isClockNext := named && n <= 2 && n < len(p.rest) && p.rest[n] == ':'
	if isClockNext && !p.clockBeforeYear(c) {
		return false
	}
	third, ok := p.datePart()
	return ok && third.digits > 0 && arrange(c, first, second, third)
}

// clockBeforeYear reads the middle of "Jun 9 11:40:00 UTC 2024".
func (p *Parser) clockBeforeYear(c *Civil) bool {
	space := bytes.LastIndexByte(p.rest, ' ')
	year := p.rest[space+1:]
	p.rest = p.rest[:max(space, 0)]
	ok := p.clock(c) && p.suffix(c)
	p.rest = year
	return ok && len(year) == 4
}

func monthOnly(c *Civil, first, second datePart) bool {
	if second.digits == 4 {
		first, second = second, first
	}
	c.Date = [3]int{first.value, second.value, 1}
	return first.digits == 4 && second.digits != 4
}

// arrange puts three parts into the order of year, month and day, as far as they show it.
func arrange(c *Civil, first, second, third datePart) bool {
	switch {
	case second.digits == 4 || first.digits == 0 && second.digits == 0:
		return false
	case first.digits == 4:
		c.Date = [3]int{first.value, second.value, third.value}
		return third.digits <= 2
	case third.digits == 1:
		return false
	case first.digits == 0:
		c.Date = [3]int{FullYear(third.value), first.value, second.value}
	case second.digits == 0:
		c.Date = [3]int{FullYear(third.value), second.value, first.value}
	default:
		c.Date = [3]int{first.value, second.value, third.value}
		c.Open = true
		c.ShortYear = first.digits == 2 && third.digits == 2
	}
	return true
}

// FullYear reads two digits as POSIX does: 69 to 99, then 2000 to 2068.
func FullYear(year int) int {
	switch {
	case year < 69:
		return year + 2000
	case year < 100:
		return year + 1900
	}
	return year
}

// compact reads the n digits of YYYYMMDD, and of any time of day that follows with no gap.
func (p *Parser) compact(c *Civil, n int) bool {
	c.HasDate = true
	for i, width := range [...]int{4, 2, 2} {
		c.Date[i], _ = p.digits(width)
	}
	return n == 8 || n > 8 && p.clock(c)
}
