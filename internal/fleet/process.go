package fleet

import (
	"slices"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
)

// Why the fleet rejects what the decoder could read.
const (
	ReasonFull         = "the series is new, and its partition holds its share of MAX_SERIES"
	ReasonWrongSubject = "the sensor is one of INPUT_SUBJECTS, so it must publish on that subject itself"
)

// Process runs a message through the fleet, and emits its records in order. The worker, `explain`
// and the tests' checker all come through here. A record is valid only until emit returns.
func (f *Fleet) Process(m *decode.Message, emit func(*record.Record)) {
	f.Advance(m.Received)
	origin := record.Origin{Seq: m.Seq, Received: m.Received}
	if f.isOnWrongSubject(m) {
		emit(f.reject(m, ReasonWrongSubject, m.Payload, origin))
		return
	}
	if f.Decoder == nil {
		f.Decoder = new(decode.Decoder)
	}
	items := f.Decoder.Decode(m, f.settings.Rules.Input(m.Sensor))
	for i := range items {
		origin.Idx = uint32(i)
		emit(f.answer(m, &items[i], origin))
	}
}

// isOnWrongSubject finds a sensor that could reach two partitions, and so two filters, under one name.
func (f *Fleet) isOnWrongSubject(m *decode.Message) bool {
	return m.IsRaw && slices.ContainsFunc(f.settings.InputSubjects, func(pattern string) bool {
		return record.Match(pattern, m.Sensor)
	})
}

func (f *Fleet) answer(m *decode.Message, item *decode.Item, origin record.Origin) *record.Record {
	if item.Reason != "" {
		return f.reject(m, item.Reason, item.Text, origin)
	}
	r := &f.record
	if !f.Apply(&item.Reading, &r.Result) {
		return f.reject(m, ReasonFull, item.AppendJSON(nil), origin)
	}
	r.Kind = record.ResultKind
	r.Result.Origin = origin
	r.Clock = item.Clock
	return r
}

func (f *Fleet) reject(m *decode.Message, reason string, text []byte, origin record.Origin) *record.Record {
	r := &f.record
	r.Kind = record.RejectionKind
	r.Rejection = record.NewRejection(m.Sensor, reason, text, origin)
	r.Sender = m.Sensor
	return r
}
