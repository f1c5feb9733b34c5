package auto

import "math"

const (
	day   = 86400 // seconds
	knots = 24
)

// cycle is a series' usual departure from its mean, by time of day. It is linear between its knots.
// Its day starts with the series' first reading, so it needs no time zone.
type cycle struct {
	knots [knots]float32 // in units
	mean  float64
	days  float64 // of readings that it has learned from
}

// canShowCycle reports whether a series has lasted long enough, and is read often enough, to be worth a cycle.
func canShowCycle(age, interval float64) bool {
	const leastPerDay = 6
	return age >= day && interval <= day/leastPerDay
}

// phase returns the knots on both sides of a time, and how far it is from the first to the second.
func phase(at float64) (before, after int, part float64) {
	days := at / day
	place := (days - math.Floor(days)) * knots
	before = int(place) % knots
	return before, (before + 1) % knots, place - math.Floor(place)
}

func (c *cycle) at(at float64) float64 {
	before, after, part := phase(at)
	return float64(c.knots[before])*(1-part) + float64(c.knots[after])*part
}

// swing returns how far the cycle moves between two times, in units.
func (c *cycle) swing(from, to float64) float64 {
	if c == nil {
		return 0
	}
	return c.at(to) - c.at(from)
}

func (c *cycle) learn(z *reading, interval, unit float64) {
	const longestStay = 3 // intervals that one reading stands for
	if c == nil {
		return
	}
	days := min(z.gap, longestStay*interval) / day
	c.days += days
	level := z.value - c.at(z.at)*unit
	c.mean += (level - c.mean) * min(1, days)
	e := max(-widestRange, min((level-c.mean)/unit, widestRange))
	step := e * min(1, days*knots) / min(1+c.days, cycleDays)
	before, after, part := phase(z.at)
	c.knots[before] = narrow(float64(c.knots[before]) + step*(1-part))
	c.knots[after] = narrow(float64(c.knots[after]) + step*part)
}
