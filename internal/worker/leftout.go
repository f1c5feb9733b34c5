package worker

import (
	"context"
	"maps"
	"slices"
	"strings"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/decode"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
)

// Which fields give no reading is worked out when someone asks, from stored messages. So it costs filtering nothing.

const (
	messagesLookedAt = 10
	mostLeftOut      = 200
)

// LeftOut returns the fields that give no reading in a sensor's last messages, or in its Sparkplug birth.
func (w *Worker) LeftOut(ctx context.Context, sensor string) (fields []listing.LeftOut, err error) {
	page, _, err := w.List(ctx, &listing.Query{Only: &record.Name{Sensor: sensor}, Limit: 1, ListsLeftOut: true})
	if err != nil {
		return nil, err
	}
	messages, err := lastMessages(ctx, w.Store().Broker, sensor)
	if err != nil {
		return nil, err
	}
	reasons := map[string]string{}
	for _, field := range page.LeftOut {
		reasons[field.Field] = field.Reason
	}
	scratch := fleet.New(fleet.Settings{Rules: w.Rules(), ListsByPlace: !w.config.Shape.ListsByName()})
	scratch.Decoder = &decode.Decoder{OnLeftOut: func(field, reason string) {
		reasons[record.Cut(field, record.MaxName)] = reason
	}}
	for _, stored := range slices.Backward(messages) {
		m := decode.Message{Sensor: sensor, Payload: stored.Data, Received: stored.Time.UnixNano()}
		m.SetHeaders(stored.Header)
		if m.Reporter() == sensor { // A Sparkplug node's subject also has the messages of its devices.
			scratch.Process(&m, func(*record.Record) {})
		}
	}
	names := slices.Sorted(maps.Keys(reasons))
	for _, name := range names[:min(len(names), mostLeftOut)] {
		fields = append(fields, listing.LeftOut{Field: name, Reason: reasons[name]})
	}
	return fields, nil
}

// lastMessages returns those of a sensor, the newest first.
func lastMessages(ctx context.Context, b *broker.Broker, sensor string) (messages []*broker.Stored, err error) {
	isNoToken := func(token string) bool { return token == "" || token == "*" || token == ">" }
	if slices.ContainsFunc(strings.Split(sensor, "."), isNoToken) || strings.ContainsAny(sensor, " \t\r\n") {
		return nil, nil // The server could not look for such a subject.
	}
	m, shard, err := b.LastInput(ctx, sensor) // This is one of INPUT_SUBJECTS.
	if m == nil && err == nil {
		m, shard, err = b.LastInput(ctx, b.Pipeline.Prefix(record.Raw)+sensor)
	}
	for m != nil && err == nil && len(messages) < messagesLookedAt {
		messages = append(messages, m)
		m, err = shard.Previous(ctx, shard.Input, m.Subject, m.Seq)
	}
	return messages, err
}
