package simulate

import (
	"math"
	"math/rand/v2"
)

// Truck returns a GPS fix of a truck that drives round a quarry, and parks for a fifth of each lap. A few fixes are wild.
func Truck(second int64, rng *rand.Rand) (lat, lon float64) {
	const (
		lap, driving    = 400, 320 // seconds
		noise           = 4        // metres
		metresPerDegree = 111_195
		homeLat         = 50.5
	)
	share := min(float64(second%lap)/driving, 1)
	angle := math.Pi * (1 - math.Cos(math.Pi*share)) // It speeds up and slows down smoothly.
	east := 350*math.Cos(angle) + 90*math.Cos(2*angle) + noise*rng.NormFloat64()
	north := 170*math.Sin(angle) + 60*math.Sin(3*angle) + noise*rng.NormFloat64()
	if second%83 == 0 {
		north += 120
	}
	return homeLat + north/metresPerDegree, 8 + east/(metresPerDegree*math.Cos(homeLat*math.Pi/180))
}

// GaugeNames are those of three gauges on one tank.
var GaugeNames = [...]string{"radar", "float", "ultrasound"}

// Gauges returns their readings. The float sticks for ten minutes in every twenty, from an age of −120 s on.
func Gauges(second, age int64, rng *rand.Rand) [len(GaugeNames)]float64 {
	level := func(second int64) float64 { return 310 + 25*math.Sin(float64(second)/140) }
	readings := [...]float64{
		level(second) + 0.8*rng.NormFloat64(),
		level(second) + 6 + 1.2*rng.NormFloat64(),
		level(second) - 4 + 2*rng.NormFloat64(),
	}
	if stuckFor := age + 120; stuckFor >= 0 {
		readings[1] = level(second-stuckFor) + 6
	}
	return readings
}
