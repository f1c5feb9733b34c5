package fleet

import (
	"math"
	"slices"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/derive"
	"fleetfilter/internal/record"
	"fleetfilter/internal/series"
	"fleetfilter/internal/watch"
)

// Why the fleet rejects what the decoder could read.
var (
	ReasonFull         = record.NewReason("the series is new, and its partition holds its share of MAX_SERIES")
	ReasonNoTick       = record.NewReason("the message is on the subject of the workers' ticks, and is none of them")
	ReasonWrongSubject = record.NewReason(
		"the sensor is one of INPUT_SUBJECTS, so it must publish on that subject itself")
)

// Process runs a message through the fleet, and emits its records in order. The worker, `explain`
// and the tests' checker all come through here. A record is valid only until emit returns.
func (f *Fleet) Process(m *decode.Message, emit func(*record.Record)) {
	givesReadings := f.Role.gives(nil)
	if !givesReadings && !m.IsTick && !f.settings.Rules.MayBeMember(m.Sensor) {
		return
	}
	f.Advance(m.Received)
	origin := record.Origin{Seq: m.Seq, Shard: f.Shard, Received: m.Received}
	if m.IsTick {
		f.processTick(m.Payload, origin, emit)
		return
	}
	if isOnWrongSubject(m, f.settings.InputSubjects) {
		if givesReadings {
			emit(f.message.reject(m.Sensor, ReasonWrongSubject, m.Payload, origin))
		}
		return
	}
	items := f.decode(m)
	f.message.start(items, series.Arrival{Source: series.FromDevice, Received: m.Received})
	for i := range items {
		origin.Idx = uint32(i)
		f.message.at = i
		f.message.arrival.Source = sourceOf(m, &items[i])
		r := f.answer(m, &items[i], origin)
		if givesReadings {
			emit(r)
		}
	}
	f.derive(origin, emit)
}

// ProcessRow is Process for the readings of one row of a file. Their records come first, in their order.
func (f *Fleet) ProcessRow(readings []record.Reading, emit func(*record.Record)) {
	f.message.start(nil, series.Arrival{Source: series.FromFile})
	// A file has no broker, so a row's number and its time stand in for a message's.
	origin := record.Origin{Seq: f.message.number}
	for i := range readings {
		origin.Idx = uint32(i)
		origin.Received = readings[i].TS
		emit(f.answerReading(readings[i].Sensor, &readings[i], origin))
	}
	f.derive(origin, emit)
}

// Reprocess is Process for the readings in some stored results, which are of one message and one time.
// Their records come first, in their order. The calls must come in the order of their times.
func (f *Fleet) Reprocess(stored []record.Result, emit func(*record.Record)) {
	origin := stored[0].Origin
	f.Advance(origin.Received)
	f.message.start(nil, series.Arrival{Source: series.FromDevice, Received: origin.Received})
	for i := range stored {
		in := &f.message.renamed
		*in = stored[i].Reading()
		emit(f.answerReading(in.Sensor, in, stored[i].Origin))
	}
	f.derive(origin, emit)
}

// Apply filters a reading of a file into out, all but its origin, and shows it to no
// group. It reports false, and does nothing, if the fleet has no place for the reading's series.
func (f *Fleet) Apply(in *record.Reading, out *record.Result) bool {
	s, _ := f.find(in)
	if s != nil {
		f.message.arrival = series.Arrival{Source: series.FromFile}
		f.apply(s, in, out)
	}
	return s != nil
}

