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
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

// Record is a result, a rejection or an event in the output stream.
type Record struct {
	JSON   []byte
	OutSeq uint64
	kind   record.Kind
}

// Ack names a message that an input stream has confirmed.
type Ack struct {
	Stream string
	Seq    uint64
}

// Evidence is all that a pipeline, or one of its shards, has stored.
type Evidence struct {
	Pipeline record.Pipeline
	Shard    broker.Shard
	// Parts is that of each shard, oldest generation first, if the pipeline has ever had several.
	// Input, Output and Table are then those of them all.
	Parts      []*Evidence
	Partitions int
	MaxRecord  int // the bytes that the server's max_payload leaves to a record
	Input      []broker.Message
	Acked      map[Ack]string // payloads that the publisher was told are stored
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
	// Seed, if set, fills a partition with the series that it had before the first input.
	Seed func(partition int, into *fleet.Fleet)

	broker    *broker.Broker
	condition string // what chooses the shard's rows, after that of the pipeline
}

// names returns the streams and subjects of the shard.
func (e *Evidence) names() *broker.Broker {
	if e.broker == nil {
		e.broker = broker.New(nil, e.Pipeline).In(e.Shard)
	}
	return e.broker
}

// AddOutput takes the next message of the output stream.
func (e *Evidence) AddOutput(m broker.Message) error {
	names := e.names()
	if m.Subject == names.EndSubject() {
		return nil
	}
	number, isMarker := strings.CutPrefix(m.Subject, names.Results.Prefix(record.Marker))
	if !isMarker {
		for decoded, err := range record.Decode(names.Results, m.Subject, m.Data) {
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
	parts := e.shards()
	if err := e.checkAcked(parts); err != nil {
		return err
	}
	past := &past{shadows: map[int]*shadow{}, isFiring: map[thread]bool{}}
	for _, part := range parts {
		part.Rules, part.Forgets, part.Limits, part.Seed = e.Rules, e.Forgets, e.Limits, e.Seed
		if err := part.checkShard(past); err != nil {
			return fmt.Errorf("%s: %w", part.names().Output, err)
		}
	}
	return nil
}

func (e *Evidence) shards() []*Evidence {
	if e.Parts == nil {
		return []*Evidence{e}
	}
	return e.Parts
}

// past is what each generation leaves to the next.
type past struct {
	shadows  map[int]*shadow
	isFiring map[thread]bool
}

type thread struct{ sensor, field, kind string }

func (e *Evidence) checkAcked(parts []*Evidence) error {
	stored := map[Ack][]byte{}
	for _, part := range parts {
		for _, m := range part.Input {
			stored[Ack{part.names().Input, m.Seq}] = m.Data
		}
	}
	for ack, payload := range e.Acked {
		if string(stored[ack]) != payload {
			return fmt.Errorf("%w: the acknowledged input %d is not in %s", ErrLost, ack.Seq, ack.Stream)
		}
	}
	return nil
}

func (e *Evidence) checkShard(past *past) error {
	published, err := e.index(past.isFiring)
	if err != nil {
		return err
	}
	expected := 0
	err = e.offline(past.shadows, func(at place, want []byte) error {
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
func (e *Evidence) index(isFiring map[thread]bool) (map[place]Record, error) {
	published := make(map[place]Record, len(e.Output))
	last := map[thread]place{}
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
