package client

import (
	"math"
	"time"

	"fleetfilter/internal/record"
)

// Status says what the filter did with a reading.
type Status string

// The statuses of a result.
const (
	OK        Status = "ok"        // The reading was applied.
	Outlier   Status = "outlier"   // It was set aside.
	Reset     Status = "reset"     // The filter started again with it.
	Late      Status = "late"      // It was older than the last one, and its estimate is for its own time.
	Duplicate Status = "duplicate" // It repeated the last one.
	Missing   Status = "missing"   // It had no usable value, so the estimate is the prediction.
)

// Origin tells a record from all others. Two origins can be compared with ==.
type Origin struct {
	Shard    int       // 0 in a pipeline that has only one
	Seq      uint64    // of the message in the input stream
	Idx      uint32    // the record's place among those of that message
	Received time.Time // the broker's time of that message
}

// Result is what the filter made of one reading. A number that is not known is NaN.
type Result struct {
	Sensor, Field string
	Time          time.Time
	Value         float64 // the reading, after any conversion
	Predicted     float64 // what the filter expected
	Estimate      float64 // of the true value
	Variance      float64 // of the estimate
	Gain          float64 // the weight that the reading got
	Raw           float64 // the number as it was sent, if it was converted
	Wrap          float64 // the period of a circular series, or 0
	Unit          string
	Status        Status
	Origin        Origin
	JSON          []byte // the record as it was published
}

// Series returns the name of the result's series.
func (r *Result) Series() string { return record.SeriesName(r.Sensor, r.Field) }

// Event says that an alert, or a built-in kind of trouble, has begun or ended for a series.
type Event struct {
	Sensor, Field   string
	Kind            string // an alert's name, or a built-in kind such as "silent"
	IsFiring        bool   // It has begun. Otherwise it is resolved.
	Time            time.Time
	Value, Estimate float64 // NaN if not known
	Detail          string
	Labels          map[string]string // those of the alert
	Origin          Origin
	JSON            []byte // the record as it was published
}

// Series returns the name of the event's series.
func (e *Event) Series() string { return record.SeriesName(e.Sensor, e.Field) }

// Record is one item of a subscription. Exactly one of its fields is set.
type Record struct {
	Result *Result
	Event  *Event
}

func timeOf(ns int64) time.Time { return time.Unix(0, ns).UTC() }

func originOf(o record.Origin) Origin {
	shard, _ := o.Shard.Number()
	return Origin{Shard: shard, Seq: o.Seq, Idx: o.Idx, Received: timeOf(o.Received)}
}

func resultOf(r *record.Result, text []byte) Result {
	raw := math.NaN()
	if r.HasRaw {
		raw = r.Raw
	}
	return Result{
		Sensor: r.Sensor, Field: r.Field, Time: timeOf(r.TS), Value: r.Value, Predicted: r.Predicted,
		Estimate: r.Estimate, Variance: r.Variance, Gain: r.Gain, Raw: raw, Wrap: r.Wrap, Unit: r.Unit,
		Status: Status(r.Status.String()), Origin: originOf(r.Origin), JSON: text,
	}
}

func eventOf(e *record.Event, text []byte) Event {
	return Event{
		Sensor: e.Sensor, Field: e.Field, Kind: e.Kind, IsFiring: e.IsFiring, Time: timeOf(e.TS), Value: e.Value,
		Estimate: e.Estimate, Detail: e.Detail, Labels: e.Labels.Map(), Origin: originOf(e.Origin), JSON: text,
	}
}
