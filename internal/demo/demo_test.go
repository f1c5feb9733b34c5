package demo

import (
	"encoding/json"
	"math"
	"testing"
	"time"

	"fleetfilter/internal/broker"
	"fleetfilter/internal/record"
	"fleetfilter/internal/simulate"
	. "fleetfilter/test/testbed"
)

func TestTheScoreIsInUnitsOfASensorsNoise(t *testing.T) {
	const start, seconds = 1780315200, 2000
	const noise = 0.05 // of the boiler's pressure
	plant := simulate.NewPlant(time.Unix(start, 0))
	var s score
	for second := int64(start); second < start+seconds; second++ {
		plant.Messages(second, func(sensor string, payload []byte) {
			var fields struct{ Pressure *float64 }
			Must(t, json.Unmarshal(payload, &fields))
			if fields.Pressure == nil {
				return
			}
			value := *fields.Pressure
			s.add(plant, &record.Result{
				Sensor: sensor, Field: "pressure", TS: second * 1e9, Value: value, Estimate: value + 3*noise,
			})
		})
	}
	s.add(plant, &record.Result{Sensor: "unknown", Value: 1e9, Estimate: 1e9})

	results, rawError, filteredError := s.read()
	Equal(t, "results", results, seconds+1)
	// Noise of 1 with a bias of 3 has a mean square of 1 + 9.
	Must(t, Unless(math.Abs(rawError-1) < 0.1, "the raw error is %v", rawError))
	Must(t, Unless(math.Abs(filteredError-math.Sqrt(10)) < 0.1, "the filtered error is %v", filteredError))
}

func TestAScoreOfNothingIsZero(t *testing.T) {
	_, rawError, filteredError := new(score).read()
	Equal(t, "errors", []float64{rawError, filteredError}, []float64{0, 0})
}

func TestReportsThinOutAfterAMinute(t *testing.T) {
	var due []int
	for second := 1; second <= 120; second++ {
		if isReportDue(second) {
			due = append(due, second)
		}
	}
	Equal(t, "reports", due, []int{3, 5, 10, 15, 20, 25, 30, 35, 40, 45, 50, 55, 60, 90, 120})
}

func TestASecondRunDoesNotSendTheHistoryAgain(t *testing.T) {
	p := Attach(t, StartNATS(t).URL(), "off")
	Eventually(t, Patience, func() error {
		_, err := p.Ensure(t.Context(), func(*broker.Shape, bool) {})
		return err
	})
	first := func(now time.Time) int64 {
		second, err := firstSecond(t.Context(), p.Store, now)
		Must(t, err)
		return second
	}
	now := time.Now()
	Equal(t, "the first run", first(now), now.Unix()-15*60)
	p.Send("demo.boiler", "1")
	stored := time.Unix(0, p.Inputs()[0].At)
	Equal(t, "a run a minute later", first(stored.Add(time.Minute)), stored.Unix()+1)
	Equal(t, "a run an hour later", first(stored.Add(time.Hour)), stored.Unix()+45*60)
}
