package sparkplug

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"strconv"
	"unicode/utf8"

	"google.golang.org/protobuf/encoding/protowire"

	"fleetfilter/internal/decode/transcode"
)

// The numbers of the fields that are read, from the schema in chapter 6 of the specification.
const (
	payloadTimestamp = 1
	payloadMetrics   = 2
	payloadSeq       = 3
	payloadBody      = 5

	metricName       = 1
	metricAlias      = 2
	metricTimestamp  = 3
	metricDatatype   = 4
	metricHistorical = 5
	metricNull       = 7
	metricProperties = 9
	metricInt        = 10
	metricLong       = 11
	metricFloat      = 12
	metricDouble     = 13
	metricBoolean    = 14
	metricString     = 15
	metricBytes      = 16
	metricTemplate   = 18
	metricLastValue  = 19

	templateMetrics      = 2
	templateIsDefinition = 5

	propertyKeys   = 1
	propertyValues = 2
	propertyInt    = 3
	propertyLong   = 4
	propertyString = 8
)

// metricWireTypes has the type on the wire of each field of a metric that is no varint.
var metricWireTypes = map[protowire.Number]protowire.Type{
	metricName: protowire.BytesType, 8: protowire.BytesType, metricProperties: protowire.BytesType,
	metricFloat: protowire.Fixed32Type, metricDouble: protowire.Fixed64Type, metricString: protowire.BytesType,
	metricBytes: protowire.BytesType, 17: protowire.BytesType, metricTemplate: protowire.BytesType,
	metricLastValue: protowire.BytesType,
}

// Type is a metric's datatype. The zero value is unknown.
type Type uint8

// The types that are read. Those of arrays of numbers come in the same order.
const (
	Int8 Type = iota + 1
	Int16
	Int32
	Int64
	UInt8
	UInt16
	UInt32
	UInt64
	Float
	Double
	Boolean
	String
	template    Type = 19
	int8Array   Type = 22
	doubleArray Type = 31
)

var widths = [...]int{
	Int8: 1, Int16: 2, Int32: 4, Int64: 8, UInt8: 1, UInt16: 2, UInt32: 4, UInt64: 8, Float: 4, Double: 8,
}

// IsNumber reports whether a metric of this type is one number.
func (t Type) IsNumber() bool { return t >= Int8 && t <= Double }

// IsArray reports whether a metric of this type is a list of numbers.
func (t Type) IsArray() bool { return t >= int8Array && t <= doubleArray }

// IsLeftOut reports whether a metric of this type is known to hold no number.
func (t Type) IsLeftOut() bool { return t != 0 && t != template && !t.IsNumber() && !t.IsArray() }

// number reads the low bits of a word. Encoders differ in what they put into the others.
func (t Type) number(bits uint64) float64 {
	unused := 64 - 8*widths[t]
	switch {
	case t <= Int64:
		return float64(int64(bits) << unused >> unused)
	case t <= UInt64:
		return float64(bits << unused >> unused)
	case t == Float:
		// The shortest decimal that gives this float is what its sender meant: 21.3, and not 21.299999237.
		text := strconv.FormatFloat(float64(math.Float32frombits(uint32(bits))), 'g', -1, 32)
		v, _ := strconv.ParseFloat(text, 64) // It reads all that FormatFloat writes.
		return v
	}
	return math.Float64frombits(bits)
}

// Metric is one metric of a payload, or one member of a template's instance.
type Metric struct {
	Name         string
	Alias        uint64
	HasAlias     bool
	Milliseconds uint64 // since 1970, or 0
	Type         Type
	Unit         string // its property engUnit
	IsHistorical bool
	IsUnknown    bool     // It is null, or its quality is not good.
	Members      []Metric // of a template's instance
	IsTemplate   bool
	value        transcode.Field
}

// Payload is what a message says.
type Payload struct {
	Milliseconds uint64 // since 1970, or 0
	Metrics      []Metric
	Seq          uint8
	HasSeq       bool
}

// Parse reads a payload with at most so many metrics, and so many templates within each other.
func Parse(data []byte, mostMetrics, mostDepth int) (payload Payload, err error) {
	p := parser{mostMetrics: mostMetrics, mostDepth: mostDepth}
	hasBody := false
	err = transcode.EachField(data, func(f transcode.Field) error {
		switch {
		case f.Number == payloadTimestamp && f.Type == protowire.VarintType:
			payload.Milliseconds = f.Bits
		case f.Number == payloadMetrics && f.Type == protowire.BytesType:
			return p.appendMetric(&payload.Metrics, f.Bytes, 1)
		case f.Number <= payloadMetrics:
			return errWrongType
		case f.Number == payloadSeq && f.Type == protowire.VarintType:
			payload.Seq = uint8(f.Bits) // A node that counts past 255 still rises by one.
			payload.HasSeq = true
		case f.Number == payloadBody:
			hasBody = len(f.Bytes) > 0
		}
		return nil
	})
	if err == nil && hasBody {
		err = errors.New("its content is in the field body, as if compressed; turn compression off at the node")
	}
	return payload, err
}

