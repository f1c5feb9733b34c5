package transcode

import (
	"bytes"
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/fxamacker/cbor/v2"
)

// The library checks a payload and reads its floats. The walk is ours, because
// the library's maps lose the order of the keys, by which readings are numbered.

// The major types of RFC 8949.
const (
	unsignedType = iota
	negativeType
	bytesType
	textType
	arrayType
	mapType
	tagType
	simpleType
)

// The tags that change what their content means, or say that it means just what it is.
const (
	epochTimeTag     = 1
	bignumTag        = 2
	negativeBigTag   = 3
	decimalTag       = 4
	bigfloatTag      = 5
	selfDescribedTag = 55799
)

const (
	indefinite = math.MaxUint64 // as a length
	breakCode  = 0xFF
)

// SelfDescribed starts a payload which says that it is CBOR. No text starts so.
var SelfDescribed = []byte{0xD9, 0xD9, 0xF7}

// senMLLabels are the keys that RFC 8428 writes as numbers.
var senMLLabels = map[string]string{
	"-1": "bver", "-2": "bn", "-3": "bt", "-4": "bu", "-5": "bv", "-6": "bs",
	"0": "n", "1": "u", "2": "v", "3": "vs", "4": "vb", "5": "s", "6": "t", "7": "ut", "8": "vd",
}

// checker has limits above ours, so that the walk gets to name the limit that is passed.
var checker, _ = cbor.DecOptions{
	MaxNestedLevels: 256, MaxArrayElements: math.MaxInt32, MaxMapPairs: math.MaxInt32,
}.DecMode()

// LooksLikeCBOR reports whether a payload is just one map or array of CBOR.
func LooksLikeCBOR(payload []byte) bool {
	isContainer := len(payload) > 0 && (payload[0]>>5 == arrayType || payload[0]>>5 == mapType)
	return isContainer && checker.Wellformed(payload) == nil
}

// CBOR appends a payload to out as JSON. With asSenML, the keys of the records in a list are taken for SenML's labels.
func CBOR(out, payload []byte, asSenML bool, limits Limits) ([]byte, error) {
	var nesting *cbor.MaxNestedLevelError
	if err := checker.Wellformed(payload); errors.As(err, &nesting) {
		return out, limits.tooDeep()
	} else if err != nil {
		return out, errors.New(strings.TrimPrefix(err.Error(), "cbor: "))
	}
	w := cborWalk{writer: writer{Limits: limits, out: out}, rest: payload, asSenML: asSenML}
	err := w.value(0)
	return w.out, err
}

// IsCBORList reports whether a payload is an array, as a pack of SenML is.
func IsCBORList(payload []byte) bool {
	payload = bytes.TrimPrefix(payload, SelfDescribed)
	return len(payload) > 0 && payload[0]>>5 == arrayType
}

// cborWalk reads a payload that is well-formed, so it need not check any length.
type cborWalk struct {
	writer
	rest    []byte
	asSenML bool
}

func (w *cborWalk) nextType() byte { return w.rest[0] >> 5 }

// head reads the start of an item, and returns its number, length or tag.
func (w *cborWalk) head() (argument uint64) {
	const firstSized, noLength = 24, 31
	short := w.rest[0] & 0x1F
	w.rest = w.rest[1:]
	switch {
	case short < firstSized:
		return uint64(short)
	case short == noLength:
		return indefinite
	}
	for range 1 << (short - firstSized) {
		argument = argument<<8 | uint64(w.rest[0])
		w.rest = w.rest[1:]
	}
	return argument
}

// hasMore reports whether a container of some length goes on after so many members.
func (w *cborWalk) hasMore(done, length uint64) bool {
	if length == indefinite && w.rest[0] == breakCode {
		w.rest = w.rest[1:]
		return false
	}
	return done < length
}

func (w *cborWalk) value(depth int) error {
	if err := w.count(depth); err != nil {
		return err
	}
	switch w.nextType() {
	case unsignedType, negativeType:
		w.out = w.appendInteger(w.out)
	case bytesType:
		w.bytes(w.content())
	case textType:
		return w.validText()
	case arrayType:
		return w.array(depth + 1)
	case mapType:
		return w.object(depth + 1)
	case tagType:
		return w.tagged(depth)
	default:
		return w.simple()
	}
	return nil
}

func (w *cborWalk) appendInteger(out []byte) []byte {
	if w.nextType() == unsignedType {
		return strconv.AppendUint(out, w.head(), 10)
	}
	n := w.head()
	if n > math.MaxInt64 {
		return new(big.Int).Not(new(big.Int).SetUint64(n)).Append(out, 10)
	}
	return strconv.AppendInt(out, -1-int64(n), 10)
}

