// Package checker judges a pipeline after any faults: every input has exactly
// one record, in order per series, bit-equal to an offline run, and the tables equal the stream.
package checker

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/consumer"
	"fleetfilter/internal/decode"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/state"
)

// Record is a result, a rejection or an event in the output stream.
type Record struct {
	JSON   []byte
	OutSeq uint64
	kind   record.Kind
}

// Evidence is all that a pipeline has stored.
type Evidence struct {
	Pipeline   record.Pipeline
	Partitions int
	MaxRecord  int // the bytes that the server's max_payload leaves to a record
	Input      []broker.Message
	Acked      map[uint64]string // payloads that the publisher was told are stored, by sequence
	Output     []Record
	Markers    map[int][]state.Marker // by partition, in order
	Table      []Record               // nil if there is no database
	Reordered  bool                   // The pipeline has reported that it could not keep the order.
	// Loose names the sensors whose filter differs between the releases that ran. Their estimates need only be near.
	Loose []string

	Rules         []string // every rules file that was in force
	Limits        fleet.Limits
	InputSubjects []string
	ListsByName   bool
	Forgets       []state.Forget
}

// AddOutput takes the next message of the output stream.
func (e *Evidence) AddOutput(m broker.Message) error {
	number, isMarker := strings.CutPrefix(m.Subject, e.Pipeline.Prefix(record.Marker))
	if !isMarker {
		for decoded, err := range record.Decode(e.Pipeline, m.Subject, m.Data) {
			// What cannot be read is kept too, so that Check finds it wrong. It must not pass for an event.
			kept := Record{JSON: decoded.JSON, OutSeq: m.Seq}
			if err == nil {
				kept.kind = decoded.Kind
			}
			e.Output = append(e.Output, kept)
		}
		return nil
	}
	marker, err := state.ParseMarker(m.Data)
	n, _ := strconv.Atoi(number)
	if e.Markers == nil {
		e.Markers = map[int][]state.Marker{}
	}
	// A marker whose batch was stored short is taken back by the next one.
	markers := e.Markers[n]
	if last := len(markers) - 1; last >= 0 {
		if marker.Position.Before(markers[last].Position) || marker.Edits < markers[last].Edits {
			markers = markers[:last]
		}
	}
	e.Markers[n] = append(markers, marker)
	return err
}

// The verdicts of Check.
var (
	ErrLost      = errors.New("lost")
	ErrDoubled   = errors.New("doubled")
	ErrReordered = errors.New("reordered")
	ErrWrong     = errors.New("wrong")
)

// identity is a record's reading. The checker reads it with encoding/json, not with the product's parser.
type identity struct {
	Sensor, Field, Status string
	Kind, State           string // of an event
	Seq                   uint64
	Idx                   uint32
}

type place struct {
	seq uint64
	idx uint32
}

func (p place) isBefore(q place) bool { return p.seq < q.seq || p.seq == q.seq && p.idx < q.idx }

func identify(line []byte) (id identity, at place) {
	_ = json.Unmarshal(line, &id) // what is no record then has no input, and is wrong
	return id, place{id.Seq, id.Idx}
}

// Check returns the first thing that is not as it must be.
func (e *Evidence) Check() error {
	stored := map[uint64][]byte{}
	for _, m := range e.Input {
		stored[m.Seq] = m.Data
	}
	for seq, payload := range e.Acked {
		if string(stored[seq]) != payload {
			return fmt.Errorf("%w: the acknowledged input %d is not in the stream", ErrLost, seq)
		}
	}
	published, err := e.index()
	if err != nil {
		return err
	}
	expected := 0
	err = e.offline(func(at place, want []byte) error {
		expected++
		if got, ok := published[at]; !ok {
			return fmt.Errorf("%w: %s", ErrLost, want)
		} else if !bytes.Equal(got.JSON, want) && !e.isNearEnough(got.JSON, want) {
			return fmt.Errorf("%w:\n got %s\nwant %s", ErrWrong, got.JSON, want)
		}
		return nil
	})
	if err == nil && expected != len(published) {
		err = fmt.Errorf("%w: %d records for %d readings", ErrWrong, len(published), expected)
	}
	if err != nil || e.Table == nil {
		return err
	}
	return e.checkTable(published)
}

