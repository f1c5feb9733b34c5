package fleet

import (
	"fmt"
	"math"
	"slices"

	"github.com/cespare/xxhash/v2"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/decode"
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

func deviceHash(id []byte) uint64 {
	return max(xxhash.Sum64(id), 1)
}

// Note takes note of the device of a message's first reading of the series, or of a later one from another device.
// It reports whether the series has just been found to hold readings of several devices.
func (m *Devices) Note(device *decode.Device) (hasBlended bool) {
	id := deviceHash(device.ID)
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

// IsOther reports whether a device's readings belong in a series of their own.
func (m *Devices) IsOther(device *decode.Device) bool {
	return m.isMixed && deviceHash(device.ID) != m.owner
}

// OwnField returns the field of a device that does not keep the shared name.
func OwnField(device *decode.Device, field string) string {
	return record.SeriesName(string(device.ID), field)
}

func (m *Devices) transfer(c *binio.Codec) {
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

// lastVisit is the message and the device of a series' last reading, so that a batch counts as one message.
// A checkpoint is always between two messages, so it need not be stored.
type lastVisit struct{ message, device uint64 }

// fieldOf returns the field of a reading, which is one of its own if its series belongs to another device.
func (f *Fleet) fieldOf(item *decode.Item) string {
	shared := f.lookUp(item.Sensor, item.Field)
	if shared == nil || f.isForgotten(shared) {
		// The shared series may have been dropped for its silence. The other devices then stay where they are.
		if own := OwnField(item.Device, item.Field); f.isKept(item.Sensor, own) {
			return own
		}
		shared, _ = f.find(&item.Reading)
	}
	if shared == nil || shared.rule.Group != nil {
		return item.Field // The reading is about to be rejected.
	}
	if shared.extras == nil {
		f.willChange(shared)
	}
	devices := &shared.more().devices
	if now := (lastVisit{f.messages, deviceHash(item.Device.ID)}); now != shared.extras.lastVisit && !devices.isMixed {
		f.willChange(shared)
		shared.extras.lastVisit = now
		if devices.Note(item.Device) {
			shared.startAfresh()
		}
	}
	if devices.isMixed && !shared.firing.has(mixed) && f.isWatching(shared) {
		f.willChange(shared)
		f.set(shared, mixed, true, &record.Result{TS: item.TS, Value: item.Value, Estimate: math.NaN()})
	}
	if devices.IsOther(item.Device) {
		return OwnField(item.Device, item.Field)
	}
	return item.Field
}

func (f *Fleet) isKept(sensor, field string) bool {
	s := f.lookUp(sensor, field)
	return s != nil && !f.isForgotten(s)
}
