package datafile

import (
	"bytes"
	"math"
	"strings"
	"unicode/utf8"

	"fleetfilter/internal/decode"
)

// shape is what a cell shows of the decimal mark.
type shape uint8

const (
	notNumber  shape = iota
	missing          // empty, or a word for no value
	whole            // 1234
	point            // 12.5 or 1,234,567
	comma            // 12,5 or 1.234.567
	pointOrGap       // 1.234, where the point may also set off thousands
	commaOrGap       // 1,234
	numShapes
)

func (s shape) isNumber() bool { return s >= whole }

// maxNumber bounds the text of a number that is not plain.
const maxNumber = 128

// numberParser reads numbers as people write them. The zero value is ready.
type numberParser struct {
	plain []byte // the last number, as decode.ParseNumber reads it; a mark in doubt is taken as decimal
	unit  []byte // what followed it
	buf   []byte
}

// scan returns a cell's shape, and leaves a number in p.plain.
func (p *numberParser) scan(cell []byte) shape {
	p.plain, p.unit = cell, nil
	if s := plainShape(cell); s != notNumber {
		if s == comma || s == commaOrGap {
			p.buf = append(p.buf[:0], cell...)
			p.plain, p.buf[bytes.IndexByte(cell, ',')] = p.buf, '.'
		}
		return s
	}
	if isMissing(cell) {
		return missing
	}
	if len(cell) > maxNumber || isLetter(cell[0]) {
		return notNumber
	}
	return p.scanDressed(cell)
}

// value returns the number that scan found.
func (p *numberParser) value() float64 {
	v, _ := decode.ParseNumber(p.plain)
	return v
}

// valueWith returns the number that scan found, in a column whose decimal mark is point or comma.
func (p *numberParser) valueWith(s, mark shape) float64 {
	if s == pointOrGap && mark == comma || s == commaOrGap && mark == point {
		return math.Round(p.value() * 1000)
	}
	return p.value()
}

// plainShape knows a sign, digits, one mark and an exponent.
func plainShape(cell []byte) shape {
	if len(cell) == 0 {
		return missing
	}
	start := 0
	if cell[0] == '-' || cell[0] == '+' {
		start = 1
	}
	mark := digitsEnd(cell, start)
	if mark == len(cell) && mark > start {
		return whole
	}
	end, digits, s := mark, mark-start, whole
	if mark < len(cell) && (cell[mark] == '.' || cell[mark] == ',') {
		end, s = digitsEnd(cell, mark+1), point
		if digits += end - mark - 1; cell[mark] == ',' {
			s = comma
		}
	}
	switch {
	case digits == 0 || end < len(cell) && !isExponent(cell[end:]):
		return notNumber
	case end == len(cell) && end-mark == 4 && mark > start && mark-start <= 3 && cell[start] != '0':
		return s + pointOrGap - point
	}
	return s
}

// bareWhole turns 12.0 into 12. A column of ids or dates gains such a zero in pandas, once it has a gap.
func bareWhole(cell []byte) []byte {
	if n := len(cell) - 2; n > 0 && cell[n+1] == '0' && (cell[n] == '.' || cell[n] == ',') && digitsEnd(cell, 0) == n {
		return cell[:n]
	}
	return cell
}

func digitsEnd(text []byte, at int) int {
	for at < len(text) && isDigit(text[at]) {
		at++
	}
	return at
}

func isExponent(text []byte) bool {
	start := 1
	if len(text) > 1 && (text[1] == '-' || text[1] == '+') {
		start = 2
	}
	return text[0]|0x20 == 'e' && len(text) > start && digitsEnd(text, start) == len(text)
}

// scanDressed reads a number with thousands marks, a unit, or its sign written another way.
func (p *numberParser) scanDressed(cell []byte) shape {
	cell = undress(cell)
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
	if p.unit = cell; len(cell) > 0 && !hasWord(units, cell) {
		return notNumber
	}
	p.buf = bytes.TrimRight(p.buf, " ")
	s := plainShape(p.buf)
	if s == notNumber {
		return p.ungroup()
	}
	if i := bytes.IndexByte(p.buf, ','); i >= 0 {
		p.buf[i] = '.'
	}
	if p.plain = p.buf; s == missing {
		return notNumber
	}
	return s
}

