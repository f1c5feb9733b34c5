package record

import (
	"encoding/json"
	"fmt"
	"math"
	"slices"
	"strings"
)

// The kinds of event that need no rule.
const (
	Silent   = "silent"
	Stuck    = "stuck"
	Outliers = "outliers"
	Mixed    = "mixed"
	Member   = "member"
)

// BuiltInEvents lists them. A checkpoint stores a kind as its place here, so the order must stay.
var BuiltInEvents = [...]string{Silent, Stuck, Outliers, Mixed, Member}

// IsBuiltInEvent reports whether a subject is that of an event of one of those kinds.
func (p Pipeline) IsBuiltInEvent(subject string) bool {
	rest, isEvent := strings.CutPrefix(subject, p.Prefix(Events))
	kind, _, _ := strings.Cut(rest, ".")
	return isEvent && slices.Contains(BuiltInEvents[:], kind)
}

// The states of an event.
const (
	Firing   = "firing"
	Resolved = "resolved"
)

// Event says that something about a series has begun or ended.
type Event struct {
	Sensor, Field   string
	Kind            string // one of BuiltInEvents, or an alert's name
	IsFiring        bool
	TS              int64
	Value, Estimate float64
	Detail          string
	Origin
}

// State returns Firing or Resolved.
func (e *Event) State() string {
	if e.IsFiring {
		return Firing
	}
	return Resolved
}

// AppendJSON appends the event as one line of JSON, with no line end.
func (e *Event) AppendJSON(b []byte) []byte {
	b = AppendString(append(b, `{"sensor":`...), e.Sensor)
	b = AppendString(append(b, `,"field":`...), e.Field)
	b = AppendString(append(b, `,"kind":`...), e.Kind)
	b = AppendString(append(b, `,"state":`...), e.State())
	b = append(AppendTime(append(b, `,"ts":"`...), e.TS), '"')
	b = AppendNumber(append(b, `,"value":`...), e.Value)
	b = AppendNumber(append(b, `,"estimate":`...), e.Estimate)
	b = AppendString(append(b, `,"detail":`...), e.Detail)
	return e.appendEnd(b)
}

// ParseEvent reads what Event.AppendJSON wrote.
func ParseEvent(line []byte) (Event, error) {
	w, at, err := parseWire(line)
	if err != nil {
		return Event{}, err
	}
	own := struct {
		Kind, State, Detail string
		Value, Estimate     Number
	}{Value: Number(math.NaN()), Estimate: Number(math.NaN())}
	if err := json.Unmarshal(line, &own); err != nil {
		return Event{}, err
	}
	if own.State != Firing && own.State != Resolved {
		return Event{}, fmt.Errorf("unknown state %q", own.State)
	}
	return Event{
		Sensor: w.Sensor, Field: w.Field, Kind: own.Kind, IsFiring: own.State == Firing, TS: w.TS.UnixNano(),
		Value: float64(own.Value), Estimate: float64(own.Estimate), Detail: own.Detail, Origin: at,
	}, nil
}

// MarshalJSON implements json.Marshaler.
func (e Event) MarshalJSON() ([]byte, error) { return e.AppendJSON(nil), nil }

// UnmarshalJSON implements json.Unmarshaler.
func (e *Event) UnmarshalJSON(line []byte) (err error) {
	*e, err = ParseEvent(line)
	return err
}
