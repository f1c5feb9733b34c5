// Package record holds readings, results, rejections and events, their JSON,
// and the names of subjects. Times are Unix nanoseconds; NaN is an unknown number.
package record

import (
	"fmt"
	"math"
	"strings"
	"unicode"
	"unicode/utf8"
)

// MaxName bounds a sensor's name and a field's name, in bytes. Both together,
// percent-encoded, still fit the 4 KB control line of a NATS server.
const MaxName = 512

// MaxRejectedPayload is how much of its payload a rejection keeps.
const MaxRejectedPayload = 4096

// Reading is one value of one series.
type Reading struct {
	Sensor, Field string
	TS            int64
	Value         float64
	Variance      float64 // replaces r when HasVariance
	HasVariance   bool
	Clock         Clock
	Sent
}

// Sent is what a message says of a value besides its number.
type Sent struct {
	Unit     string // that its format carries
	IsSwitch bool   // It was a word such as "on".
}

// MaxUnit bounds a unit, in bytes.
const MaxUnit = 64

// IsUnit reports whether a text can be a unit.
func IsUnit(text string) bool {
	return len(text) <= MaxUnit && utf8.ValidString(text) && !strings.ContainsFunc(text, unicode.IsControl)
}

// Clock says where a reading's time came from.
type Clock uint8

// The sources of a reading's time.
const (
	DeviceClock Clock = iota
	BrokerClock       // the message has no time, or a rule ignores it
	UnsetClock        // the device's time was implausible, so the broker's stands
	DeathClock        // the reading stands for a device's death, which the broker has dated
)

// StandsIn reports whether the time takes the place of a device's own, so that it must make no later reading late.
func (c Clock) StandsIn() bool { return c == UnsetClock || c == DeathClock }

// Status says what the filter did with a reading.
type Status uint8

// The statuses of a result.
const (
	OK Status = iota
	Outlier
	Reset
	Late
	Duplicate
	Missing
	NumStatuses
)

var statusNames = [NumStatuses]string{"ok", "outlier", "reset", "late", "duplicate", "missing"}

func (s Status) String() string { return statusNames[s] }

// Applied reports whether the reading moved the filter.
func (s Status) Applied() bool { return s == OK || s == Reset }

// ParseStatus is the inverse of Status.String.
func ParseStatus(name string) (Status, error) {
	for s, n := range statusNames {
		if n == name {
			return Status(s), nil
		}
	}
	return 0, fmt.Errorf("unknown status %q", name)
}

// Origin tells a record from all others: its message in the input stream, and its number within that message.
type Origin struct {
	Seq      uint64
	Idx      uint32
	Shard    Shard // whose input stream that is
	Received int64
}

// FirstDerivedIdx is the lowest Idx of an event, or of a result that a group gives.
const FirstDerivedIdx = 1 << 23

// Shard is the number of a shard, or none. The zero value is none, as in a pipeline that has only one.
type Shard uint16

// InShard returns the shard with a number, from 0.
func InShard(number int) Shard { return Shard(number + 1) }

// Number returns the shard's number, and reports whether there is one. Without one, the number is 0.
func (s Shard) Number() (number int, exists bool) { return max(int(s)-1, 0), s != 0 }

// Result is what one reading gives.
type Result struct {
	Sensor, Field                              string
	TS                                         int64
	Value, Predicted, Estimate, Variance, Gain float64
	Wrap                                       float64 // the period of a circular series, else 0
	Unit                                       string
	Raw                                        float64 // the number as it was sent, if HasRaw
	HasRaw                                     bool    // The value has been converted from a number.
	OwnVariance                                float64 // as it was sent, if HasOwnVariance
	HasOwnVariance                             bool
	IsSwitch                                   bool // The reading was a word such as "on".
	Status                                     Status
	Origin
}

