package sink

import (
	"bytes"
	"testing"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
)

func newTerm() *term {
	return &term{Sink: &Sink{Store: state.Store{Broker: broker.New(nil, "sensors")}}}
}

func TestOnlyAMarkerThatSaysRepeatsMakesTheSinkCheckTheTables(t *testing.T) {
	const storedAt = 1780315200e9
	const position = `"position":{"seq":5}`
	for marker, want := range map[string]int64{
		`{"v":1,` + position + `,"repeats":true}`:           storedAt,
		`{"v":1,` + position + `, "repeats": true}`:         storedAt,
		`{"v":99,` + position + `,"repeats":true}`:          storedAt,
		`{"v":1,` + position + `}`:                          0,
		`{"v":1,` + position + `,"other":{"repeats":true}}`: 0,
		`junk`: 0,
	} {
		current := newTerm()
		err := current.parse(&broker.Message{Subject: "sensors.marker.0", Data: []byte(marker), At: storedAt})
		if got := current.progress.CheckUntil; got != want || err != nil || current.rows.len() != 0 {
			t.Errorf("%s: checks until %d, want %d; %d rows (%v)", marker, got, want, current.rows.len(), err)
		}
	}
}

func BenchmarkAddingResults(b *testing.B) {
	result := record.Result{
		Sensor: "plant1.boiler", Field: "temp", TS: 1780315200e9, Value: 21.5, Predicted: 21.3127, Estimate: 21.34016,
		Variance: 0.0951249, Gain: 0.0951249, Origin: record.Origin{Seq: 1042, Received: 1780315200.2e9},
	}
	line := result.AppendJSON(nil)
	for name, m := range map[string]*broker.Message{
		"readings": {Subject: "sensors.filtered.plant1.boiler.temp", Data: line},
		"batches":  {Subject: "sensors.batch.0", Data: bytes.Repeat(append(line, '\n'), 100)},
	} {
		b.Run(name, func(b *testing.B) {
			t := newTerm()
			b.ReportAllocs()
			for b.Loop() {
				t.rows.reset()
				if err := t.parse(m); err != nil {
					b.Fatal(err)
				}
			}
		})
	}
}
