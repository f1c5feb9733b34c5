// Package instrument reads the formats of GPS receivers and laboratory software, which fix their own fields and times.
// Each function makes one pass over a file.
package instrument

import (
	"math"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/decode/number"
	"fleetfilter/internal/offline/datafile/report"
	"fleetfilter/internal/record"
)

// Output takes what a pass finds. After Visit has returned an error, it takes nothing more.
type Output struct {
	Sensor string
	Visit  func(line int, item *decode.Item) error
	// Respell gives one spelling to a name that the file writes in two.
	Respell func(name []byte) []byte

	item decode.Item
	err  error
}

func (o *Output) send(line int) {
	if o.err == nil {
		o.err = o.Visit(line, &o.item)
	}
}

// reading passes on a reading. It has no time if at is zero.
func (o *Output) reading(line int, field string, at time.Time, value float64) {
	if len(field) > record.MaxName {
		o.bad(line, decode.ReasonLongField.Text)
		return
	}
	if math.IsInf(value, 0) {
		value = math.NaN()
	}
	o.item = decode.Item{
		Reading: record.Reading{Sensor: o.Sensor, Field: field, Value: value, Clock: record.BrokerClock},
	}
	if !at.IsZero() {
		ns, err := datetime.Nanos(at)
		if err != nil {
			o.bad(line, "the time cannot be read: "+err.Error())
			return
		}
		o.item.TS = ns
		o.item.Clock = record.DeviceClock
	}
	o.send(line)
}

// text passes on a reading that is still text. An empty one is missing.
func (o *Output) text(line int, field string, at time.Time, text string) {
	value, ok := number.Value([]byte(text))
	switch {
	case text == "":
		o.reading(line, field, at, math.NaN())
	case ok:
		o.reading(line, field, at, value)
	default:
		o.bad(line, report.Quote(text)+" under "+report.Quote(field)+" is not a number")
	}
}

func (o *Output) bad(line int, problem string) {
	o.item = decode.Item{Reason: reasonBadLine(problem)}
	o.send(line)
}

// reasonBadLine needs only one code, since no metric counts the lines of a file.
func reasonBadLine(problem string) record.Reason {
	return record.Reason{Code: "bad line", Text: problem}
}