// SeqOf returns the number of a payload that Parse refuses, if its outermost fields are whole and hold one.
func SeqOf(data []byte) (seq uint8, hasSeq bool) {
	err := transcode.EachField(data, func(f transcode.Field) error {
		if f.Number == payloadSeq && f.Type == protowire.VarintType {
			seq = uint8(f.Bits)
			hasSeq = true
		}
		return nil
	})
	return seq, hasSeq && err == nil
}

var errWrongType = errors.New("a field has the wrong type")

type parser struct{ metrics, mostMetrics, mostDepth int }

func (p *parser) appendMetric(list *[]Metric, data []byte, depth int) error {
	p.metrics++
	if p.metrics > p.mostMetrics {
		return fmt.Errorf("it holds more than %d metrics", p.mostMetrics)
	}
	if depth > p.mostDepth {
		return fmt.Errorf("it is nested deeper than %d levels", p.mostDepth)
	}
	var m Metric
	err := transcode.EachField(data, m.take)
	if err == nil && m.value.Number == metricTemplate {
		err = p.readTemplate(&m, depth)
	}
	*list = append(*list, m)
	return err
}

func (m *Metric) take(f transcode.Field) error {
	if f.Number > metricLastValue {
		return nil
	}
	if f.Type != metricWireTypes[f.Number] {
		return errWrongType
	}
	switch f.Number {
	case metricName:
		m.Name = string(f.Bytes)
		if !utf8.ValidString(m.Name) {
			return errors.New("a metric's name is not UTF-8")
		}
	case metricAlias:
		m.Alias = f.Bits
		m.HasAlias = true
	case metricTimestamp:
		m.Milliseconds = f.Bits
	case metricDatatype:
		m.Type = Type(min(f.Bits, math.MaxUint8))
	case metricHistorical:
		m.IsHistorical = f.Bits != 0
	case metricNull:
		m.IsUnknown = m.IsUnknown || f.Bits != 0
	case metricProperties:
		return m.takeProperties(f.Bytes)
	}
	if f.Number >= metricInt {
		m.value = f
	}
	return nil
}

// readTemplate leaves a definition with no members, since their values are only defaults.
func (p *parser) readTemplate(m *Metric, depth int) error {
	m.IsTemplate = true
	isDefinition := false
	err := transcode.EachField(m.value.Bytes, func(f transcode.Field) error {
		switch f.Number {
		case templateMetrics:
			return p.appendMetric(&m.Members, f.Bytes, depth+1)
		case templateIsDefinition:
			isDefinition = f.Bits != 0
		}
		return nil
	})
	if isDefinition {
		m.Members = nil
	}
	return err
}

// Word returns the value of a metric that is a boolean or a text, as a text. It is nil for any other.
func (m *Metric) Word() []byte {
	switch m.value.Number {
	case metricBoolean:
		return strconv.AppendBool(nil, m.value.Bits != 0)
	case metricString:
		return m.value.Bytes
	}
	return nil
}

// ImpliedType returns the type that the value's own field shows, if that is certain. That of a whole number
// is not, since it may be signed or not.
func (m *Metric) ImpliedType() (t Type, isCertain bool) {
	switch m.value.Number {
	case metricFloat:
		return Float, true
	case metricDouble:
		return Double, true
	case 0, metricInt, metricLong, metricBytes:
		return 0, false
	}
	return Boolean, true // It stands for any type that holds no number.
}

// Number returns the value of a metric whose type is a number, or NaN if it has none.
func (m *Metric) Number(t Type) (value float64, fitsType bool) {
	switch field := m.value.Number; {
	case m.IsUnknown || field == 0:
		return math.NaN(), true
	case field == metricFloat && t >= Float:
		return Float.number(m.value.Bits), true
	case field == metricDouble && t >= Float:
		return Double.number(m.value.Bits), true
	case field == metricInt && t == Int64:
		return Int32.number(m.value.Bits), true
	case (field == metricInt || field == metricLong) && t < Float:
		// The reference encoders put a UInt32 into either field.
		return t.number(m.value.Bits), true
	}
	return 0, false
}

// Length returns the number of elements of a metric whose type is an array.
func (m *Metric) Length(t Type) (length int, fitsType bool) {
	width := widths[t-int8Array+Int8]
	if m.value.Number != 0 && m.value.Number != metricBytes || len(m.value.Bytes)%width != 0 {
		return 0, false
	}
	return len(m.value.Bytes) / width, true
}

// Element returns one of those.
func (m *Metric) Element(t Type, i int) float64 {
	if m.IsUnknown {
		return math.NaN()
	}
	element := t - int8Array + Int8
	var word [8]byte
	copy(word[:widths[element]], m.value.Bytes[i*widths[element]:])
	return element.number(binary.LittleEndian.Uint64(word[:]))
}

// SessionName is the metric that ties a node's death to its birth. It is no reading.
const SessionName = "bdSeq"

// Session returns the value of that metric.
func (p *Payload) Session() (session uint64, isGiven bool) {
	for i := range p.Metrics {
		if p.Metrics[i].Name == SessionName {
			return p.Metrics[i].value.Bits, true
		}
	}
	return 0, false
}