// isOnWrongSubject finds a sensor that could reach two partitions, and so two filters, under one name.
func isOnWrongSubject(m *decode.Message, inputSubjects []string) bool {
	matches := func(pattern string) bool { return record.Match(pattern, m.Sensor) }
	return m.IsRaw && slices.ContainsFunc(inputSubjects, matches)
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

func sourceOf(m *decode.Message, item *decode.Item) series.Source {
	switch {
	case item.IsHistorical:
		return series.FromHistory
	case m.IsInFileOrder:
		return series.FromFile
	case m.Format == decode.FormatReadings && !m.IsLive:
		return series.FromReplay
	}
	return series.FromDevice
}

func (f *Fleet) answer(m *decode.Message, item *decode.Item, origin record.Origin) *record.Record {
	if item.Reason.IsSet() {
		r := f.message.reject(m.Reporter(), item.Reason, item.Text, origin)
		r.Rejection.Size = max(r.Rejection.Size, m.FullSize)
		return r
	}
	reading := &item.Reading
	if item.Device != nil {
		// The item keeps its field, by which the message knows its series.
		reading = &f.message.renamed
		*reading = item.Reading
		reading.Field = f.fieldOf(item)
	}
	if len(reading.Field) > record.MaxName {
		return f.message.reject(m.Sensor, decode.ReasonLongField, item.AppendJSON(nil), origin)
	}
	return f.answerReading(m.Sensor, reading, origin)
}

func (f *Fleet) answerReading(sender string, in *record.Reading, origin record.Origin) *record.Record {
	s, reason := f.find(in)
	if s == nil {
		return f.message.reject(sender, *reason, in.AppendJSON(nil), origin)
	}
	r := &f.message.record
	in, outcome := f.apply(s, in, &r.Result)
	r.Kind = record.ResultKind
	r.Result.Origin = origin
	r.Clock = in.Clock
	f.noteLatest(s, &r.Result)
	if len(f.settings.Rules.Groups) > 0 {
		f.deriver.observations.Note(f.settings.Rules, &s.Series, &r.Result, derive.Source{
			Variance: in.OwnVariance(), Clock: in.Clock, IsStill: outcome.IsStill, StatusInRun: outcome.StatusInRun,
			IsRescaled: outcome.IsRescaled, Interval: s.Rule.Interval,
		})
	}
	return r
}

// apply runs a reading through its series, and then past the watcher. It returns the reading as converted.
func (f *Fleet) apply(s *row, in *record.Reading, out *record.Result) (*record.Reading, series.Outcome) {
	if in.Sent != (record.Sent{}) {
		f.noteSent(s, in.Sent)
	}
	sent := in
	in, raw := f.convert(s, in)
	how := f.message.arrival
	if how.Source != series.FromFile && s.IsLate(in.TS, how.Source) {
		how.EndsMessage = f.message.isAtLastOfSeries()
	}
	seen := watch.Reading{
		TS: in.TS, Value: in.Value, Previous: s.LastValue, Clock: in.Clock, IsReplayed: f.message.isReplayed(),
		HasSameTime: in.TS == s.LastTS,
	}
	if s.watched.NeedsDetails(in.Value) {
		f.addDetails(&seen, s, in.OwnVariance())
	}
	outcome := s.Take(in, how, &f.scalar)
	*out = record.Result{
		Sensor: in.Sensor, Field: in.Field, TS: in.TS, Value: in.Value, Wrap: s.Rule.Model.Wrap(), Status: outcome.Status,
		Predicted: outcome.Predicted, Estimate: outcome.Estimate, Variance: outcome.Variance, Gain: outcome.Gain,
		Unit: s.Rule.UnitAt(in.TS),
	}
	out.SetRaw(raw)
	if !f.settings.IsUpgrading {
		out.SetOwnVariance(sent.OwnVariance())
		out.IsSwitch = sent.IsSwitch
	}
	seen.IsStill = outcome.IsStill
	seen.StatusInRun = outcome.StatusInRun
	f.watcher.See(&s.watched, &seen, out)
	f.keepOnlyWhatIsStored(s)
	return in, outcome
}

// convert returns a reading as its series takes it. Raw is the number as sent if that has been converted, or else NaN.
func (f *Fleet) convert(s *row, in *record.Reading) (converted *record.Reading, raw float64) {
	if !s.Rule.Converts() {
		return in, math.NaN()
	}
	converted = &f.message.converted
	*converted = *in
	if !s.Convert(converted, &f.converter) {
		return in, math.NaN()
	}
	return converted, in.Value
}

// addDetails describes a series as it is before a reading, which must not have a say in how noisy it counts as.
func (f *Fleet) addDetails(seen *watch.Reading, s *row, ownVariance float64) {
	seen.Before = f.standing(s)
	seen.Interval = s.Filter.Estimate().Interval
	seen.Noise = ownVariance
	if math.IsNaN(ownVariance) {
		seen.Noise = s.Filter.Noise()
	}
}

func (f *Fleet) standing(s *row) watch.Standing {
	return watch.Standing{TS: s.LastTS, Value: s.LastValue, Estimate: f.scalar.Current(s.Filter).Estimate}
}
