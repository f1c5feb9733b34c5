package decode

import (
	"fmt"
	"time"

	"fleetfilter/internal/decode/datetime"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

// stamp is the time of the readings in one part of a message.
type stamp struct {
	ns      int64
	clock   record.Clock
	problem record.Reason // why those readings are rejected
}

func (s stamp) isDevice() bool { return !s.problem.IsSet() && s.clock == record.DeviceClock }

// The table's DateTime64 starts in 1900. No clock that was set says a year before 2000.
var (
	firstStorable  = time.Date(1900, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano()
	firstPlausible = time.Date(2000, 1, 1, 0, 0, 0, 0, time.UTC).UnixNano()
)

const day = int64(datetime.Day)

// Unstorable says why a worker would reject a reading that is sent in FormatReadings, or is empty.
func Unstorable(r *record.Reading) string {
	switch {
	case r.TS < firstStorable:
		return reasonTimeRange.Text
	case len(r.Sensor) > record.MaxName || len(r.Field) > record.MaxName:
		return fmt.Sprintf("a name is longer than %d bytes", record.MaxName)
	}
	return ""
}

func (d *Decoder) brokerTime() stamp { return stamp{ns: d.msg.Received, clock: record.BrokerClock} }

// deviceTime takes the outcome of parsing a device's time, and applies the rule `clock` to it.
func (d *Decoder) deviceTime(ns int64, err error) stamp {
	trusted := d.msg.DeviceClock || d.input.Clock == rules.ClockDevice
	switch {
	case d.input.Clock == rules.ClockBroker && !d.msg.DeviceClock:
		return d.brokerTime()
	case err == datetime.ErrSyntax:
		return stamp{problem: reasonBadTime}
	case trusted && (err != nil || ns < firstStorable):
		return stamp{problem: reasonTimeRange}
	case !trusted && (err != nil || ns < firstPlausible || ns-day > d.msg.Received):
		if d.Explain != nil {
			d.Explain("a time before 2000 or more than a day ahead is ignored; `clock: device` would trust it")
		}
		return stamp{ns: d.msg.Received, clock: record.UnsetClock}
	}
	return stamp{ns: ns}
}
