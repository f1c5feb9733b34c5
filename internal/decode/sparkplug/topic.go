// Package sparkplug reads the topics and payloads of Sparkplug B, and keeps what births have said.
package sparkplug

import (
	"strings"

	"fleetfilter/internal/record"
)

// Namespace is the first level of each of its topics.
const Namespace = "spBv1.0"

// ListenerPrefix starts the subject of such a topic if it has come through the MQTT listener of a NATS server.
const ListenerPrefix = "spBv1//0."

// Verb is what a message is for.
type Verb uint8

// The verbs.
const (
	None Verb = iota // The topic is not Sparkplug's.
	Birth
	Data
	Death
	Other // It is a command or a host's state, which holds no reading.
)

var verbs = map[string]Verb{"BIRTH": Birth, "DATA": Data, "DEATH": Death, "CMD": Other}

// Topic is a message's topic, taken apart.
type Topic struct {
	Verb   Verb
	Node   string // the node's sensor
	Sensor string // that of the device, or else the node's
}

// IsOfNode reports whether the message is about the node itself.
func (t *Topic) IsOfNode() bool { return t.Sensor == t.Node }

// ParseTopic reads spBv1.0/<group>/<type>/<node>, with /<device> after it where the type starts with D.
func ParseTopic(topic string) Topic {
	rest, isSparkplug := strings.CutPrefix(topic, Namespace+"/")
	if !isSparkplug {
		return Topic{}
	}
	levels := strings.Split(rest, "/")
	if len(levels) == 2 && levels[0] == "STATE" {
		return Topic{Verb: Other}
	}
	scope := map[int]string{3: "N", 4: "D"}[len(levels)]
	if scope == "" || !strings.HasPrefix(levels[1], scope) {
		return Topic{}
	}
	node := record.SensorOfTopic(levels[0], levels[2])
	t := Topic{Verb: verbs[levels[1][1:]], Node: node, Sensor: node}
	if scope == "D" {
		t.Sensor += "." + record.SensorOfTopic(levels[3])
	}
	return t
}

// NodeOf returns the sensor of the node to which a sensor would belong.
func NodeOf(sensor string) string {
	tokens := strings.SplitN(sensor, ".", 3)
	return strings.Join(tokens[:min(len(tokens), 2)], ".")
}
