package datafile

import (
	"fmt"
	"math"
	"testing"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
)

var morning = time.Date(2024, 6, 19, 11, 40, 0, 0, time.UTC).UnixNano()

// readEveryWay reads one time and one value from a CSV, from a JSON file and from a live message.
func readEveryWay(t *testing.T, ts, value string) map[string]record.Reading {
	t.Helper()
	object := fmt.Sprintf(`{"ts":%q,"value":%q}`, ts, value)
	readings := map[string]record.Reading{}
	for way, text := range map[string]string{"CSV": fmt.Sprintf("ts,value\n%q,%q\n", ts, value), "JSON": object} {
		out := readText(text, Options{})
		if len(out.readings) != 1 {
			t.Fatalf("%s gives %v, %v", text, out, out.err)
		}
		readings[way] = out.readings[0]
	}
	message := decode.Message{Sensor: "f", Payload: []byte(object), Received: morning + int64(time.Hour)}
	live := new(decode.Decoder).Decode(&message, new(rules.Set).Input("f"))
	if live[0].Reason.IsSet() {
		t.Fatalf("%s is rejected: %s", object, live[0].Reason.Text)
	}
	readings["live"] = live[0].Reading
	return readings
}

func TestFilesAndMessagesAgreeOnTimes(t *testing.T) {
	for _, ts := range []string{
		"202406191140", "20240619114000", "1718797200", "1718797200000", "2024-06-19 11:40", "2024.06.19 11.40.00",
		"2024-06-19 13:40 Europe/Berlin", "19-Jun-2024 11:40", "Wed Jun 19 11:40:00 UTC 2024", "2024/6/19 11:40 AM",
	} {
		for way, got := range readEveryWay(t, ts, "1") {
			if got.TS != morning {
				t.Errorf("%s: %q is read as %s", way, ts, record.AppendTime(nil, got.TS))
			}
		}
	}
}

func TestFilesAndMessagesAgreeOnNoValue(t *testing.T) {
	for _, word := range []string{
		"", "NA", "n/a", "#N/A", "NaN", "-inf", "NULL", "None", "---", "unknown", "unavailable",
	} {
		for way, got := range readEveryWay(t, "1718797200", word) {
			if !math.IsNaN(got.Value) {
				t.Errorf("%s: %q is read as %v", way, word, got.Value)
			}
		}
	}
}

func TestAFileKnowsSenMLAsAMessageDoes(t *testing.T) {
	out := readText(`[{"n":"meter","u":"J","s":5,"t":1718797200}]`, Options{})
	example{want: "f.meter.J.sum 2024-06-19T11:40:00 5"}.check(t, out)
}
