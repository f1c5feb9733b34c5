package decode

import (
	"bytes"
	"slices"
	"unicode/utf8"

	"fleetfilter/internal/decode/transcode"
	"fleetfilter/internal/record"
)

// binaryLimits are those of JSON. The JSON may be larger than the payload, since it spells out names and numbers.
var binaryLimits = transcode.Limits{Depth: MaxDepth, Values: maxNodes, Bytes: 4 * MaxBytes}

type cborFormat struct{}

func (cborFormat) read(d *Decoder, payload []byte) {
	if len(payload) == 0 {
		return
	}
	// Only the records themselves show whether the numbers that a list has as keys are SenML's labels.
	mayBeSenML := transcode.IsCBORList(payload)
	var err error
	d.transcoded, err = transcode.CBOR(d.transcoded[:0], payload, mayBeSenML, binaryLimits)
	isParsed := d.parseTranscoded(reasonBadCBOR, err)
	if isParsed && mayBeSenML && !(senML{d}).isPack(0) {
		d.transcoded, err = transcode.CBOR(d.transcoded[:0], payload, false, binaryLimits)
		isParsed = d.parseTranscoded(reasonBadCBOR, err)
	}
	if isParsed {
		d.document(0)
	}
}

type protobufFormat struct{}

func (protobufFormat) read(d *Decoder, payload []byte) {
	if d.input.Schema == nil {
		d.reject(reasonNoSchema, payload)
		return
	}
	var err error
	d.transcoded, err = transcode.Protobuf(d.transcoded[:0], payload, d.input.Schema, binaryLimits)
	if d.parseTranscoded(reasonBadProtobuf, err) {
		d.document(0)
	}
}

// parseTranscoded takes the outcome of writing the payload as JSON. If it reports false, it has rejected the payload.
func (d *Decoder) parseTranscoded(invalid record.Reason, err error) bool {
	if err != nil {
		d.reject(invalid.With(err.Error()), d.msg.Payload)
		return false
	}
	if d.Explain != nil {
		d.Explain("as JSON it is " + string(d.transcoded))
	}
	_, problem := d.json.parse(d.transcoded)
	if problem != "" {
		d.reject(invalid.With(problem), d.msg.Payload)
	}
	return problem == ""
}

// unknownBinary is not read as text, because some of its bytes could pass for a line with a number.
type unknownBinary struct{}

func (unknownBinary) read(d *Decoder, payload []byte) {
	advice := "an input rule's `format` or `schema` must say how to read it"
	if transcode.LooksLikeCBOR(payload) {
		advice = "if it is CBOR, say so with the input rule `format: cbor`"
	}
	d.reject(reasonBinary.With(advice), payload)
}

// isBinary allows for text in Latin-1, and for text with a stray control character, but not for both at once.
func isBinary(payload []byte) bool {
	if len(payload) == 0 || payload[0] == '{' {
		return false
	}
	hasControls := slices.ContainsFunc(bytes.TrimRight(payload, "\x00"), func(c byte) bool {
		return c < ' ' && c != '\n' && c != '\r' && c != '\t'
	})
	if hasControls && (!utf8.Valid(payload) || transcode.LooksLikeProtobuf(payload)) {
		return true
	}
	return transcode.LooksLikeCBOR(payload)
}
