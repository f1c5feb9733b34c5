package tahu

import (
	"math"
	"strings"

	"google.golang.org/protobuf/encoding/protowire"
)

// Metric is a number of the type Double. It has no name if that is empty, and no alias if that is 0.
type Metric struct {
	Name      string
	Alias     uint64
	Value     float64
	Unit      string
	IsBoolean bool // It is true unless its value is 0.
}

// NoSeq leaves a message without its number, as a node's death is.
const NoSeq = -1

// Make writes a message for a test that needs more of them than could be recorded. It has no time of its own.
// The path is the topic after the group, such as DDATA/edge/press.
func Make(path string, seq int, metrics ...Metric) Message {
	const metricsField, seqField = 2, 3
	var payload []byte
	for _, m := range metrics {
		payload = protowire.AppendTag(payload, metricsField, protowire.BytesType)
		payload = protowire.AppendBytes(payload, m.encode())
	}
	if seq != NoSeq {
		payload = appendVarint(payload, seqField, uint64(seq))
	}
	verb, _, _ := strings.Cut(path, "/")
	return Message{Name: verb, Topic: "spBv1.0/g/" + path, Payload: payload}
}

func (m Metric) encode() (encoded []byte) {
	const nameField, aliasField, typeField, doubleField, double = 1, 2, 4, 13, 10
	if m.Name != "" {
		encoded = protowire.AppendTag(encoded, nameField, protowire.BytesType)
		encoded = protowire.AppendString(encoded, m.Name)
	}
	if m.Alias != 0 {
		encoded = appendVarint(encoded, aliasField, m.Alias)
	}
	if m.Unit != "" {
		const propertiesField, keysField, valuesField, propertyType, stringField, text = 9, 1, 2, 1, 8, 12
		value := appendBytes(appendVarint(nil, propertyType, text), stringField, []byte(m.Unit))
		properties := appendBytes(appendBytes(nil, keysField, []byte("engUnit")), valuesField, value)
		encoded = appendBytes(encoded, propertiesField, properties)
	}
	if m.IsBoolean {
		const booleanField, boolean = 14, 11
		return appendVarint(appendVarint(encoded, typeField, boolean), booleanField, protowire.EncodeBool(m.Value != 0))
	}
	encoded = appendVarint(encoded, typeField, double)
	encoded = protowire.AppendTag(encoded, doubleField, protowire.Fixed64Type)
	return protowire.AppendFixed64(encoded, math.Float64bits(m.Value))
}

func appendBytes(encoded []byte, field protowire.Number, value []byte) []byte {
	return protowire.AppendBytes(protowire.AppendTag(encoded, field, protowire.BytesType), value)
}

func appendVarint(encoded []byte, field protowire.Number, value uint64) []byte {
	return protowire.AppendVarint(protowire.AppendTag(encoded, field, protowire.VarintType), value)
}
