package transcode

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"
)

// The library's JSON would not do: it writes bytes as base64, which can pass for a number, its spacing changes
// from build to build, and nothing bounds the defaults that it fills in.

// Protobuf appends a payload to out as JSON, with the names that its fields have in the schema.
func Protobuf(out, payload []byte, schema protoreflect.MessageDescriptor, limits Limits) ([]byte, error) {
	check := wireCheck{Limits: limits}
	if err := check.message(payload, schema, 1); err != nil {
		return out, err
	}
	if len(payload) > 0 && check.values == 0 {
		return out, fmt.Errorf("it has no field of %s", schema.FullName())
	}
	message := dynamicpb.NewMessage(schema)
	if (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(payload, message) != nil {
		// The library words its errors differently from build to build, which a replay must not.
		return out, errors.New("a required field is absent, a text is not UTF-8, or a list is cut short")
	}
	w := protoWalk{writer{Limits: limits, out: out}}
	err := w.message(message, 0)
	return w.out, err
}

type protoWalk struct{ writer }

func (w *protoWalk) message(m protoreflect.Message, depth int) error {
	if schema := m.Descriptor(); schema.ParentFile().Package() == "google.protobuf" {
		if write := w.wellKnown(schema); write != nil {
			return write(m, depth)
		}
	}
	w.text("{")
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		field := fields.Get(i)
		// An encoder leaves out a plain number that is 0, which is still a reading.
		isZero := !field.HasPresence() && field.Cardinality() != protoreflect.Repeated
		if !m.Has(field) && !isZero {
			w.values++ // Looking at a field takes time, so it counts against the limit.
			continue
		}
		w.separate()
		w.quoted(string(field.Name()))
		w.text(":")
		if err := w.field(m, field, depth+1); err != nil {
			return err
		}
	}
	w.text("}")
	return nil
}

func (w *protoWalk) field(m protoreflect.Message, field protoreflect.FieldDescriptor, depth int) error {
	switch v := m.Get(field); {
	case field.IsMap():
		return w.entries(v.Map(), field.MapValue(), depth)
	case field.IsList():
		return w.list(v.List(), field, depth)
	default:
		return w.value(v, field, depth)
	}
}

func (w *protoWalk) list(list protoreflect.List, field protoreflect.FieldDescriptor, depth int) error {
	w.text("[")
	for i := range list.Len() {
		w.separate()
		if err := w.value(list.Get(i), field, depth+1); err != nil {
			return err
		}
	}
	w.text("]")
	return nil
}

// entries writes a map in the order of its keys, since it has no order of its own.
func (w *protoWalk) entries(entries protoreflect.Map, field protoreflect.FieldDescriptor, depth int) error {
	type entry struct {
		key   string
		value protoreflect.Value
	}
	var sorted []entry
	for key, value := range entries.Range {
		sorted = append(sorted, entry{key.String(), value})
	}
	slices.SortFunc(sorted, func(a, b entry) int { return cmp.Compare(a.key, b.key) })
	w.text("{")
	for _, e := range sorted {
		w.separate()
		w.quoted(string([]rune(e.key))) // Only proto3 promises UTF-8.
		w.text(":")
		if err := w.value(e.value, field, depth+1); err != nil {
			return err
		}
	}
	w.text("}")
	return nil
}

func (w *protoWalk) value(v protoreflect.Value, field protoreflect.FieldDescriptor, depth int) error {
	if err := w.count(depth); err != nil {
		return err
	}
	switch field.Kind() {
	case protoreflect.MessageKind, protoreflect.GroupKind:
		return w.message(v.Message(), depth)
	case protoreflect.FloatKind:
		w.float(v.Float(), 32)
	case protoreflect.DoubleKind:
		w.float(v.Float(), 64)
	case protoreflect.StringKind:
		w.quoted(string([]rune(v.String())))
	case protoreflect.BytesKind:
		w.bytes(v.Bytes())
	case protoreflect.EnumKind:
		w.enum(v.Enum(), field.Enum())
	default:
		w.text(v.String()) // It is a whole number or a boolean.
	}
	return nil
}

func (w *protoWalk) enum(number protoreflect.EnumNumber, enum protoreflect.EnumDescriptor) {
	switch named := enum.Values().ByNumber(number); {
	case enum.FullName() == "google.protobuf.NullValue":
		w.text("null")
	case named != nil:
		w.quoted(string(named.Name()))
	default:
		w.quoted("number " + strconv.Itoa(int(number))) // A bare number would be a reading.
	}
}

// wellKnown returns how to write one of Protobuf's own types, or nil if it is written like any message.
func (w *protoWalk) wellKnown(schema protoreflect.MessageDescriptor) func(protoreflect.Message, int) error {
	switch schema.Name() {
	case "Timestamp":
		return w.timestamp
	case "Duration":
		return w.duration
	case "Value", "Struct", "ListValue", "DoubleValue", "FloatValue", "Int64Value", "UInt64Value", "Int32Value",
		"UInt32Value", "BoolValue", "StringValue", "BytesValue":
		return w.unwrapped
	}
	return nil
}

// unwrapped writes the one field that a message stands for.
func (w *protoWalk) unwrapped(m protoreflect.Message, depth int) error {
	fields := m.Descriptor().Fields()
	for i := range fields.Len() {
		if field := fields.Get(i); m.Has(field) || fields.Len() == 1 {
			return w.field(m, field, depth)
		}
	}
	w.text("null")
	return nil
}

func secondsAndNanos(m protoreflect.Message) (seconds, nanos int64) {
	for _, v := range m.Range {
		switch n := v.Interface().(type) {
		case int64:
			seconds = n
		case int32:
			nanos = int64(n)
		}
	}
	return seconds, nanos
}

func (w *protoWalk) timestamp(m protoreflect.Message, _ int) error {
	w.quoted(time.Unix(secondsAndNanos(m)).UTC().Format(time.RFC3339Nano))
	return nil
}

func (w *protoWalk) duration(m protoreflect.Message, _ int) error {
	seconds, nanos := secondsAndNanos(m)
	w.float(float64(seconds)+float64(nanos)/1e9, 64)
	return nil
}
