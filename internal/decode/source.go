package decode

import (
	"github.com/cespare/xxhash/v2"

	"fleetfilter/internal/decode/lex"
)

// This file tells whether objects that would share a series are of one source.

// tellsSource reports whether a member says what was measured, or where. A number under most such keys is a reading.
func (n *node) tellsSource() bool {
	switch n.kind {
	case stringNode:
		return n.nameRank > 0 || n.isPlace
	case numberNode:
		return n.isPlace && lex.IsWord(n.key, "channel", "register", "address", "addr", "slave", "port", "alias")
	}
	return false
}

// sourceHash is equal for two objects whose identifiers and names are equal, in any order and at any depth.
func (p *parser) sourceHash(object int) (sum uint64) {
	for i := object + 1; i < int(p.nodes[object].end); i++ {
		n := &p.nodes[i]
		isDevice := n.isLeaf() && (n.isIdentifier || n.kind == stringNode && n.deviceRank > 0)
		switch {
		case n.kind == arrayNode:
			i = int(n.end) - 1 // Its elements have names of their own.
		case isDevice && !n.isSerial || n.tellsSource():
			sum += xxhash.Sum64(n.text) * (xxhash.Sum64(n.key) | 1)
		}
	}
	return sum
}

// qualify returns the device of an object's value. Keys that say more than the field's name does, as the type in
// {"name":"boiler","type":"pressure","value":2}, count as a part of the device, so that two quantities never blend.
func (w *walk) qualify(object int, device *Device, outer *scope) *Device {
	isPair := outer.nameNode >= 0
	if !isPair && object != w.top {
		return device
	}
	var qualified Device
	if device != nil && isPair && device.isNested && w.isQualifiedBy(object, device.key) {
		device = nil // Within one list, such a key numbers no messages.
	}
	if device != nil {
		qualified = *device
		qualified.ID = qualified.ID[:len(qualified.ID):len(qualified.ID)] // An append must not write into the payload.
	}
	hasMore := false
	for i, n := range w.json.children(object) {
		if !n.qualifies(isPair) || w.isInName(object, i, outer) || len(w.json.label(i)) == 0 {
			continue
		}
		if len(qualified.ID) == 0 {
			qualified.key = n.key
			qualified.isNested = object != w.top
		} else {
			qualified.ID = append(qualified.ID, '.')
		}
		qualified.ID = append(qualified.ID, w.json.label(i)...)
		hasMore = true
	}
	if !hasMore {
		return device
	}
	w.devices = append(w.devices, qualified)
	return &w.devices[len(w.devices)-1]
}

func (n *node) qualifies(isInPair bool) bool {
	switch {
	case lex.IsWord(n.key, "alias", "label"):
		return false // An alias changes at each birth of a Sparkplug node, and a label may describe the value.
	case isInPair:
		return n.tellsSource() || n.kind == stringNode && lex.IsWord(n.key, "unit")
	}
	// A lone value has always had the name of its subject, so only a key that names a quantity splits it.
	return n.kind == stringNode && n.nameRank > 0 && n.deviceRank == 0
}

func (w *walk) isQualifiedBy(pair int, key []byte) bool {
	i := w.json.child(pair, string(key))
	return i >= 0 && w.json.nodes[i].qualifies(true)
}
