package fleet

import (
	"math"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
)

// lastVisit is the message and the device of a series' last reading, so that a batch counts as one message.
// A checkpoint is always between two messages, so it need not be stored.
type lastVisit struct{ message, device uint64 }

// fieldOf returns the field of a reading, which is one of its own if its series belongs to another device.
func (f *Fleet) fieldOf(item *decode.Item) string {
	shared := f.lookUp(item.Sensor, item.Field)
	if shared == nil || f.isForgotten(shared) {
		// The shared series may have been dropped for its silence. The other devices then stay where they are.
		if own := decode.OwnField(item.Device, item.Field); f.isKept(item.Sensor, own) {
			return own
		}
		shared, _ = f.find(&item.Reading)
	}
	if shared == nil || shared.Rule.Group != nil {
		return item.Field // The reading is about to be rejected.
	}
	if shared.extras == nil {
		f.willChange(shared)
	}
	devices := &shared.more().devices
	if now := (lastVisit{f.messages, item.Device.Hash()}); now != shared.extras.lastVisit && !devices.IsMixed() {
		f.willChange(shared)
		shared.extras.lastVisit = now
		if devices.Note(item.Device) {
			shared.StartAfresh()
		}
	}
	if devices.IsMixed() && !shared.firing.has(mixed) && f.isWatching(shared) {
		f.willChange(shared)
		f.set(shared, mixed, true, &record.Result{TS: item.TS, Value: item.Value, Estimate: math.NaN()})
	}
	if devices.IsOther(item.Device) {
		return decode.OwnField(item.Device, item.Field)
	}
	return item.Field
}

func (f *Fleet) isKept(sensor, field string) bool {
	s := f.lookUp(sensor, field)
	return s != nil && !f.isForgotten(s)
}
