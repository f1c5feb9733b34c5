package decode

import (
	"math"

	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/record"
)

// isFromNode reports whether the message is a birth, a death or data, and lies on the subject of its node.
func (d *Decoder) isFromNode() bool {
	topic := &d.msg.Sparkplug
	return topic.Verb != sparkplug.None && topic.Verb != sparkplug.Other && topic.Node == d.msg.Sensor
}

// isWill reports whether the message is a node's death, which was written before the count began.
func (d *Decoder) isWill() bool {
	return d.msg.Sparkplug.Verb == sparkplug.Death && d.msg.Sparkplug.IsOfNode()
}

// countRejected keeps a message that cannot be read from looking like one that was lost.
func (d *Decoder) countRejected() {
	if d.isWill() {
		return
	}
	if seq, hasSeq := sparkplug.SeqOf(d.msg.Payload); hasSeq {
		d.followCount(seq)
		return
	}
	node := d.msg.Sparkplug.Node
	if count, isKnown := d.Memory.Count(node); isKnown {
		count.TakeUnread()
		d.Memory.SetCount(node, count)
	}
}

// followCount looks for lost messages before this one is read, since they may have changed what its aliases mean.
func (d *Decoder) followCount(seq uint8) {
	topic := &d.msg.Sparkplug
	count, isKnown := d.Memory.Count(topic.Node)
	if !isKnown {
		count = sparkplug.StartCount(seq, d.msg.Payload)
	}
	notice, isBroken := count.Take(seq, d.msg.Payload)
	d.Memory.SetCount(topic.Node, count)
	if !isBroken {
		return
	}
	notice.Node = topic.Node
	d.notices = append(d.notices, notice)
	if notice.Kind == sparkplug.Restart && d.Memory.Node(topic.Node) != nil {
		d.Memory.ChangeNode(topic.Node, (*sparkplug.Node).Doubt)
	}
}

// endBirth forgets what a new birth replaces. It does so even if that birth
// cannot be read, since the old aliases may now stand for other metrics.
func (d *Decoder) endBirth() {
	topic := &d.msg.Sparkplug
	if topic.IsOfNode() {
		d.Memory.EndCount(topic.Node)
	}
	if d.Memory.Node(topic.Node) == nil {
		return
	}
	d.Memory.ChangeNode(topic.Node, func(node *sparkplug.Node) {
		if topic.IsOfNode() {
			*node = sparkplug.Node{} // Its devices are born again after it.
		}
		node.SetBirth(topic.Sensor, nil)
	})
}

func (d *Decoder) birth(payload *sparkplug.Payload) {
	topic := &d.msg.Sparkplug
	w := sparkplugWalk{Decoder: d, birth: new(sparkplug.Declared), isBirth: true}
	w.metrics(payload.Metrics, "", &sparkplug.Metric{Milliseconds: payload.Milliseconds})
	if !d.Memory.HasRoomFor(len(w.birth.Metrics)) {
		d.reject(reasonRoom, d.msg.Payload)
		return
	}
	d.Memory.ChangeNode(topic.Node, func(node *sparkplug.Node) {
		node.SetBirth(topic.Sensor, w.birth)
		if topic.IsOfNode() {
			node.Session, node.HasSession = payload.Session()
		}
	})
	if topic.IsOfNode() {
		d.notices = append(d.notices, sparkplug.Notice{Node: topic.Node, Kind: sparkplug.Born})
	}
}

// death makes each series of a device, or of a node and all its devices, missing.
func (d *Decoder) death(payload *sparkplug.Payload) {
	topic := &d.msg.Sparkplug
	node := d.Memory.Node(topic.Node)
	if node == nil {
		d.endBirth()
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
			d.addMissing(sensor, birth)
		}
	}
	d.endBirth()
}

func (d *Decoder) addMissing(sensor string, birth *sparkplug.Declared) {
	// The time in a will is that of the connection's start, so the broker's stands.
	missing := record.Reading{Sensor: sensor, TS: d.msg.Received, Clock: record.DeathClock, Value: math.NaN()}
	for _, metric := range birth.Metrics {
		missing.Field = metric.Field
		d.items = append(d.items, Item{Reading: missing})
		if !metric.Type.IsArray() {
			continue
		}
		further := &Elements{Array: metric.Field, From: int(metric.Length)}
		for i := range further.From {
			missing.Field = further.Field(i)
			d.items = append(d.items, Item{Reading: missing})
		}
		d.items = append(d.items, Item{Reading: missing, Elements: further})
	}
}
