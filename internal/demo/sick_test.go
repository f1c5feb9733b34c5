package demo

import (
	"slices"
	"testing"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/fleet"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/simulate"
	. "fleetfilter/test/testbed"
)

func TestAllSixSickSensorsStayFlagged(t *testing.T) {
	set, err := rules.Parse(simulate.PlantRules)
	Must(t, err)
	sick := map[record.Name]string{
		{Sensor: "demo.boiler", Field: "temperature"}: "outliers", {Sensor: "demo.freezer", Field: "temperature"}: "silent",
		{Sensor: "demo.oven", Field: "temperature"}: "missing", {Sensor: "demo.pump", Field: "flow"}: "stuck",
		{Sensor: "demo.meter", Field: "voltage"}: "clock", {Sensor: "demo.float", Field: "level"}: "stuck",
	}
	for _, start := range []int64{1780315200, 1798761723} {
		plant := simulate.NewPlant(time.Unix(start, 0))
		f := fleet.New(fleet.Settings{Rules: set, HasEvents: true})
		for age := -int64(simulate.PlantHistory.Seconds()); age < 3600; age++ {
			process := func(m decode.Message) {
				m.Received = start*1e9 + max(age*1e9, age*1e5) // The history comes within a tenth of a second.
				f.Process(&m, func(*record.Record) {})
			}
			plant.Messages(start+age, func(sensor string, payload []byte) {
				process(decode.Message{Sensor: sensor, Payload: payload})
			})
			if age >= 0 && age%2 == 0 {
				process(decode.Message{IsTick: true, Payload: []byte(record.TickListening)})
			}
			for name, flag := range sick {
				if flags := f.Describe(name).Flags; age > 30 && !slices.Contains(flags, flag) {
					t.Fatalf("after %d s, %s has the flags %v", age, name, flags)
				}
			}
		}
	}
}