// isNearEnough wants a loose sensor's result within both error bars. A series that had started afresh has no bar.
func (e *Evidence) isNearEnough(gotJSON, wantJSON []byte) bool {
	got, gotErr := record.ParseResult(gotJSON)
	want, wantErr := record.ParseResult(wantJSON)
	if gotErr != nil || wantErr != nil || !slices.Contains(e.Loose, want.Sensor) {
		return false
	}
	isSameReading := got.Sensor == want.Sensor && got.TS == want.TS && got.Value == want.Value
	return isSameReading && math.Abs(got.Estimate-want.Estimate) <= 5*(math.Sqrt(got.Variance)+math.Sqrt(want.Variance))
}

// index checks that the output holds no record twice, and each series in order.
func (e *Evidence) index() (map[place]Record, error) {
	published := make(map[place]Record, len(e.Output))
	type thread struct{ sensor, field, kind string }
	last := map[thread]place{}
	isFiring := map[thread]bool{}
	for _, r := range e.Output {
		id, at := identify(r.JSON)
		if _, twice := published[at]; twice {
			return nil, fmt.Errorf("%w: %s", ErrDoubled, r.JSON)
		}
		published[at] = r
		if id.Status == "rejected" {
			continue
		}
		name := thread{id.Sensor, id.Field, id.Kind}
		if id.Kind != "" && isFiring[name] == (id.State == "firing") && !e.Reordered {
			return nil, fmt.Errorf("%w: this event changes nothing: %s", ErrWrong, r.JSON)
		}
		isFiring[name] = id.State == "firing"
		if before := last[name]; at.isBefore(before) && !e.Reordered {
			return nil, fmt.Errorf("%w: %s", ErrReordered, r.JSON)
		}
		last[name] = at
	}
	return published, nil
}

// asRow returns the record's JSON without what the tables do not keep, which is an event's labels.
func (r Record) asRow() []byte {
	if r.kind != record.EventKind {
		return r.JSON
	}
	event, _ := record.ParseEvent(r.JSON)
	if event.Labels == "" {
		return r.JSON
	}
	event.Labels = ""
	return event.AppendJSON(nil)
}

func (e *Evidence) checkTable(published map[place]Record) error {
	seen := make(map[place]bool, len(e.Table))
	for _, row := range e.Table {
		// A row that this misreads differs from the record that it is compared with.
		origin, _ := record.ParseOrigin(row.JSON)
		at := place{origin.Seq, origin.Idx}
		if want := published[at]; seen[at] {
			return fmt.Errorf("%w in the table: %s", ErrDoubled, row.JSON)
		} else if !bytes.Equal(row.JSON, want.asRow()) || row.OutSeq != want.OutSeq {
			return fmt.Errorf("%w in the table:\n got %s at %d\nwant %s at %d",
				ErrWrong, row.JSON, row.OutSeq, want.JSON, want.OutSeq)
		}
		seen[at] = true
	}
	if len(seen) < len(published) {
		return fmt.Errorf("%w: the tables lack %d of %d rows", ErrLost, len(published)-len(seen), len(published))
	}
	return nil
}

// shadow is one partition, run offline.
type shadow struct {
	*fleet.Fleet
	markers []state.Marker
	forgot  int64
	rules   string
	line    []byte
}

// offline filters the input in one go, changing rules and forgetting where the markers say that each partition did.
func (e *Evidence) offline(emit func(place, []byte) error) error {
	sets := map[string]fleet.Settings{}
	for _, text := range e.Rules {
		set, err := rules.Parse(text)
		if err != nil {
			return err
		}
		for _, hasEvents := range []bool{false, true} {
			stored := e.stored(text)
			stored.HasEvents = hasEvents
			for version := range broker.ShapeVersion + 1 {
				stored.RaiseVersion(version)
				stored.SetRules(text, set.Digest())
				sets[stored.Hash()] = consumer.FleetSettings(stored, set)
			}
		}
	}
	shadows := map[int]*shadow{}
	for _, m := range e.Input {
		own, subject := broker.New(nil, e.Pipeline).Partition(m.Subject, e.Partitions)
		takers := []int{own, e.Partitions + 1}
		isTick := e.Pipeline.IsTick(subject)
		if isTick {
			takers = nil
			for n := range e.Partitions + 2 {
				takers = append(takers, n)
			}
		}
		for _, n := range takers {
			if shadows[n] == nil {
				shadows[n] = e.newShadow(n)
			}
			if err := e.catchUp(shadows[n], sets, m.Seq); err != nil {
				return err
			}
			if n > e.Partitions && shadows[n].isAsleep() {
				continue
			}
			msg := decode.Message{IsTick: isTick, Payload: m.Data, Seq: m.Seq, Received: m.At}
			msg.Sensor, msg.IsRaw = e.Pipeline.Sensor(subject)
			msg.SetHeaders(m.Header)
			if err := e.process(shadows[n], &msg, emit); err != nil {
				return err
			}
		}
	}
	return nil
}

