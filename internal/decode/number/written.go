package number

import (
	"bytes"
	"math"
	"unicode/utf8"

	"fleetfilter/internal/decode/lex"
)

// longestWritten bounds the text of a number that is not plain.
const longestWritten = 128

// Parser reads numbers as people write them. The zero value is ready.
type Parser struct {
	Plain []byte // the last number, as Parse reads it; a mark in doubt is taken as decimal
	Unit  []byte // what followed it
	buf   []byte
}

// Scan returns a cell's shape, and leaves a number in p.Plain.
func (p *Parser) Scan(cell []byte) Shape {
	p.Plain = cell
	p.Unit = nil
	s, mark := plainShape(cell)
	switch {
	case mark == ',':
		p.buf = append(p.buf[:0], cell...)
		p.takeWithPoint()
		return s
	case s != NotNumber:
		return s
	case IsMissing(cell):
		return Missing
	case len(cell) > longestWritten || lex.IsLetter(cell[0]):
		return NotNumber
	}
	return p.scanWritten(cell)
}

// takeWithPoint makes p.buf the number, with a point for its decimal comma.
func (p *Parser) takeWithPoint() {
	if i := bytes.IndexByte(p.buf, ','); i >= 0 {
		p.buf[i] = '.'
	}
	p.Plain = p.buf
}

// Value returns the number that Scan found.
func (p *Parser) Value() float64 {
	v, _ := Parse(p.Plain)
	return v
}

// ValueWith returns the number that Scan found, in a column whose decimal mark is Point or Comma.
func (p *Parser) ValueWith(s, mark Shape) float64 {
	setsOffThousands := s == PointOrGap && mark == Comma || s == CommaOrGap && mark == Point
	if setsOffThousands {
		return math.Round(p.Value() * 1000)
	}
	return p.Value()
}

// scanWritten reads a number with thousands marks, a unit, or its sign written another way.
func (p *Parser) scanWritten(cell []byte) Shape {
	cell, isNegative := cutAccountingSign(lex.Unguard(cell))
	p.buf = p.buf[:0]
	if isNegative {
		p.buf = append(p.buf, '-')
	}
	for len(cell) > 0 {
		c, size := utf8.DecodeRune(cell)
		ascii := numberCharacter(c)
		if ascii == 0 || ascii == 'e' && !isExponent(cell) {
			break
		}
		p.buf = append(p.buf, ascii)
		cell = cell[size:]
	}
	p.Unit = cell
	p.buf = bytes.TrimRight(p.buf, " ")
	if len(p.buf) == 0 || len(p.Unit) > 0 && !IsUnit(p.Unit) {
		return NotNumber
	}
	s := PlainShape(p.buf)
	if s == NotNumber {
		return p.ungroup()
	}
	p.takeWithPoint()
	return s
}

// cutAccountingSign removes the sign of a negative number that is written as (3.5) or 3.5-.
func cutAccountingSign(cell []byte) (rest []byte, isNegative bool) {
	n := len(cell)
	switch {
	case n > 2 && cell[0] == '(' && cell[n-1] == ')':
		return cell[1 : n-1], true
	case n > 1 && cell[n-1] == '-':
		return cell[:n-1], true
	}
	return cell, false
}

// numberCharacter returns the ASCII form of a character of a number, or 0.
func numberCharacter(c rune) byte {
	if isFullWidth := c >= '＋' && c <= '９'; isFullWidth {
		c -= '０' - '0'
	}
	switch c {
	case '−', '–':
		return '-'
	case ' ', '\u00A0', '\u202F', '\u2009', '\'', '’':
		return ' '
	case 'e', 'E':
		return 'e'
	case '+', '-', '.', ',', '0', '1', '2', '3', '4', '5', '6', '7', '8', '9':
		return byte(c)
	}
	return 0
}

// ungroup takes the thousands marks out of p.buf, if each has three digits after it.
func (p *Parser) ungroup() Shape {
	text := p.buf
	start := len(text) - len(SkipSign(text))
	at := lex.DigitsEnd(text, start)
	if at == start || at-start > groupDigits || at == len(text) || text[start] == '0' {
		return NotNumber
	}
	gap := text[at]
	if gap != '.' && gap != ',' && gap != ' ' {
		return NotNumber
	}
	// The digits move left within the same buffer, so nothing that is still to be read is overwritten.
	plain := text[:at]
	for at < len(text) && text[at] == gap {
		end := lex.DigitsEnd(text, at+1)
		if end != at+1+groupDigits {
			return NotNumber
		}
		plain = append(plain, text[at+1:end]...)
		at = end
	}
	var mark byte
	if at < len(text) {
		mark = text[at]
		if mark != '.' && mark != ',' || lex.DigitsEnd(text, at+1) != len(text) {
			return NotNumber
		}
		plain = append(plain, '.')
		plain = append(plain, text[at+1:]...)
	}
	p.Plain = plain
	switch {
	case gap == ',' || mark == '.':
		return Point
	case gap == '.' || mark == ',':
		return Comma
	}
	return Whole
}

// units may follow a number. A lone k or M would be a factor, so neither is here.
var units = lex.WordSet(`° °c °f ºc ºf ℃ ℉ c f degc degf deg degt % %rh ‰ pa hpa kpa mpa bar mbar mb
	psi inhg mmhg v mv kv volts a ma w kw wh kwh mwh va hz khz ohm ω db dbm ppm ppb lx lux mm cm km in ft nmi kg g mg
	l ml m/s km/h mph kn kt kts rpm mm/h l/min m³ m3 m³/h m3/h m3/s w/m² w/m2 w/m^2 µg/m³ ug/m3 mg/l µs/cm
	s ms sec min h *c *f m/s² m/s2 m/s^2 rad/s °/s µt ut`)

// IsUnit reports whether text is a unit that may follow a number, or stand in a row of units.
func IsUnit(text []byte) bool { return lex.HasWord(units, text) }
