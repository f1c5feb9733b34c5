package number

import (
	"bytes"
	"math"
	"strings"
	"unicode/utf8"

	"fleetfilter/internal/decode/lex"
)

// Shape is what a cell shows of the decimal mark.
type Shape uint8

const (
	NotNumber  Shape = iota
	Missing          // empty, or a word for no value
	Whole            // 1234
	Point            // 12.5 or 1,234,567
	Comma            // 12,5 or 1.234.567
	PointOrGap       // 1.234, where the point may also set off thousands
	CommaOrGap       // 1,234
	NumShapes
)

func (s Shape) IsNumber() bool { return s >= Whole }

// maxNumber bounds the text of a number that is not plain.
const maxNumber = 128

// Parser reads numbers as people write them. The zero value is ready.
type Parser struct {
	Plain []byte // the last number, as Parse reads it; a mark in doubt is taken as decimal
	Unit  []byte // what followed it
	buf   []byte
}

// Scan returns a cell's shape, and leaves a number in p.plain.
func (p *Parser) Scan(cell []byte) Shape {
	p.Plain, p.Unit = cell, nil
	if s := PlainShape(cell); s != NotNumber {
		if s == Comma || s == CommaOrGap {
			p.buf = append(p.buf[:0], cell...)
			p.Plain, p.buf[bytes.IndexByte(cell, ',')] = p.buf, '.'
		}
		return s
	}
	if IsMissing(cell) {
		return Missing
	}
	if len(cell) > maxNumber || lex.IsLetter(cell[0]) {
		return NotNumber
	}
	return p.scanDressed(cell)
}

// Value returns the number that scan found.
func (p *Parser) Value() float64 {
	v, _ := Parse(p.Plain)
	return v
}

// ValueWith returns the number that scan found, in a column whose decimal mark is point or comma.
func (p *Parser) ValueWith(s, mark Shape) float64 {
	if s == PointOrGap && mark == Comma || s == CommaOrGap && mark == Point {
		return math.Round(p.Value() * 1000)
	}
	return p.Value()
}

// PlainShape knows a sign, digits, one mark and an exponent.
func PlainShape(cell []byte) Shape {
	if len(cell) == 0 {
		return Missing
	}
	start := 0
	if cell[0] == '-' || cell[0] == '+' {
		start = 1
	}
	mark := lex.DigitsEnd(cell, start)
	if mark == len(cell) && mark > start {
		return Whole
	}
	end, digits, s := mark, mark-start, Whole
	if mark < len(cell) && (cell[mark] == '.' || cell[mark] == ',') {
		end, s = lex.DigitsEnd(cell, mark+1), Point
		if digits += end - mark - 1; cell[mark] == ',' {
			s = Comma
		}
	}
	switch {
	case digits == 0 || end < len(cell) && !isExponent(cell[end:]):
		return NotNumber
	case end == len(cell) && end-mark == 4 && mark > start && mark-start <= 3 && cell[start] != '0':
		return s + PointOrGap - Point
	}
	return s
}

func isExponent(text []byte) bool {
	start := 1
	if len(text) > 1 && (text[1] == '-' || text[1] == '+') {
		start = 2
	}
	return text[0]|0x20 == 'e' && len(text) > start && lex.DigitsEnd(text, start) == len(text)
}

// scanDressed reads a number with thousands marks, a unit, or its sign written another way.
func (p *Parser) scanDressed(cell []byte) Shape {
	cell = lex.Undress(cell)
	p.buf = p.buf[:0]
	if n := len(cell); n > 2 && cell[0] == '(' && cell[n-1] == ')' {
		p.buf, cell = append(p.buf, '-'), cell[1:n-1]
	} else if n > 1 && cell[n-1] == '-' {
		p.buf, cell = append(p.buf, '-'), cell[:n-1]
	}
	for len(cell) > 0 {
		c, size := utf8.DecodeRune(cell)
		ascii := numberCharacter(c)
		if ascii == 0 || ascii == 'e' && !isExponent(cell) {
			break
		}
		p.buf, cell = append(p.buf, ascii), cell[size:]
	}
	if p.Unit = cell; len(cell) > 0 && !lex.HasWord(Units, cell) {
		return NotNumber
	}
	p.buf = bytes.TrimRight(p.buf, " ")
	s := PlainShape(p.buf)
	if s == NotNumber {
		return p.ungroup()
	}
	if i := bytes.IndexByte(p.buf, ','); i >= 0 {
		p.buf[i] = '.'
	}
	if p.Plain = p.buf; s == Missing {
		return NotNumber
	}
	return s
}

// numberCharacter returns the ASCII form of a character of a number, or 0.
func numberCharacter(c rune) byte {
	if c >= '＋' && c <= '９' {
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
	text, start := p.buf, 0
	if text[0] == '-' || text[0] == '+' {
		start = 1
	}
	at := lex.DigitsEnd(text, start)
	if at == start || at-start > 3 || at == len(text) || text[start] == '0' || !strings.ContainsRune("., ", rune(text[at])) {
		return NotNumber
	}
	gap, out := text[at], text[:at]
	for at < len(text) && text[at] == gap {
		if lex.DigitsEnd(text, at+1) != at+4 {
			return NotNumber
		}
		out, at = append(out, text[at+1:at+4]...), at+4
	}
	s := Whole
	if gap == ',' || at < len(text) && text[at] == '.' {
		s = Point
	} else if gap == '.' || at < len(text) {
		s = Comma
	}
	if at < len(text) {
		if s == Point && text[at] != '.' || s == Comma && text[at] != ',' || lex.DigitsEnd(text, at+1) != len(text) {
			return NotNumber
		}
		out = append(append(out, '.'), text[at+1:]...)
	}
	p.Plain = out
	return s
}

// Units may follow a number, and mark a row of units. A lone k or M would be a factor, so neither is here.
var Units = lex.WordSet(`° °c °f ºc ºf ℃ ℉ c f degc degf deg degt % %rh ‰ pa hpa kpa mpa bar mbar mb psi inhg mmhg
	v mv kv volts a ma w kw wh kwh mwh va hz khz ohm ω db dbm ppm ppb lx lux mm cm km in ft nmi kg g mg l ml
	m/s km/h mph kn kt kts rpm mm/h l/min m³ m3 m³/h m3/h m3/s w/m² w/m2 w/m^2 µg/m³ ug/m3 mg/l µs/cm s ms sec min h`)