// undress removes what keeps a spreadsheet from changing a cell: '12 or ="12".
func undress(cell []byte) []byte {
	if n := len(cell); n > 3 && cell[0] == '=' && cell[1] == '"' && cell[n-1] == '"' {
		return cell[2 : n-1]
	}
	if len(cell) > 0 && cell[0] == '\'' {
		return bytes.TrimSuffix(cell[1:], []byte("'"))
	}
	return cell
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
func (p *numberParser) ungroup() shape {
	text, start := p.buf, 0
	if text[0] == '-' || text[0] == '+' {
		start = 1
	}
	at := digitsEnd(text, start)
	if at == start || at-start > 3 || at == len(text) || text[start] == '0' || !strings.ContainsRune("., ", rune(text[at])) {
		return notNumber
	}
	gap, out := text[at], text[:at]
	for at < len(text) && text[at] == gap {
		if digitsEnd(text, at+1) != at+4 {
			return notNumber
		}
		out, at = append(out, text[at+1:at+4]...), at+4
	}
	s := whole
	if gap == ',' || at < len(text) && text[at] == '.' {
		s = point
	} else if gap == '.' || at < len(text) {
		s = comma
	}
	if at < len(text) {
		if s == point && text[at] != '.' || s == comma && text[at] != ',' || digitsEnd(text, at+1) != len(text) {
			return notNumber
		}
		out = append(append(out, '.'), text[at+1:]...)
	}
	p.plain = out
	return s
}

var missingWords = wordSet(`na n/a n.a. n.a n/d nd n.d. k.a. nan -nan +nan nan(ind) -nan(ind) <na> nat null (null) <null> nil <nil> none
	missing unavailable unknown undefined nodata no_data inf +inf -inf infinity +infinity -infinity ∞ -∞ 1.#inf -1.#inf 1.#qnan -1.#ind
	? \n — – #n/a #na #nv #div/0! #value! #wert! #num! #ref! #name? #null!`, "no data", "not available")

func isMissing(cell []byte) bool {
	// Only in capitals, since m and mm are units.
	if string(cell) == "M" || string(cell) == "MM" {
		return true
	}
	return len(cell) == 0 || !isDigit(cell[0]) && len(bytes.TrimLeft(cell, "-*./")) == 0 || hasWord(missingWords, cell)
}

// units may follow a number, and mark a row of units. A lone k or M would be a factor, so neither is here.
var units = wordSet(`° °c °f ºc ºf ℃ ℉ c f degc degf deg degt % %rh ‰ pa hpa kpa mpa bar mbar mb psi inhg mmhg
	v mv kv volts a ma w kw wh kwh mwh va hz khz ohm ω db dbm ppm ppb lx lux mm cm km in ft nmi kg g mg l ml
	m/s km/h mph kn kt kts rpm mm/h l/min m³ m3 m³/h m3/h m3/s w/m² w/m2 w/m^2 µg/m³ ug/m3 mg/l µs/cm s ms sec min h`)

func wordSet(words string, phrases ...string) map[string]bool {
	set := map[string]bool{}
	for _, word := range append(strings.Fields(words), phrases...) {
		set[word] = true
	}
	return set
}

// hasWord looks text up in any case, without allocating.
func hasWord[T any](set map[string]T, text []byte) bool {
	_, ok := lookUp(set, text)
	return ok
}

func lookUp[T any](set map[string]T, text []byte) (v T, ok bool) {
	var lower [16]byte
	if len(text) > len(lower) {
		return v, false
	}
	for i, c := range text {
		if lower[i] = c; isLetter(c) {
			lower[i] |= 0x20
		}
	}
	v, ok = set[string(lower[:len(text)])]
	return v, ok
}
