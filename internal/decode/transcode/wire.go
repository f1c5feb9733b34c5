package transcode

import (
	"errors"
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// Field is one field of a Protobuf message, as it is on the wire.
type Field struct {
	Number protowire.Number
	Type   protowire.Type
	Bits   uint64 // of a number
	Bytes  []byte // of a text, a message or a packed list
}

var errWire = errors.New("it is cut short, or is no Protobuf at all")

// EachField visits the fields of a Protobuf message, up to the first error.
func EachField(message []byte, visit func(Field) error) error {
	for len(message) > 0 {
		var f Field
		var size int
		f.Number, f.Type, size = protowire.ConsumeTag(message)
		if size < 0 {
			return errWire
		}
		message = message[size:]
		switch f.Type {
		case protowire.VarintType:
			f.Bits, size = protowire.ConsumeVarint(message)
		case protowire.Fixed64Type:
			f.Bits, size = protowire.ConsumeFixed64(message)
		case protowire.Fixed32Type:
			var bits uint32
			bits, size = protowire.ConsumeFixed32(message)
			f.Bits = uint64(bits)
		case protowire.BytesType:
			f.Bytes, size = protowire.ConsumeBytes(message)
		default:
			return errWire // Groups, which Protobuf has long given up, are not read.
		}
		if size < 0 {
			return errWire
		}
		message = message[size:]
		if err := visit(f); err != nil {
			return err
		}
	}
	return nil
}

// LooksLikeProtobuf reports whether a payload is a row of whole fields.
func LooksLikeProtobuf(payload []byte) bool {
	return EachField(payload, func(Field) error { return nil }) == nil
}

// wireCheck looks at a payload before the library builds anything from it. The library has no limit on
// size, and skips a field of the wrong type, which would then be read as 0.
type wireCheck struct {
	Limits
	values int
}

func (c *wireCheck) message(payload []byte, schema protoreflect.MessageDescriptor, depth int) error {
	// A level of google.protobuf.Struct takes three messages. The walk applies the limit itself.
	if depth > 3*c.Depth {
		return c.tooDeep()
	}
	return EachField(payload, func(f Field) error {
		field := schema.Fields().ByNumber(f.Number)
		if field == nil {
			return nil // A newer firmware may have more fields.
		}
		want := wireTypeOf(field.Kind())
		isPacked := field.IsList() && f.Type == protowire.BytesType && want != protowire.BytesType
		c.values++
		if isPacked {
			c.values += packedLength(f.Bytes, want)
		}
		switch {
		case c.values > c.Values:
			return c.tooMany()
		case f.Type != want && !isPacked:
			return fmt.Errorf("its field %d is not of the type of %s", f.Number, field.FullName())
		case field.Message() != nil:
			return c.message(f.Bytes, field.Message(), depth+1)
		}
		return nil
	})
}

func packedLength(list []byte, of protowire.Type) (length int) {
	switch of {
	case protowire.Fixed32Type:
		return len(list) / 4
	case protowire.Fixed64Type:
		return len(list) / 8
	}
	for _, b := range list {
		if isLastOfNumber := b < 0x80; isLastOfNumber {
			length++
		}
	}
	return length
}

func wireTypeOf(kind protoreflect.Kind) protowire.Type {
	switch kind {
	case protoreflect.FloatKind, protoreflect.Fixed32Kind, protoreflect.Sfixed32Kind:
		return protowire.Fixed32Type
	case protoreflect.DoubleKind, protoreflect.Fixed64Kind, protoreflect.Sfixed64Kind:
		return protowire.Fixed64Type
	case protoreflect.StringKind, protoreflect.BytesKind, protoreflect.MessageKind:
		return protowire.BytesType
	case protoreflect.GroupKind:
		return protowire.StartGroupType
	}
	return protowire.VarintType
}
