package simulate

import (
	"fmt"
	"math"
	"math/rand/v2"
)

// PlantLabels says where the plant's sensors are. The first row has the names.
var PlantLabels = [][]string{
	{"sensor", "site", "room"},
	{"demo.boiler", "works", "boiler house"},
	{"demo.diesel", "works", "boiler house"},
	{"demo.mains", "works", "cellar"},
	{"demo.meter", "works", "cellar"},
	{"demo.pump", "works", "cellar"},
	{"demo.tank", "works", "yard"},
	{"demo.gate", "works", "yard"},
	{"demo.freezer", "office", "kitchen"},
	{"demo.room1", "office", "kitchen"},
	{"demo.room2", "office", "hall"},
	{"demo.room3", "office", "lab"},
	{"demo.room4", "office", "lab"},
	{"demo.room5", "office", "studio"},
	{"demo.room6", "office", "archive"},
}

// supplies sends one second of an energy meter, a tank that runs empty, and a gate. It returns how many readings that is.
func supplies(second int64, rng *rand.Rand, send func(sensor string, payload []byte)) (readings int) {
	send("demo.mains", fmt.Appendf(nil, `{"ts":%d,"kwh":%.3f}`, second, energy(second)))

	const drainSeconds = 3 * 3600 // from 900 litres to 100, whereupon it is filled
	litres := 900 - 800*float64(second%drainSeconds)/drainSeconds + 2*rng.NormFloat64()
	send("demo.diesel", fmt.Appendf(nil, `{"ts":%d,"level":%.3f}`, second, 4+16*litres/1000))

	state := "closed"
	if second%180 < 30 {
		state = "open"
	}
	send("demo.gate", fmt.Appendf(nil, `{"ts":%d,"state":%q}`, second, state))
	return 3
}

// energy is the reading of a meter, in kWh, whose load swings around 40 kW. Now and then it sends a 0 by mistake.
func energy(second int64) float64 {
	const meanPower, swing, secondsPerRadian = 40, 15, 90
	const dial = 100_000
	if second%211 == 0 {
		return 0
	}
	t := float64(second)
	return math.Mod((meanPower*t+swing*secondsPerRadian*math.Sin(t/secondsPerRadian))/3600, dial)
}
