package record

import (
	"encoding/json"
	"fmt"
	"math"
	"strings"
)

// EventKind returns the kind that the subject of an event names, or is empty for any other subject.
func (p Pipeline) EventKind(subject string) string {
	rest, isEvent := strings.CutPrefix(subject, p.Prefix(Events))
	if !isEvent {
		return ""
	}
	kind, _, _ := strings.Cut(rest, ".")
	return kind
}

// The states of an event.
const (
	Firing   = "firing"
	Resolved = "resolved"
)

// Event says that something about a series has begun or ended.
type Event struct {
	Sensor, Field   string
	Kind            string // a built-in kind, or an alert's name
	IsFiring        bool
	TS              int64
	Value, Estimate float64
	Detail          string
	Labels          Labels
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
	if e.Labels != "" {
		b = append(append(b, `,"labels":`...), e.Labels...)
	}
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
		Labels              Labels
	}{Value: Number(math.NaN()), Estimate: Number(math.NaN())}
	if err := json.Unmarshal(line, &own); err != nil {
		return Event{}, err
	}
	if own.State != Firing && own.State != Resolved {
		return Event{}, fmt.Errorf("unknown state %q", own.State)
	}
	return Event{
		Sensor: w.Sensor, Field: w.Field, Kind: own.Kind, IsFiring: own.State == Firing, TS: w.TS.UnixNano(),
		Value: float64(own.Value), Estimate: float64(own.Estimate), Detail: own.Detail, Labels: own.Labels,
		Origin: at,
	}, nil
}

// MarshalJSON implements json.Marshaler.
func (e Event) MarshalJSON() ([]byte, error) { return e.AppendJSON(nil), nil }

// UnmarshalJSON implements json.Unmarshaler.
func (e *Event) UnmarshalJSON(line []byte) (err error) {
	*e, err = ParseEvent(line)
	return err
}
