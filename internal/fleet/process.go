package fleet

import (
	"slices"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
	"fleetfilter/internal/series"
)

// Why the fleet rejects what the decoder could read.
var (
	ReasonFull         = record.NewReason("the series is new, and its partition holds its share of MAX_SERIES")
	ReasonWrongSubject = record.NewReason(
		"the sensor is one of INPUT_SUBJECTS, so it must publish on that subject itself")
	ReasonNoTick = record.NewReason("the message is on the subject of the workers' ticks, and is none of them")
)

// Process runs a message through the fleet, and emits its records in order. The worker, `explain`
// and the tests' checker all come through here. A record is valid only until emit returns.
func (f *Fleet) Process(m *decode.Message, emit func(*record.Record)) {
	givesReadings := f.Role.gives(nil)
	if !givesReadings && !m.IsTick && !f.settings.Rules.MayBeMember(m.Sensor) {
		return
	}
	f.Advance(m.Received)
	origin := record.Origin{Seq: m.Seq, Received: m.Received}
	if m.IsTick {
		f.processTick(m.Payload, origin, emit)
		return
	}
	if f.isOnWrongSubject(m) {
		if givesReadings {
			emit(f.reject(m.Sensor, ReasonWrongSubject, m.Payload, origin))
		}
		return
	}
	items := f.decode(m)
	f.messages++
	f.batch.start(items)
	f.arrival = series.Arrival{Source: series.FromDevice, Received: m.Received}
	for i := range items {
		origin.Idx = uint32(i)
		f.batch.at = i
		f.arrival.Source = sourceOf(m, &items[i])
		if r := f.answer(m, &items[i], origin); givesReadings {
			emit(r)
		}
	}
	f.derive(origin, emit)
}

func (f *Fleet) decode(m *decode.Message) []decode.Item {
	if f.Decoder == nil {
		f.Decoder = new(decode.Decoder)
	}
	m.ListsByPlace = f.settings.ListsByPlace
	if m.IsSparkplug {
		return f.decodeSparkplug(m)
	}
	return f.Decoder.Decode(m, f.settings.Rules.Input(m.Reporter()))
}

// processTick lets only a worker's tick count. Every partition gets a stranger's message, so just the first rejects it.
func (f *Fleet) processTick(payload []byte, origin record.Origin, emit func(*record.Record)) {
	switch text := string(payload); {
	case text == record.TickListening || text == record.TickCutOff:
		f.tick(text == record.TickCutOff)
		f.derive(origin, emit)
	case f.Partition == 0:
		emit(f.reject(record.Worker, ReasonNoTick, payload, origin))
	}
}

// ProcessRow is Process for the readings of one row of a file. Their records come first, in their order.
func (f *Fleet) ProcessRow(row []record.Reading, emit func(*record.Record)) {
	f.messages++
	f.arrival = series.Arrival{Source: series.FromFile}
	// A file has no broker, so a row's number and its time stand in for a message's.
	origin := record.Origin{Seq: f.messages}
	for i := range row {
		origin.Idx = uint32(i)
		origin.Received = row[i].TS
		emit(f.answerReading(row[i].Sensor, &row[i], origin))
	}
	f.derive(origin, emit)
}

func sourceOf(m *decode.Message, item *decode.Item) series.Source {
	switch {
	case item.IsHistorical:
		return series.FromHistory
	case m.IsInFileOrder:
		return series.FromFile
	case m.Format == decode.FormatReadings:
		return series.FromReplay
	}
	return series.FromDevice
}

// batch is the items of one message.
type batch struct {
	items []decode.Item
	at    int
	// isLast says for each item whether no later one is of its series.
	// Only late readings need it, so it is made lazily.
	isLast []bool
}

func (b *batch) start(items []decode.Item) {
	b.items = items
	b.isLast = b.isLast[:0]
}

// isAtLastOfSeries reports whether the message has no later reading of the present item's series.
func (b *batch) isAtLastOfSeries() bool {
	if len(b.isLast) == 0 {
		type sender struct{ field, device string }
		later := map[sender]bool{}
		b.isLast = append(b.isLast, make([]bool, len(b.items))...)
		for i := len(b.items) - 1; i >= b.at; i-- {
			item := &b.items[i]
			key := sender{field: item.Field}
			if item.Device != nil {
				key.device = string(item.Device.ID)
			}
			b.isLast[i] = !later[key]
			later[key] = later[key] || !item.Reason.IsSet()
		}
	}
	return b.isLast[b.at]
}

// isOnWrongSubject finds a sensor that could reach two partitions, and so two filters, under one name.
func (f *Fleet) isOnWrongSubject(m *decode.Message) bool {
	return m.IsRaw && slices.ContainsFunc(f.settings.InputSubjects, func(pattern string) bool {
		return record.Match(pattern, m.Sensor)
	})
}

func (f *Fleet) answer(m *decode.Message, item *decode.Item, origin record.Origin) *record.Record {
	if item.Reason.IsSet() {
		r := f.reject(m.Reporter(), item.Reason, item.Text, origin)
		r.Rejection.Size = max(r.Rejection.Size, m.FullSize)
		return r
	}
	reading := &item.Reading
	if item.Device != nil {
		f.renamed = item.Reading // The item keeps its field, by which the batch knows its series.
		f.renamed.Field = f.fieldOf(item)
		reading = &f.renamed
	}
	if len(reading.Field) > record.MaxName {
		return f.reject(m.Sensor, decode.ReasonLongField, item.AppendJSON(nil), origin)
	}
	return f.answerReading(m.Sensor, reading, origin)
}

func (f *Fleet) answerReading(sender string, in *record.Reading, origin record.Origin) *record.Record {
	s, reason := f.find(in)
	if s == nil {
		return f.reject(sender, reason, in.AppendJSON(nil), origin)
	}
	r := &f.record
	f.apply(s, in, &r.Result)
	r.Kind = record.ResultKind
	r.Result.Origin = origin
	r.Clock = in.Clock
	if f.isWatching(s) && in.Clock != record.DeathClock { // A death is no sign of life.
		f.watchResult(s, &r.Result)
	}
	if len(f.settings.Rules.Groups) > 0 {
		f.observations.note(f.settings.Rules, s, &r.Result, in.OwnVariance(), in.Clock)
	}
	return r
}

func (f *Fleet) reject(sender string, reason record.Reason, text []byte, origin record.Origin) *record.Record {
	r := &f.record
	r.Kind = record.RejectionKind
	r.Rejection = record.NewRejection(sender, reason.Text, text, origin)
	r.ReasonCode = reason.Code
	r.Sender = sender
	return r
}
