package mqtt

import (
	"regexp"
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

// isOutput reports whether a message is of a kind that a pipeline publishes, under any prefix.
// Two pipelines on one broker would otherwise feed each other for ever.
func isOutput(topic string, payload []byte) bool {
	isDeletion := len(payload) == 0
	switch {
	case outputRecord.Match(payload):
		return true
	case strings.Contains(topic, discoveryLevels) && strings.HasSuffix(topic, "/config"):
		return true
	case strings.Contains(topic, availabilityLevel) || strings.HasSuffix(topic, statusLevel):
		return isDeletion || string(payload) == online || string(payload) == offline
	}
	return isDeletion && (strings.Contains(topic, eventLevel) || strings.HasSuffix(topic, probeLevel))
}

// outputRecord matches a result or an event. A later release may give them more keys.
var outputRecord = regexp.MustCompile(`^\{"sensor":.*,"estimate":.*,"seq":\d+,"idx":\d+,"received":"[^"]+".*\}$`)
