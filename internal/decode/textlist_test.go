package decode

import (
	"strings"
	"testing"
)

var textListExamples = []payloadExample{
	{`{"s":"18.4;61.5;1","b":88}`, "", "s.0=18.4 s.1=61.5 s.2=1 b=88"},
	{`{"s":"18,4; 61,5;"}`, "", "s.0=18.4 s.1=61.5"},
	{`{"s":"1|-2|3e2"}`, "", "s.0=1 s.1=-2 s.2=300"},
	{`{"s":"1\t2"}`, "", "s.0=1 s.1=2"},
	{`{"s":"21.5 °C;48%"}`, "", "s.0=21.5 s.1=48"},
	{`{"s":"1;;NA;4"}`, "", "s.0=1 s.1=NaN s.2=NaN s.3=4"},
	{`{"wind":"180;SW;30"}`, "", "wind.0=180 wind.2=30"},
	{`{"location":"-33.8688,151.2093"}`, "", "location.0=-33.8688 location.1=151.2093"},
	{`{"p":"48.137,11.575"}`, "", "p.0=48.137 p.1=11.575"},
	{`{"p":"(48.1, 11)"}`, "", "p.0=48.1 p.1=11"},
	{`{"p":"nan,2.5"}`, "", "p.0=NaN p.1=2.5"},
	{`{"p":"[1,2,3]"}`, "", "p.0=1 p.1=2 p.2=3"},
	{`{"p":"21,5, 48,2"}`, "", "p.0=21.5 p.1=48.2"},
	{`{"p":"1.5,2.5, 3.5"}`, "", "p.0=1.5 p.1=2.5 p.2=3.5"},
	{`{"load":"0.52  0.4 1"}`, "", "load.0=0.52 load.1=0.4 load.2=1"},
	{`{"value":"1;2","ts":1780315140}`, "", "0=1@-60 1=2@-60"},
	{`{"s":"1;2","valid":false}`, "", "s.0=NaN s.1=NaN"},
	{`{"s":"1;2;3"}`, "ignore: [s.1]", "s.0=1 s.2=3"},
	{"pos=48.1,11.5 t=3", "", "pos.0=48.1 pos.1=11.5 t=3"},
	{"21.5,48.2\n21.6;48", "", "0=21.5 1=48.2 0=21.6 1=48"},
	// One number stays one, and what only has digits in it stays text.
	{`{"a":"21,5","b":"1,234.5","c":"1.234,5"}`, "", "a=21.5 b=1234.5 c=1234.5"},
	{`{"a":"1,234","b":"1,234,567","c":"1 200.5","d":"1 234,5","e":"12,34,567.5 kWh","v":1}`, "", "v=1"},
	{`{"a":"1.2.3","b":"10.0.0.7","c":"2026-06-01","d":"12:30:45","e":"1/6/2026","v":1}`, "", "v=1"},
	{`{"a":"+49 30 1234","b":"01 02 10","c":"12 Main St, 4","d":"1;a;b","e":"5;","v":1}`, "", "v=1"},
	{`{"device_id":"1;2","probe_id":"3;4","v":1}`, "", "1;2.v=1"},
	// The broker's time would be the wrong one for these.
	{"1780315140,21.5", "", "!1780315140,21.5"},
	{`{"row":"2026-06-01 11:59;1;2","v":1}`, "", "v=1"},
	// The word may be the name of one of several devices.
	{"pump7;1;2", "", "!pump7;1;2"},
}

func TestSeveralNumbersInOneText(t *testing.T) { checkPayloads(t, textListExamples) }

func TestALongTextOfNumbersIsRefusedWhole(t *testing.T) {
	items := decode(`{"s":"`+strings.Repeat("1;", 2*MaxReadings)+`1"}`, "")
	if len(items) != 1 || !strings.Contains(items[0].Reason.Text, "more than 100000 readings") {
		t.Errorf("got %d items, the first with the reason %q", len(items), items[0].Reason.Text)
	}
}