// content reads a string of bytes or text, which may come in pieces.
func (w *cborWalk) content() (whole []byte) {
	length := w.head()
	if length != indefinite {
		whole = w.rest[:length]
		w.rest = w.rest[length:]
		return whole
	}
	for w.hasMore(0, indefinite) {
		whole = append(whole, w.content()...)
	}
	return whole
}

func (w *cborWalk) validText() error {
	text := w.content()
	if !utf8.Valid(text) {
		return errors.New("a text is not UTF-8")
	}
	w.quoted(string(text))
	return nil
}

func (w *cborWalk) array(depth int) error {
	w.text("[")
	length := w.head()
	for i := uint64(0); w.hasMore(i, length); i++ {
		w.separate()
		if err := w.value(depth); err != nil {
			return err
		}
	}
	w.text("]")
	return nil
}

func (w *cborWalk) object(depth int) error {
	w.text("{")
	length := w.head()
	for i := uint64(0); w.hasMore(i, length); i++ {
		w.separate()
		if err := w.key(depth); err != nil {
			return err
		}
		w.text(":")
		if err := w.value(depth); err != nil {
			return err
		}
	}
	w.text("}")
	return nil
}

func (w *cborWalk) key(depth int) error {
	const recordDepth = 2
	switch w.nextType() {
	case textType:
		return w.validText()
	case bytesType:
		w.bytes(w.content())
	case unsignedType, negativeType:
		key := string(w.appendInteger(nil))
		if label := senMLLabels[key]; label != "" && w.asSenML && depth == recordDepth {
			key = label
		}
		w.quoted(key)
	default:
		return errors.New("a map's key is no text and no whole number")
	}
	return nil
}

func (w *cborWalk) simple() error {
	const falseCode, trueCode, halfCode = 0xF4, 0xF5, 0xF9
	code := w.rest[0]
	if code >= halfCode {
		// Encoders shorten a float only where that is exact, so every width is written as a double.
		var v float64
		rest, err := checker.UnmarshalFirst(w.rest, &v)
		w.rest = rest
		w.float(v, 64)
		return err
	}
	w.head()
	switch code {
	case falseCode:
		w.text("false")
	case trueCode:
		w.text("true")
	default:
		w.text("null")
	}
	return nil
}

// tagged refuses a tag that it does not know, since that could give the numbers under it any meaning.
func (w *cborWalk) tagged(depth int) error {
	tag := w.head()
	for tag == selfDescribedTag && w.nextType() == tagType {
		tag = w.head()
	}
	switch kind := w.nextType(); {
	case tag == bignumTag || tag == negativeBigTag:
		digits, err := w.bignum(tag)
		w.text(digits)
		return err
	case tag == decimalTag || tag == bigfloatTag:
		return w.fraction(tag)
	case tag == selfDescribedTag || tag == epochTimeTag && kind != tagType || kind == textType || kind == bytesType:
		w.values-- // The tag has been counted in its place.
		return w.value(depth)
	}
	return fmt.Errorf("the tag %d is not supported", tag)
}

func (w *cborWalk) bignum(tag uint64) (digits string, err error) {
	const mostBytes = 32
	if w.nextType() != bytesType {
		return "", errors.New("a big number is no string of bytes")
	}
	content := w.content()
	if len(content) > mostBytes {
		return "", fmt.Errorf("a big number has more than %d bytes", mostBytes)
	}
	n := new(big.Int).SetBytes(content)
	if tag == negativeBigTag {
		n.Not(n)
	}
	return n.String(), nil
}

var errFraction = errors.New("a fraction is no pair of whole numbers")

// fraction reads an exponent and a mantissa.
func (w *cborWalk) fraction(tag uint64) error {
	if w.nextType() != arrayType || w.head() != 2 || w.nextType() > negativeType {
		return errFraction
	}
	exponent, err := strconv.ParseInt(string(w.appendInteger(nil)), 10, 16)
	if err != nil {
		return errors.New("a fraction's exponent is too large")
	}
	mantissa, err := w.mantissa()
	if err != nil {
		return err
	}
	if tag == decimalTag {
		w.out = fmt.Appendf(w.out, "%se%d", mantissa, exponent)
		return nil
	}
	v, err := strconv.ParseFloat(mantissa, 64)
	w.float(math.Ldexp(v, int(exponent)), 64)
	return err
}

func (w *cborWalk) mantissa() (digits string, err error) {
	switch w.nextType() {
	case unsignedType, negativeType:
		return string(w.appendInteger(nil)), nil
	case tagType:
		if tag := w.head(); tag == bignumTag || tag == negativeBigTag {
			return w.bignum(tag)
		}
	}
	return "", errFraction
}
