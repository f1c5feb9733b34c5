package fleet

import (
	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// Sparkplug's data means nothing without its births, so a fleet checkpoints the decoder's memory of those.
// Forget leaves them alone: a node sends them again only when it is asked to.

// leastRoomForBirths keeps a low MAX_SERIES from refusing births, whose metrics are not all series.
const leastRoomForBirths = 100_000

// decodeSparkplug is decode for a message that needs the births, and that may speak of whichever series exist.
func (f *Fleet) decodeSparkplug(m *decode.Message) []decode.Item {
	f.births.Now = f.now()
	f.births.IsUpgrading = f.settings.IsUpgrading
	f.births.Room = 0
	if limit := f.settings.Limits.MaxSeries; limit != 0 {
		f.births.Room = max(limit, leastRoomForBirths)
	}
	f.Decoder.Memory = f.births
	items := f.Decoder.Decode(m, f.settings.Rules.Input(m.Reporter()))
	if f.OnNotice != nil {
		for _, notice := range f.Decoder.Notices() {
			f.OnNotice(notice)
		}
	}
	f.message.settled = f.message.settled[:0]
	for _, item := range items {
		switch {
		case item.Elements != nil:
			f.settleElements(item)
		case item.Clock == record.DeathClock:
			f.settleIfKnown(item)
		default:
			f.message.settled = append(f.message.settled, item)
		}
	}
	return f.message.settled
}

// settleElements repeats an item for each further element of its array that has a series.
func (f *Fleet) settleElements(item decode.Item) {
	for i := item.Elements.From; ; i++ {
		item.Field = item.Elements.Field(i)
		if !f.settleIfKnown(item) {
			return
		}
	}
}

// settleIfKnown keeps an item only if its series exists, and reports whether it does.
func (f *Fleet) settleIfKnown(item decode.Item) bool {
	s := f.lookUpKept(item.Sensor, item.Field)
	if s == nil || s.Rule.Group != nil {
		return false
	}
	if item.Clock == record.DeathClock {
		item.TS = max(item.TS, s.NewestTS()+1) // The device's clock may be ahead of the broker's.
	}
	f.message.settled = append(f.message.settled, item)
	return true
}

// leftOut returns the metrics of a sensor's birth that hold no number. Data may name them only by their aliases.
func leftOut(birth *sparkplug.Declared, input *rules.Input) (fields []listing.LeftOut) {
	if birth == nil {
		return nil
	}
	for _, metric := range birth.Metrics {
		reason := "it is not a number"
		isBoolean := metric.Type == sparkplug.Boolean
		if isBoolean {
			reason += "; " + number.SwitchAdvice
		}
		if metric.Type.IsLeftOut() && (!isBoolean || !input.Switches) {
			fields = append(fields, listing.LeftOut{Field: metric.Field, Reason: reason})
		}
	}
	return fields
}
