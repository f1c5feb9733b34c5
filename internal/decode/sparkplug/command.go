package sparkplug

import (
	"strings"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	"fleetfilter/internal/record"
)

// CommandTopic returns where a node takes commands. It reports false if no node has that sensor.
func CommandTopic(node string) (topic string, isNode bool) {
	group, name, _ := strings.Cut(record.SeriesTopic(node, ""), "/")
	topic = Namespace + "/" + group + "/NCMD/" + name
	return topic, node != "" && ParseTopic(topic).Node == node
}

// RebirthCommand returns the payload that has a node send all its births again.
func RebirthCommand(now time.Time) []byte {
	appendVarint := func(b []byte, field protowire.Number, value uint64) []byte {
		return protowire.AppendVarint(protowire.AppendTag(b, field, protowire.VarintType), value)
	}
	milliseconds := uint64(now.UnixMilli())
	metric := protowire.AppendTag(nil, metricName, protowire.BytesType)
	metric = protowire.AppendString(metric, "Node Control/Rebirth")
	metric = appendVarint(metric, metricTimestamp, milliseconds)
	metric = appendVarint(metric, metricDatatype, uint64(Boolean))
	metric = appendVarint(metric, metricBoolean, 1)
	payload := appendVarint(nil, payloadTimestamp, milliseconds)
	payload = protowire.AppendTag(payload, payloadMetrics, protowire.BytesType)
	return protowire.AppendBytes(payload, metric)
}
