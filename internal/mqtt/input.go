package mqtt

import (
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/record"
)

// InputMessage returns a broker's message as the input stream is to store it, or nil if it can hold no reading.
// Room is the most bytes that NATS takes in one message.
func InputMessage(pipeline record.Pipeline, topic, contentType string, payload []byte, room int) *nats.Msg {
	m := &nats.Msg{Header: nats.Header{}, Data: payload}
	sensor := record.SensorOfTopic(topic)
	switch parsed := sparkplug.ParseTopic(topic); {
	case parsed.Verb == sparkplug.Other:
		return nil
	case parsed.Verb != sparkplug.None && len(parsed.Sensor) <= record.MaxName:
		// One subject for a node and its devices keeps their births, data and deaths in order.
		sensor = parsed.Node
		m.Header.Set(record.TopicHeader, record.Escape(topic))
	}
	// A name that is too long is cut just enough for a subject, and is then rejected for its length.
	const longestCut = record.MaxName + 8
	if len(sensor) > longestCut {
		sensor = strings.TrimSuffix(record.Cut(sensor, longestCut), ".")
	}
	m.Subject = pipeline.Prefix(record.Raw) + sensor
	if len(payload) == 0 {
		// This deletes a retained message. As Protobuf it would be valid, and would give a 0 for every field.
		contentType = "application/json"
	}
	if known := decode.KnownContentType(contentType); known != "" {
		m.Header.Set(record.ContentTypeHeader, known)
	}
	const otherHeaders = 192
	room -= otherHeaders + len(m.Header.Get(record.TopicHeader))
	if len(payload) > room {
		m.Data = payload[:max(min(room, record.MaxRejectedPayload), 0)]
		m.Header.Set(record.SizeHeader, strconv.Itoa(len(payload)))
	}
	return m
}

// isOwn reports whether a message is the pipeline's output. What it has retained under an earlier prefix counts too.
func isOwn(d *delivery, prefixes []string) bool {
	if slices.ContainsFunc(prefixes, func(prefix string) bool { return IsUnder(d.topic, prefix) }) {
		return true
	}
	if !d.isRetained {
		return false
	}
	if strings.Contains(d.topic, availabilityLevel) || strings.HasSuffix(d.topic, statusLevel) {
		return true
	}
	return ownRecord.Match(d.payload)
}

// ownRecord matches a result or an event.
var ownRecord = regexp.MustCompile(`^\{"sensor":.*,"estimate":.*,"seq":\d+,"idx":\d+,"received":"[^"]+"\}$`)
