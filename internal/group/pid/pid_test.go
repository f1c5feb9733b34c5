package pid

import (
	"math"
	"math/rand/v2"
	"testing"

	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
)

func step(f group.Filter, dt, measured, setpoint float64) (float64, record.Status) {
	var out group.Step
	out.Clear(1)
	f.Step(dt, &group.Observation{Values: []float64{measured}, Inputs: []float64{setpoint}}, &out)
	return out.Outputs[0].Estimate, out.Status
}

func TestEachTermByHand(t *testing.T) {
	f := (&Model{Kp: 2, Ki: 0.5, Kd: 3, Low: -100, High: 100}).New("")
	for i, c := range []struct{ dt, measured, setpoint, want float64 }{
		{0, 8, 10, 4},
		{2, 9, 10, 2 + 1 - 1.5},
		{1, 9, 20, 22 + 6.5}, // A new setpoint gives no kick.
		{5, math.NaN(), 20, 28.5},
		{1, 12, 20, 16 + 10.5 - 1.5}, // The gap adds nothing to the integral, and the slope is over all of it.
	} {
		if got, status := step(f, c.dt, c.measured, c.setpoint); got != c.want || (status == record.Missing) != (i == 3) {
			t.Errorf("step %d: got %v, %v", i, got, status)
		}
	}
}

// At full power the oven reaches 270 °C, with a time constant of 200 s.
func TestAnOvenSettlesAndDoesNotWindUp(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	f := (&Model{Kp: 2, Ki: 0.02, Kd: 1, High: 100}).New("")
	temp, power := 20.0, 0.0
	run := func(seconds, setpoint float64) (lowest, highest, leftLimitAt float64) {
		lowest, highest = temp, temp
		for at := 0.0; at < seconds; {
			dt := 0.5 + 3*rng.Float64()
			at += dt
			temp += (20 + 2.5*power - temp) * dt / 200
			power, _ = step(f, dt, temp+0.05*rng.NormFloat64(), setpoint)
			lowest, highest = min(lowest, temp), max(highest, temp)
			if power == 100 {
				leftLimitAt = at
			}
		}
		return lowest, highest, leftLimitAt
	}
	if _, highest, _ := run(1500, 180); math.Abs(temp-180) > 0.3 || highest > 184 {
		t.Errorf("it is at %v, after reaching %v", temp, highest)
	}
	run(10_000, 400)
	if lowest, _, leftLimitAt := run(1500, 180); math.Abs(temp-180) > 0.3 || leftLimitAt > 0 || lowest < 170 {
		t.Errorf("after hours at its limit, it leaves that at %v s, falls to %v and ends at %v", leftLimitAt, lowest, temp)
	}
}
