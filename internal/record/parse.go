package record

import (
	"bytes"
	"encoding/json"
	"errors"
	"iter"
	"math"
	"strconv"
	"strings"
	"time"
)

// Decoded is a record that was read from the output stream.
type Decoded struct {
	Record
	JSON []byte // the part of the message that holds it, with no white space around it
}

// Decode yields the records in a message of a pipeline's output stream. A marker has none, and in the output mode
// "batches" a message has a result on each line. With an error, only Kind and JSON have a meaning.
func Decode(pipeline Pipeline, subject string, data []byte) iter.Seq2[Decoded, error] {
	return func(yield func(Decoded, error) bool) {
		var d Decoded
		var err error
		switch pipeline.secondToken(subject) {
		case Marker:
			return
		case Rejected:
			d.Kind = RejectionKind
			d.JSON = bytes.TrimSpace(data)
			d.Rejection, err = ParseRejection(d.JSON)
			yield(d, err)
		case Events:
			d.Kind = EventKind
			d.JSON = bytes.TrimSpace(data)
			d.Event, err = ParseEvent(d.JSON)
			yield(d, err)
		default:
			d.Kind = ResultKind
			for line := range bytes.Lines(data) {
				d.JSON = bytes.TrimSpace(line)
				d.Result, err = ParseResult(d.JSON)
				if !yield(d, err) {
					return
				}
			}
		}
	}
}

// IsMarker reports whether a subject of the output stream is that of a marker.
func (p Pipeline) IsMarker(subject string) bool { return p.secondToken(subject) == Marker }

// secondToken returns the token after the pipeline's name, which says what a message of the output stream holds.
func (p Pipeline) secondToken(subject string) string {
	rest := strings.TrimPrefix(subject, string(p))
	rest = strings.TrimPrefix(rest, ".")
	token, _, _ := strings.Cut(rest, ".")
	return token
}

// ParseResult reads what Result.AppendJSON wrote. The sink calls it for every
// row, so that exact layout is read directly; any other goes to encoding/json.
func ParseResult(line []byte) (Result, error) {
	var r Result
	c := cursor{rest: line}
	r.Sensor = string(c.text(`{"sensor":"`))
	if c.has(`,"field":"`) {
		r.Field = string(c.text(`,"field":"`))
	}
	r.TS = c.time(`,"ts":"`)
	for i, number := range r.Numbers() {
		*number = c.number(numberPrefixes[i])
	}
	if c.has(`,"wrap":`) {
		r.Wrap = c.number(`,"wrap":`)
	}
	if c.has(`,"raw":`) {
		r.SetRaw(c.number(`,"raw":`))
	}
	if c.has(`,"own_variance":`) {
		r.SetOwnVariance(c.number(`,"own_variance":`))
	}
	if c.has(`,"switch":`) {
		r.IsSwitch = string(c.until(`,"switch":`, ',')) == "true"
	}
	if c.has(`,"unit":"`) {
		r.Unit = string(c.text(`,"unit":"`))
	}
	status := c.text(`,"status":"`)
	for r.Status < NumStatuses && statusNames[r.Status] != string(status) {
		r.Status++
	}
	if c.has(`,"shard":`) {
		r.Shard = InShard(int(c.count(`,"shard":`, shardBits)))
	}
	r.Seq = c.count(`,"seq":`, 64)
	r.Idx = uint32(c.count(`,"idx":`, 32))
	r.Received = c.time(`,"received":"`)
	if c.failed || r.Status == NumStatuses || string(c.rest) != "}" {
		return parseAnyResult(line)
	}
	return r, nil
}

// shardBits bounds the number of a shard, so that it fits a Shard.
const shardBits = 15

// wire is a record as encoding/json reads it.
type wire struct {
	Sensor, Field, Status, Reason, Payload string
	Unit                                   string
	TS, Received                           time.Time
	Wrap                                   float64
	Raw                                    *float64
	OwnVariance                            *float64 `json:"own_variance"`
	Switch                                 bool
	Size                                   int
	Seq                                    uint64
	Idx                                    uint32
	Shard                                  *uint16
}

func parseWire(line []byte) (w wire, at Origin, err error) {
	if err = json.Unmarshal(line, &w); err == nil && (w.Seq == 0 || w.Received.IsZero()) {
		err = errors.New("the record has no seq or no received time")
	}
	at = Origin{Seq: w.Seq, Idx: w.Idx, Received: w.Received.UnixNano()}
	if w.Shard != nil {
		at.Shard = InShard(int(*w.Shard))
	}
	return w, at, err
}

func parseAnyResult(line []byte) (Result, error) {
	w, at, err := parseWire(line)
	if err != nil {
		return Result{}, err
	}
	r := Result{Sensor: w.Sensor, Field: w.Field, TS: w.TS.UnixNano(), Wrap: w.Wrap, Unit: w.Unit, Origin: at}
	r.IsSwitch = w.Switch
	if w.OwnVariance != nil {
		r.SetOwnVariance(*w.OwnVariance)
	}
	if w.Raw != nil {
		r.SetRaw(*w.Raw)
	}
	r.Status, err = ParseStatus(w.Status)
	if err != nil {
		return Result{}, err
	}
	var values map[string]json.RawMessage
	_ = json.Unmarshal(line, &values) // It has just been read as an object.
	for i, field := range r.Numbers() {
		number := Number(math.NaN())
		if text, isGiven := values[NumberKeys[i]]; isGiven {
			if err := number.UnmarshalJSON(text); err != nil {
				return Result{}, err
			}
		}
		*field = float64(number)
	}
	return r, nil
}

// ParseRejection reads what Rejection.AppendJSON wrote.
func ParseRejection(line []byte) (Rejection, error) {
	w, at, err := parseWire(line)
	return Rejection{Sensor: w.Sensor, Reason: w.Reason, Payload: w.Payload, Size: w.Size, Origin: at}, err
}

// ParseOrigin reads the origin of any record.
func ParseOrigin(line []byte) (Origin, error) {
	if r, err := ParseResult(line); err == nil {
		return r.Origin, nil
	}
	_, at, err := parseWire(line)
	return at, err
}

type cursor struct {
	rest   []byte
	failed bool
}

func (c *cursor) has(key string) bool {
	return len(c.rest) >= len(key) && string(c.rest[:len(key)]) == key
}

// until returns what stands between key and the next end, which stays unread.
func (c *cursor) until(key string, end byte) []byte {
	if c.has(key) {
		if n := bytes.IndexByte(c.rest[len(key):], end); n >= 0 {
			v := c.rest[len(key) : len(key)+n]
			c.rest = c.rest[len(key)+n:]
			return v
		}
	}
	c.failed = true
	return nil
}

func (c *cursor) text(key string) []byte {
	v := c.until(key, '"')
	if c.failed || bytes.IndexByte(v, '\\') >= 0 {
		c.failed = true
		return nil
	}
	c.rest = c.rest[1:]
	return v
}

func (c *cursor) time(key string) int64 {
	var t time.Time
	err := t.UnmarshalText(c.text(key))
	c.failed = c.failed || err != nil
	return t.UnixNano()
}

func (c *cursor) number(key string) float64 {
	text := c.until(key, ',')
	if string(text) == "null" {
		return math.NaN()
	}
	v, err := strconv.ParseFloat(string(text), 64)
	c.failed = c.failed || err != nil
	return v
}

func (c *cursor) count(key string, bits int) uint64 {
	v, err := strconv.ParseUint(string(c.until(key, ',')), 10, bits)
	c.failed = c.failed || err != nil
	return v
}
