package fleet

import "fleetfilter/internal/decode"

// lastVisit is the message and the device of a series' last reading, so that a message with many counts once.
// A checkpoint is always between two messages, so it need not be stored.
type lastVisit struct{ message, device uint64 }

// fieldOf returns the field of a reading, which is one of its own if its series belongs to another device.
func (f *Fleet) fieldOf(item *decode.Item) string {
	shared := f.lookUpKept(item.Sensor, item.Field)
	if shared == nil {
		// The shared series may have been dropped for its silence. The other devices then stay where they are.
		if own := decode.OwnField(item.Device, item.Field); f.lookUpKept(item.Sensor, own) != nil {
			return own
		}
		shared, _ = f.find(&item.Reading)
	}
	if shared == nil || shared.Rule.Group != nil {
		return item.Field // The reading is about to be rejected.
	}
	visit := lastVisit{f.message.number, item.Device.Hash()}
	if shared.rare == nil || visit != shared.rare.lastVisit && !shared.rare.devices.IsMixed() {
		f.table.willChange(shared)
		shared.needRare().lastVisit = visit
		hasBlended := shared.rare.devices.Note(item.Device)
		if hasBlended {
			shared.StartAfresh()
		}
	}
	devices := &shared.rare.devices
	if devices.IsMixed() && !shared.watched.IsKnownAsMixed() {
		f.table.willChange(shared)
		f.watcher.SeeMixed(&shared.watched, &item.Reading)
	}
	if devices.IsOther(item.Device) {
		return decode.OwnField(item.Device, item.Field)
	}
	return item.Field
}
