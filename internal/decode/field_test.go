package decode

import (
	"bytes"
	"encoding/json"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/test/fielddata"
)

// reportedMessage is one line of a file of cases.
type reportedMessage struct {
	Name, Subject, Payload, Rules string
	At                            time.Time
	Rejected                      bool
	Readings                      []struct {
		Field string
		Value record.Number
		TS    time.Time
	}
}

func (c *reportedMessage) check(t *testing.T) {
	set, err := rules.Parse(c.Rules)
	if err != nil {
		t.Fatal(err)
	}
	var got, want []string
	for _, r := range c.Readings {
		want = append(want, fmt.Sprint(r.Field, "|", float64(r.Value), "|", r.TS.UnixNano()))
	}
	if c.Rejected {
		want = []string{"rejected"}
	}
	sensor := strings.TrimPrefix(c.Subject, "sensors.raw.")
	message := Message{Sensor: sensor, Payload: []byte(c.Payload), Received: c.At.UnixNano()}
	for _, item := range new(Decoder).Decode(&message, set.Input(sensor)) {
		if item.Reason.IsSet() {
			got = append(got, "rejected")
		} else {
			got = append(got, fmt.Sprint(item.Field, "|", item.Value, "|", item.TS))
		}
	}
	slices.Sort(got)
	slices.Sort(want)
	if !slices.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestMessagesOfTheKindsThatPeopleReported(t *testing.T) {
	for _, name := range []string{"messages.jsonl", "shapes.jsonl", "texts.jsonl"} {
		text, err := os.ReadFile(fielddata.Path(t, "cases/"+name))
		if err != nil || len(text) == 0 {
			t.Fatalf("%s has no cases: %v", name, err)
		}
		for line := range bytes.Lines(text) {
			var c reportedMessage
			if err := json.Unmarshal(line, &c); err != nil {
				t.Fatal(err)
			}
			t.Run(c.Name, c.check)
		}
	}
}
