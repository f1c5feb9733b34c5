package decode

import "testing"

var dateExamples = []payloadExample{
	{`{"date":"2026-06-01 11:59:00","value":3}`, "", "=3@-60"},
	{`{"Date":"1 Jun 2026 13:59","t":3}`, "timezone: Europe/Berlin", "t=3@-60"},
	{`{"fecha":"2026-06-01T00:00:00Z","t":3}`, "", "t=3@-43200"},
	{`{"date":"2025-06-01 12:00:00","value":3}`, "", "=3@-3.1536e+07"},
	{`{"y":[{"date":"2026-06-01 11:58","w":1},{"date":"2026-06-01 11:59","w":2}]}`, "", "y.w=1@-120 y.w=2@-60"},
	{`{"dates":["2026-06-01 11:58","2026-06-01 11:59"],"w":[1,2]}`, "", "w=1@-120 w=2@-60"},
	{`{"date":["2026-06-01 11:00","2026-06-01 11:01"],"ts":[1780315080,1780315140],"w":[1,2]}`, "", "w=1@-120 w=2@-60"},
	{`{"date":"2026-06-01 11:00:00","ts":1780315140,"t":3}`, "", "t=3@-60"},
	{`{"date":"2026-06-01 11:59:00","t":3}`, "clock: broker", "t=3"},
	// The time of day may have a key of its own.
	{`{"date":"2026-06-01","time":"11:59:00","t":3}`, "", "t=3@-60"},
	{`{"Uhrzeit":"11:59","Datum":"2026-06-01","t":3}`, "", "t=3@-60"},
	{`{"date":"01/06/2026","time":"11:59","t":3}`, "", "t=3"},
	// A number is a reading, and a day alone is too coarse to be a reading's time.
	{`{"date":17,"t":3}`, "", "date=17 t=3"},
	{`{"date":1780315140,"t":3}`, "", "date=1.78031514e+09 t=3"},
	{`{"date":"202606011159","t":3}`, "", "date=2.02606011159e+11 t=3"},
	{`{"date":[1780315080,1780315140],"t":3}`, "", "date.0=1.78031508e+09 date.1=1.78031514e+09 t=3"},
	{`{"date":"2026-06-01","t":3}`, "", "t=3"},
	{`{"date":"01/06/2026 11:59","value":3}`, "", "=3"},
	{`{"date":"soon","t":3}`, "", "t=3"},
	// These are the dates of other things than the readings.
	{`{"t":3,"firmware":{"date":"2021-03-04 10:00:00","build":12}}`, "", "t=3 firmware.build=12"},
	{`{"f":[{"date":"2026-06-03 12:00","t":1},{"date":"2026-06-04 12:00","t":2}]}`, "", "f.0.t=1 f.1.t=2"},
	// A key that says UTC goes before the rule's zone.
	{`{"dateutc":"2026-06-01 11:59:00","t":3}`, "timezone: Europe/Berlin", "t=3@-60"},
	{`{"time_utc":"2026-06-01 11:59:00","t":3}`, "timezone: Europe/Berlin", "t=3@-60"},
	{`{"dateutc":1780315140000,"t":3}`, "", "t=3@-60"},
}

func TestADateWithATimeOfDayDatesItsObject(t *testing.T) { checkPayloads(t, dateExamples) }
