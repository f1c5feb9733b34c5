// Package pid is a controller on the estimate of a series. It only computes its output, and actuates nothing.
package pid

import (
	"math"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
)

// Model gives Kp·e + Ki·∫e dt − Kd·dy/dt within its limits, where y is the measurement and e is the setpoint less y.
// The derivative is that of the measurement, so a new setpoint gives no kick.
type Model struct {
	Kp, Ki, Kd float64
	Low, High  float64
	Setpoint   float64 // It stands unless the group has an input.
}

// Fields gives one series, which has the group's name.
func (m *Model) Fields() []group.Field { return []group.Field{{HasNoVariance: true}} }

// New returns a controller whose integral is 0.
func (m *Model) New(string) group.Filter {
	return &controller{Model: m, output: math.NaN(), measured: math.NaN()}
}

// Adopt keeps the integral, so that new gains make no bump of their own.
func (m *Model) Adopt(name string, previous group.Filter) group.Filter {
	old, ok := previous.(*controller)
	if !ok {
		return m.New(name)
	}
	c := *old
	c.Model = m
	c.output = m.limit(c.output)
	if m.Ki == 0 {
		c.integral = 0 // Nothing could ever take it away.
	}
	return &c
}

func (m *Model) limit(output float64) float64 { return max(m.Low, min(output, m.High)) }

type controller struct {
	*Model
	integral   float64 // in the output's unit
	derivative float64 // likewise
	output     float64
	measured   float64
	age        float64 // of that measurement, in seconds
}

func (c *controller) Side() group.Filter { return c.New("") }

func (c *controller) Transfer(codec *binio.Codec) {
	codec.Float64(&c.integral, &c.derivative, &c.output, &c.measured, &c.age)
}

func (c *controller) Step(dt float64, z *group.Observation, out *group.Step) {
	measured, setpoint := z.Values[0], c.Setpoint
	if len(z.Inputs) > 0 {
		setpoint = z.Inputs[0]
	}
	c.age += dt
	if math.IsNaN(measured) || math.IsNaN(setpoint) {
		out.Status = record.Missing // The output holds, and this time adds nothing to the integral.
		out.Outputs[0].Estimate = c.output
		return
	}
	c.control(dt, measured, setpoint)
	if math.IsNaN(c.output) || math.IsInf(c.output+c.integral, 0) {
		*c = controller{Model: c.Model, output: math.NaN(), measured: math.NaN()}
		out.Status = record.Missing
		out.HasFailed = true
	}
	out.Outputs[0].Estimate = c.output
}

func (c *controller) control(dt, measured, setpoint float64) {
	if math.IsNaN(c.measured) {
		dt = 0
	} else if c.age > 0 {
		c.derivative = -c.Kd * (measured - c.measured) / c.age
	}
	c.measured = measured
	c.age = 0
	e := setpoint - measured
	rest := c.Kp*e + c.derivative
	// The integral grows only until the output reaches its limit, so it does not wind up beyond that.
	if step := c.Ki * e * dt; step > 0 {
		c.integral = max(c.integral, min(c.integral+step, c.High-rest))
	} else {
		c.integral = min(c.integral, max(c.integral+step, c.Low-rest))
	}
	c.output = c.limit(rest + c.integral)
}
