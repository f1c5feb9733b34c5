package decode

import (
	"bytes"
	"strings"

	"fleetfilter/internal/decode/transcode"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// Values of the header record.FormatHeader.
const (
	FormatReadings = record.FormatReadings
	FormatLines    = "line-protocol"
)

// format reads one kind of payload. It gets the bytes as they were published, since
// trimming or transcoding them would damage a format that is not text.
type format interface {
	// read calls d.add for each reading, and d.reject for each part that it cannot read.
	read(d *Decoder, payload []byte)
}

var namedFormats = map[string]format{
	FormatReadings: replayedReadings, FormatLines: onlyLineProtocol,
	rules.FormatCBOR: cborFormat{}, rules.FormatProtobuf: protobufFormat{},
}

// IsFormat reports whether a text is a value of the header record.FormatHeader.
func IsFormat(name string) bool { return namedFormats[name] != nil }

// The content types that decide a format.
const (
	jsonType     = "application/json"
	cborType     = "application/cbor"
	protobufType = "application/protobuf"
)

// KnownContentType returns the plain spelling of a content type that decides a format, and else nothing.
func KnownContentType(text string) string {
	name, _, _ := strings.Cut(strings.ToLower(text), ";")
	name = strings.TrimSpace(name)
	switch {
	case name == jsonType || strings.HasSuffix(name, "+json"):
		return jsonType
	case name == cborType || strings.HasSuffix(name, "+cbor"):
		return cborType
	case strings.HasSuffix(name, "protobuf"):
		return protobufType
	}
	return ""
}

// formatOf picks the format of a message, and returns nil if its header names none that exists.
// What the message says of itself goes before its rule.
func formatOf(m *Message, input *rules.Input) format {
	switch {
	case m.IsSparkplug:
		return sparkplugFormat{}
	case m.Format != "":
		return namedFormats[m.Format]
	case m.IsFromFile:
		return anyText
	case m.ContentType == cborType || bytes.HasPrefix(m.Payload, transcode.SelfDescribed):
		return cborFormat{}
	case m.ContentType == protobufType:
		return protobufFormat{}
	case input.Format != "" && m.ContentType != jsonType:
		return namedFormats[input.Format]
	case isBinary(m.Payload):
		return unknownBinary{}
	}
	return anyText
}
