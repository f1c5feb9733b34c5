package fleet

import (
	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
	"fleetfilter/internal/series"
)

// message is the one that a fleet is processing. It keeps its memory from one message to the next.
type message struct {
	// number tells it from the one before. No result depends on its value.
	number  uint64
	arrival series.Arrival // of the present item
	items   []decode.Item
	at      int // the place of the present item
	// isLast says for each item whether no later one is of its series.
	// Only late readings need it, so it is made lazily.
	isLast []bool

	settled   []decode.Item  // room for the items of a Sparkplug message
	renamed   record.Reading // room for a reading that gets another field
	converted record.Reading // room for one that gets another value
	record    record.Record  // the one that is lent to emit
}

func (m *message) start(items []decode.Item, arrival series.Arrival) {
	m.number++
	m.items = items
	m.isLast = m.isLast[:0]
	m.arrival = arrival
}

// isAtLastOfSeries reports whether the message has no later reading of the present item's series.
func (m *message) isAtLastOfSeries() bool {
	if len(m.isLast) == 0 {
		m.findLast()
	}
	return m.isLast[m.at]
}

func (m *message) findLast() {
	type sender struct{ field, device string }
	hasLater := map[sender]bool{}
	m.isLast = append(m.isLast, make([]bool, len(m.items))...)
	for i := len(m.items) - 1; i >= m.at; i-- {
		item := &m.items[i]
		key := sender{field: item.Field}
		if item.Device != nil {
			key.device = string(item.Device.ID)
		}
		m.isLast[i] = !hasLater[key]
		hasLater[key] = hasLater[key] || !item.Reason.IsSet()
	}
}

func (m *message) isReplayed() bool {
	return m.arrival.Source == series.FromFile || m.arrival.Source == series.FromReplay
}

func (m *message) reject(sender string, reason record.Reason, text []byte, origin record.Origin) *record.Record {
	r := &m.record
	r.Kind = record.RejectionKind
	r.Rejection = record.NewRejection(sender, reason.Text, text, origin)
	r.ReasonCode = reason.Code
	r.Sender = sender
	return r
}
