package record

import (
	"math"
	"strconv"
	"time"
	"unicode/utf8"
)

// numberPrefixes is what stands before each of a result's numbers in JSON.
var numberPrefixes = func() (prefixes [len(NumberKeys)]string) {
	for i, key := range NumberKeys {
		prefixes[i] = `,"` + key + `":`
	}
	return prefixes
}()

// AppendJSON appends the result as one line of JSON, with no line end.
func (r *Result) AppendJSON(b []byte) []byte {
	b = AppendString(append(b, `{"sensor":`...), r.Sensor)
	if r.Field != "" {
		b = AppendString(append(b, `,"field":`...), r.Field)
	}
	b = append(AppendTime(append(b, `,"ts":"`...), r.TS), '"')
	for i, number := range r.Numbers() {
		b = AppendNumber(append(b, numberPrefixes[i]...), *number)
	}
	if r.Wrap != 0 {
		b = AppendNumber(append(b, `,"wrap":`...), r.Wrap)
	}
	if r.HasRaw {
		b = AppendNumber(append(b, `,"raw":`...), r.Raw)
	}
	if r.HasOwnVariance {
		b = AppendNumber(append(b, `,"own_variance":`...), r.OwnVariance)
	}
	if r.IsSwitch {
		b = append(b, `,"switch":true`...)
	}
	if r.Unit != "" {
		b = AppendString(append(b, `,"unit":`...), r.Unit)
	}
	b = append(append(append(b, `,"status":"`...), r.Status.String()...), '"')
	return r.appendEnd(b)
}

// AppendJSON appends the rejection as one line of JSON, with no line end.
func (r *Rejection) AppendJSON(b []byte) []byte {
	b = AppendString(append(b, `{"sensor":`...), r.Sensor)
	b = AppendString(append(b, `,"status":"rejected","reason":`...), r.Reason)
	b = AppendString(append(b, `,"payload":`...), r.Payload)
	b = strconv.AppendInt(append(b, `,"size":`...), int64(r.Size), 10)
	return r.appendEnd(b)
}

func (o *Origin) appendEnd(b []byte) []byte {
	if number, exists := o.Shard.Number(); exists {
		b = strconv.AppendInt(append(b, `,"shard":`...), int64(number), 10)
	}
	b = strconv.AppendUint(append(b, `,"seq":`...), o.Seq, 10)
	b = strconv.AppendUint(append(b, `,"idx":`...), uint64(o.Idx), 10)
	return append(AppendTime(append(b, `,"received":"`...), o.Received), `"}`...)
}

// AppendJSON appends the reading in the form that `replay` publishes, which
// carries any sensor, field and time unchanged.
func (r *Reading) AppendJSON(b []byte) []byte {
	b = AppendString(append(b, `{"sensor":`...), r.Sensor)
	if r.Field != "" {
		b = AppendString(append(b, `,"field":`...), r.Field)
	}
	b = append(AppendTime(append(b, `,"ts":"`...), r.TS), '"')
	b = AppendNumber(append(b, `,"value":`...), r.Value)
	if r.HasVariance {
		b = AppendNumber(append(b, `,"variance":`...), r.Variance)
	}
	if r.Unit != "" {
		b = AppendString(append(b, `,"unit":`...), r.Unit)
	}
	if r.IsSwitch {
		b = append(b, `,"switch":true`...)
	}
	return append(b, '}')
}

// AppendTime appends Unix nanoseconds as RFC 3339 in UTC.
func AppendTime(b []byte, ns int64) []byte {
	return time.Unix(0, ns).UTC().AppendFormat(b, time.RFC3339Nano)
}

// AppendNumber appends the shortest text that reads back as v, or null if v is not finite.
func AppendNumber(b []byte, v float64) []byte {
	switch abs := math.Abs(v); {
	case !(abs <= math.MaxFloat64):
		return append(b, "null"...)
	case abs != 0 && (abs < 1e-6 || abs >= 1e21):
		return strconv.AppendFloat(b, v, 'e', -1, 64)
	default:
		return strconv.AppendFloat(b, v, 'f', -1, 64)
	}
}

// AppendString appends s as a JSON string. Bytes that are not UTF-8 become U+FFFD.
func AppendString(b []byte, s string) []byte {
	const hex = "0123456789abcdef"
	b = append(b, '"')
	for _, c := range s {
		switch {
		case c == '"' || c == '\\':
			b = append(b, '\\', byte(c))
		case c == '\n':
			b = append(b, '\\', 'n')
		case c < ' ':
			b = append(b, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		default:
			b = utf8.AppendRune(b, c)
		}
	}
	return append(b, '"')
}

// Number is a float64 that encoding/json writes as null when it is not finite.
type Number float64

// MarshalJSON implements json.Marshaler.
func (n Number) MarshalJSON() ([]byte, error) { return AppendNumber(nil, float64(n)), nil }

// UnmarshalJSON implements json.Unmarshaler.
func (n *Number) UnmarshalJSON(b []byte) error {
	if string(b) == "null" {
		*n = Number(math.NaN())
		return nil
	}
	v, err := strconv.ParseFloat(string(b), 64)
	*n = Number(v)
	return err
}