// HasExtras reports whether the result has a unit, or anything of its reading besides the value.
func (r *Result) HasExtras() bool { return r.Unit != "" || r.HasRaw || r.HasOwnVariance || r.IsSwitch }

// Reading returns the reading as it was sent, as far as a filter can tell the difference.
func (r *Result) Reading() Reading {
	in := Reading{
		Sensor: r.Sensor, Field: r.Field, TS: r.TS, Value: r.Value, Variance: r.OwnVariance, HasVariance: r.HasOwnVariance,
		Sent: Sent{Unit: r.Unit, IsSwitch: r.IsSwitch},
	}
	if r.HasRaw {
		in.Value = r.Raw
		in.Unit = ""
	}
	if r.TS == r.Received {
		in.Clock = BrokerClock
	}
	return in
}

// SetOwnVariance takes the variance that came with the reading, or NaN for none.
func (r *Result) SetOwnVariance(variance float64) {
	r.HasOwnVariance = IsFinite(variance)
	r.OwnVariance = 0
	if r.HasOwnVariance {
		r.OwnVariance = variance
	}
}

// SetRaw takes the number as it was sent, or NaN for none.
func (r *Result) SetRaw(raw float64) {
	r.HasRaw = IsFinite(raw)
	r.Raw = 0
	if r.HasRaw {
		r.Raw = raw
	}
}

// NumberKeys names the numbers of a result that may be unknown, in JSON and in the table. The encoder, the parser
// and the sink go by this list. CONTRIBUTING.md says what else one more such number takes.
var NumberKeys = [...]string{"value", "predicted", "estimate", "variance", "gain"}

// Numbers returns the fields that NumberKeys names.
func (r *Result) Numbers() [len(NumberKeys)]*float64 {
	return [...]*float64{&r.Value, &r.Predicted, &r.Estimate, &r.Variance, &r.Gain}
}

// Rejection is a message, or a part of one, that gave no reading.
type Rejection struct {
	Sensor, Reason, Payload string
	Size                    int
	Origin
}

// NewRejection cuts the payload to its limit and keeps its whole length. Bytes that are not
// UTF-8 become U+FFFD, as they would in JSON, so that the record is the same on every way to the table.
func NewRejection(sensor, reason string, payload []byte, at Origin) Rejection {
	kept := Cut(string(payload[:min(len(payload), MaxRejectedPayload+1)]), MaxRejectedPayload)
	return Rejection{
		Sensor: asUTF8(Cut(sensor, MaxName)), Reason: asUTF8(reason), Payload: asUTF8(kept), Size: len(payload),
		Origin: at,
	}
}

func asUTF8(text string) string {
	if utf8.ValidString(text) {
		return text
	}
	return string([]rune(text))
}

// Fit cuts the payload further, if need be, so that the rejection's JSON has at most limit bytes.
func (r *Rejection) Fit(limit int) {
	const longestEscape = len(`\u0000`)
	for len(r.Payload) > 0 {
		excess := len(r.AppendJSON(nil)) - limit
		if excess <= 0 {
			return
		}
		r.Payload = Cut(r.Payload, max(0, len(r.Payload)-excess/longestEscape-1))
	}
}

// Cut shortens s to at most n bytes without splitting a character.
func Cut(s string, n int) string {
	if len(s) <= n {
		return s
	}
	for back := 0; back < 3 && n > 0 && s[n]&0xC0 == 0x80; back++ {
		n--
	}
	return s[:n]
}

// OwnVariance returns the variance that came with the reading, or NaN.
func (r *Reading) OwnVariance() float64 {
	if r.HasVariance {
		return r.Variance
	}
	return math.NaN()
}

// Commit is a batch that the output stream has stored as its messages First to Last.
type Commit struct {
	Stream, First, Last uint64
	Results             []Result
	Rejections          []Rejection
	Events              []Event
	// The sequence of the message that holds each result, each rejection and each event.
	ResultSeqs, RejectionSeqs, EventSeqs []uint64
}
