package decode

import (
	"fmt"
	"slices"

	"github.com/cespare/xxhash/v2"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/record"
)

// comeBackWithin is the number of messages within which an earlier value of a weak key shows a second device.
const comeBackWithin = 32

// Devices is what a series remembers of the devices that have sent readings under its name. The zero value is ready.
type Devices struct {
	owner   uint64  // the device that keeps the series' name; 0 before the first
	recent  []visit // the values of a weak key in the last messages, oldest first
	isMixed bool
	rule    string // the key and value of an input rule that names them all alike
}

// visit is a run of messages from one device.
type visit struct {
	device   uint64
	messages uint8
}

// Hash returns a number for the device that is never 0.
func (d *Device) Hash() uint64 { return max(xxhash.Sum64(d.ID), 1) }

// Note takes note of the device of a message's first reading of the series, or of a later one from another device.
// It reports whether the series has just been found to hold readings of several devices.
func (m *Devices) Note(device *Device) (hasBlended bool) {
	id := device.Hash()
	if m.owner == 0 {
		m.owner = id
	}
	if m.isMixed {
		return false
	}
	if device.IsWeak {
		m.isMixed = m.hasComeBack(id)
	} else {
		m.isMixed = id != m.owner
	}
	if m.isMixed {
		m.recent = nil
		if key, value := device.Rule(); key != "" {
			m.rule = fmt.Sprintf("%s: %q", key, record.Cut(value, 128))
		}
	}
	return m.isMixed && device.IsWeak
}

// hasComeBack counts a message under a weak key. The oldest device that it still remembers is the series' owner.
func (m *Devices) hasComeBack(id uint64) bool {
	last := len(m.recent) - 1
	switch {
	case last >= 0 && m.recent[last].device == id:
		m.recent[last].messages++
	case slices.ContainsFunc(m.recent, func(v visit) bool { return v.device == id }):
		return true
	default:
		m.recent = append(m.recent, visit{device: id, messages: 1})
	}
	messages := 0
	for _, v := range m.recent {
		messages += int(v.messages)
	}
	if messages > comeBackWithin {
		m.recent[0].messages--
		if m.recent[0].messages == 0 {
			m.recent = slices.Delete(m.recent, 0, 1)
		}
	}
	m.owner = m.recent[0].device
	return false
}

// IsMixed reports whether several devices have been found to share the series' name.
func (m *Devices) IsMixed() bool { return m.isMixed }

// IsEmpty reports whether no device has been noted.
func (m *Devices) IsEmpty() bool { return m.owner == 0 }

// Rule returns the key and value of an input rule that would name all the devices alike, or is empty.
func (m *Devices) Rule() string { return m.rule }

// IsOther reports whether a device's readings belong in a series of their own.
func (m *Devices) IsOther(device *Device) bool {
	return m.isMixed && device.Hash() != m.owner
}

// OwnField returns the field of a device that does not keep the shared name.
func OwnField(device *Device, field string) string {
	return record.SeriesName(string(device.ID), field)
}

// Transfer writes what is remembered, or reads it.
func (m *Devices) Transfer(c *binio.Codec) {
	c.Uint64(&m.owner)
	c.Bool(&m.isMixed)
	c.String(&m.rule)
	count := uint8(len(m.recent))
	c.Uint8(&count)
	if c.Reading {
		m.recent = make([]visit, count)
	}
	for i := range m.recent {
		c.Uint64(&m.recent[i].device)
		c.Uint8(&m.recent[i].messages)
	}
}