// newShadow starts with no rules. The last partition is that of the groups across sensors.
func (e *Evidence) newShadow(n int) *shadow {
	s := &shadow{Fleet: fleet.New(e.settings(&rules.Set{})), markers: e.Markers[n]}
	s.Partition = n
	s.Partitions = e.Partitions
	s.Role = fleet.OfSensors
	if n > e.Partitions {
		s.Role = fleet.AcrossSensors
	}
	return s
}

// isAsleep reports whether the group partition went no further than its last marker so far.
// Whoever gathers the evidence has waited for its markers, if it should be awake.
func (s *shadow) isAsleep() bool { return len(s.markers) == 0 || s.markers[0].IsWaking }

func (e *Evidence) process(s *shadow, m *decode.Message, emit func(place, []byte) error) (err error) {
	s.Process(m, func(r *record.Record) {
		if r.Kind == record.RejectionKind {
			r.Rejection.Fit(e.MaxRecord)
		}
		s.line = r.AppendJSON(s.line[:0])
		if err == nil {
			err = emit(place{m.Seq, r.Origin().Idx}, s.line)
		}
	})
	return err
}

func (e *Evidence) stored(rules string) *state.Settings {
	return &state.Settings{
		Rules: rules, Limits: state.Limits(e.Limits), InputSubjects: e.InputSubjects, ListsByName: e.ListsByName,
	}
}

func (e *Evidence) settings(set *rules.Set) fleet.Settings {
	return consumer.FleetSettings(e.stored(set.Text), set)
}

func (e *Evidence) catchUp(s *shadow, sets map[string]fleet.Settings, seq uint64) error {
	for ; len(s.markers) > 0 && s.markers[0].Position.Seq <= seq; s.markers = s.markers[1:] {
		marker := s.markers[0]
		if marker.IsWaking {
			s.Configure(e.settings(&rules.Set{}))
			s.rules = ""
		}
		if sets[marker.Rules].Rules == nil {
			return fmt.Errorf("a marker names unknown settings: %+v", marker)
		} else if marker.Rules != s.rules {
			s.Configure(sets[marker.Rules])
			s.rules = marker.Rules
		}
		for _, f := range e.Forgets {
			if f.ID > s.forgot && f.ID <= marker.Forgot {
				s.Forget(f.Pattern)
				s.forgot = f.ID
			}
		}
	}
	return nil
}

// Textbook checks that the output is, to 1e-9, the random-walk filter as any textbook has it.
func (e *Evidence) Textbook(q, r float64) error {
	type belief struct {
		x, p float64
		at   time.Time
	}
	beliefs := map[string]belief{}
	for _, out := range e.Output {
		var got struct {
			Sensor, Kind              string
			TS                        time.Time
			Value, Estimate, Variance float64
		}
		if err := json.Unmarshal(out.JSON, &got); err != nil {
			return err
		}
		if got.Kind != "" {
			continue // It is an event.
		}
		b, known := beliefs[got.Sensor]
		if known {
			p := b.p + q*got.TS.Sub(b.at).Seconds()
			k := p / (p + r)
			b = belief{b.x + k*(got.Value-b.x), (1 - k) * p, got.TS}
		} else {
			b = belief{got.Value, r, got.TS}
		}
		beliefs[got.Sensor] = b
		if !(math.Abs(got.Estimate-b.x) <= 1e-9 && math.Abs(got.Variance-b.p) <= 1e-9) {
			return fmt.Errorf("%w: %s, where the textbook has %v and %v", ErrWrong, out.JSON, b.x, b.p)
		}
	}
	return nil
}
