package decode

import (
	"math"

	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/record"
)

// sparkplugNode keeps what is remembered of the node that sent the message: its births and its count.
type sparkplugNode struct{ *Decoder }

// isFromNode reports whether the message is a birth, a death or data, and lies on the subject of its node.
func (n sparkplugNode) isFromNode() bool {
	topic := &n.msg.Sparkplug
	return topic.Verb != sparkplug.None && topic.Verb != sparkplug.Other && topic.Node == n.msg.Sensor
}

// isWill reports whether the message is a node's death, which was written before the count began.
func (n sparkplugNode) isWill() bool {
	return n.msg.Sparkplug.Verb == sparkplug.Death && n.msg.Sparkplug.IsOfNode()
}

// countRejected keeps a message that cannot be read from looking like one that was lost.
func (n sparkplugNode) countRejected() {
	if n.isWill() {
		return
	}
	if seq, hasSeq := sparkplug.SeqOf(n.msg.Payload); hasSeq {
		n.followCount(seq)
		return
	}
	node := n.msg.Sparkplug.Node
	if count, isKnown := n.Memory.Count(node); isKnown {
		count.TakeUnread()
		n.Memory.SetCount(node, count)
	}
}

// followCount looks for lost messages before this one is read, since they may have changed what its aliases mean.
func (n sparkplugNode) followCount(seq uint8) {
	topic := &n.msg.Sparkplug
	count, isKnown := n.Memory.Count(topic.Node)
	if !isKnown {
		count = sparkplug.StartCount(seq, n.msg.Payload)
	}
	notice, isBroken := count.Take(seq, n.msg.Payload)
	n.Memory.SetCount(topic.Node, count)
	if !isBroken {
		return
	}
	notice.Node = topic.Node
	n.notices = append(n.notices, notice)
	if notice.Kind == sparkplug.Restart && n.Memory.Node(topic.Node) != nil {
		n.Memory.ChangeNode(topic.Node, (*sparkplug.Node).Doubt)
	}
}

// endBirth forgets what a new birth replaces. It does so even if that birth
// cannot be read, since the old aliases may now stand for other metrics.
func (n sparkplugNode) endBirth() {
	topic := &n.msg.Sparkplug
	if topic.IsOfNode() {
		n.Memory.EndCount(topic.Node)
	}
	if n.Memory.Node(topic.Node) == nil {
		return
	}
	n.Memory.ChangeNode(topic.Node, func(node *sparkplug.Node) {
		if topic.IsOfNode() {
			*node = sparkplug.Node{} // Its devices are born again after it.
		}
		node.SetBirth(topic.Sensor, nil)
	})
}

func (n sparkplugNode) birth(payload *sparkplug.Payload) {
	topic := &n.msg.Sparkplug
	w := sparkplugWalk{Decoder: n.Decoder, birth: new(sparkplug.Declared), isBirth: true}
	w.metrics(payload.Metrics, "", &sparkplug.Metric{Milliseconds: payload.Milliseconds})
	if !n.Memory.HasRoomFor(len(w.birth.Metrics)) {
		n.reject(reasonRoom, n.msg.Payload)
		return
	}
	n.Memory.ChangeNode(topic.Node, func(node *sparkplug.Node) {
		node.SetBirth(topic.Sensor, w.birth)
		if topic.IsOfNode() {
			node.Session, node.HasSession = payload.Session()
		}
	})
	if topic.IsOfNode() {
		n.notices = append(n.notices, sparkplug.Notice{Node: topic.Node, Kind: sparkplug.Born})
	}
}

// death makes each series of a device, or of a node and all its devices, missing.
func (n sparkplugNode) death(payload *sparkplug.Payload) {
	topic := &n.msg.Sparkplug
	node := n.Memory.Node(topic.Node)
	if node == nil {
		n.endBirth()
		return
	}
	sensors := []string{topic.Sensor}
	if topic.IsOfNode() {
		// A broker may send the will of an old connection after the birth of the next.
		if session, isGiven := payload.Session(); isGiven && node.HasSession && session != node.Session {
			return
		}
		sensors = node.Sensors()
	}
	for _, sensor := range sensors {
		if birth := node.Birth(sensor); birth != nil {
			n.addMissing(sensor, birth)
		}
	}
	n.endBirth()
}

func (n sparkplugNode) addMissing(sensor string, birth *sparkplug.Declared) {
	// The time in a will is that of the connection's start, so the broker's stands.
	missing := record.Reading{Sensor: sensor, TS: n.msg.Received, Clock: record.DeathClock, Value: math.NaN()}
	for _, metric := range birth.Metrics {
		missing.Field = metric.Field
		n.items = append(n.items, Item{Reading: missing})
		if !metric.Type.IsArray() {
			continue
		}
		further := &Elements{Array: metric.Field, From: int(metric.Length)}
		for i := range further.From {
			missing.Field = further.Field(i)
			n.items = append(n.items, Item{Reading: missing})
		}
		n.items = append(n.items, Item{Reading: missing, Elements: further})
	}
}
