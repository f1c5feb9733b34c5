package decode

import (
	"bytes"
	"strings"

	"fleetfilter/internal/decode/lex"
)

// Device is what a message says of the device that a reading came from. It is valid as long as its item.
// The fleet uses it to keep two devices out of one filter.
type Device struct {
	ID     []byte
	IsWeak bool // Its key may also number messages, or change when a device is replaced.

	rank        uint8
	parent, key []byte // Parent is the object beside the readings that holds the key, if there is one.
	isNested    bool
}

// Rule returns the key of an input rule that would name each such device, or is empty if none can.
func (d *Device) Rule() (key, value string) {
	switch {
	case d.key == nil:
		return "", ""
	case d.isNested:
		return "nested_id", string(d.key)
	case d.parent != nil:
		return "id_field", string(d.parent) + "." + string(d.key)
	}
	return "id_field", string(d.key)
}

// namingKeys always start a field's name with their value, if they stand at the top of a message.
var namingKeys = []string{"device", "device_id", "entity_id", "sensor", "sensor_id"}

func isNamingKey(n *node) bool {
	if !isStrong(n.deviceRank) {
		return false
	}
	for _, key := range namingKeys {
		if string(n.key) == key {
			return true
		}
	}
	return false
}

// nameByKeys starts the field's name with the devices that an object names.
func (d *Decoder) nameByKeys(object int) {
	hasAny := false
	for _, n := range d.json.children(object) {
		hasAny = hasAny || isNamingKey(n)
	}
	for _, key := range namingKeys {
		if hasAny {
			d.pushDevice(d.json.label(d.json.child(object, key)))
		}
	}
}

// nameByRule starts the field's name with each id_field, which it looks for at the top and then in an element of the
// root. It returns the path of the first that it cannot find.
func (d *Decoder) nameByRule(element, top int) (missing []string) {
	for _, path := range d.input.IDFields {
		i := d.find(top, path)
		if len(d.json.label(i)) == 0 {
			i = d.find(element, path)
		}
		id := d.json.label(i)
		if len(id) == 0 {
			return path
		}
		d.pushDevice(id)
		d.json.nodes[i].isIDField = true
	}
	return nil
}

// pushDevice adds a device's id to the field name, unless the sensor's name already ends in it.
func (d *Decoder) pushDevice(id []byte) {
	sensor := d.msg.Sensor
	lastToken := sensor[strings.LastIndexByte(sensor, '.')+1:]
	if len(id) > 0 && string(id) != sensor && string(id) != lastToken {
		d.push(id)
	}
	d.prefix = len(d.path)
}

// deviceOf returns the device of an object's readings, given that of the object around it. The best key wins.
func (w *walk) deviceOf(object int, s *scope) *Device {
	if len(w.input.IDFields) > 0 {
		return nil // The rule has said what tells the devices apart.
	}
	best := Device{rank: anyIdentifierRank + 1}
	if s.device != nil {
		best.rank = s.device.rank + 1 // Of two keys that are as good, the inner one is nearer to the readings.
	}
	consider := func(i int, parent []byte) {
		n := &w.json.nodes[i]
		if n.deviceRank == 0 || n.deviceRank >= best.rank || w.isInName(object, i, s) {
			return
		}
		isLabel := n.kind == stringNode && !w.isReadingText(n) || n.isIdentifier
		if id := w.json.label(i); len(id) > 0 && isLabel && (n.deviceRank < anyIdentifierRank || s.isSample) {
			best = Device{ID: id, rank: n.deviceRank, parent: parent, key: n.key, isNested: object != w.top}
		}
	}
	for i, n := range w.json.children(object) {
		consider(i, nil)
		// LoRaWAN servers and others put the device's identity into an object of its own.
		if n.kind == objectNode && object == w.top && describesDevice(n.key) {
			for inner := range w.json.children(i) {
				consider(inner, n.key)
			}
		}
	}
	if best.ID == nil {
		return s.device
	}
	best.IsWeak = !isStrong(best.rank)
	w.devices = append(w.devices, best)
	return &w.devices[len(w.devices)-1]
}

func (w *walk) isReadingText(n *node) bool {
	_, _, isNumber := w.readNumber(n.text, mayBeText)
	return isNumber
}

// describesDevice reports whether an object with this key is about the sender, as deviceInfo and end_device_ids are.
func describesDevice(key []byte) bool {
	mentionsDevice := bytes.Contains(key, []byte("evice")) // The first letter may be of either case.
	return mentionsDevice || lex.IsWord(key, "meta", "metadata", "header", "source", "tags", "sensor")
}

// withDevice gives a reading its device. With none, its unit stands in, since watts and kilowatts must not blend.
func (d *Decoder) withDevice(item *Item, device *Device, unit []byte) {
	if item == nil {
		return
	}
	item.Device = device
	if device == nil && len(unit) > 0 {
		d.devices = append(d.devices, Device{ID: unit})
		item.Device = &d.devices[len(d.devices)-1]
	}
}
