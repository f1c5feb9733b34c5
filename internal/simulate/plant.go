package simulate

import (
	"fmt"
	"math"
	"math/rand/v2"
	"time"

	"fleetfilter/internal/record"
)

// PlantRules are the rules that the plant needs.
const PlantRules = `inputs:
  - match: demo.gate
    switches: true
conversions:
  - {match: demo.diesel.level, formula: (x - 4) / 16 * 1000, unit: L}    # It sends 4 to 20 mA.
  - {match: demo.mains.kwh, unit: kWh}
  - {match: "demo.*.temperature", unit: °C}
  - {match: "demo.*.humidity", unit: "%"}
  - {match: "demo.*.co2", unit: ppm}
  - {match: "demo.*.level", unit: cm}
  - {match: demo.boiler.pressure, unit: bar}
  - {match: demo.pump.flow, unit: L/min}
  - {match: demo.meter.voltage, unit: V}
  - {match: demo.wind.speed, unit: m/s}
  - {match: demo.wind.direction, unit: °}
rules:
  - match: "demo.*.direction"
    wrap: 360
groups:
  - match: demo.truck
    name: gps
    model: track
  - name: demo.silo.level
    model: fuse
    of: [demo.radar.level, demo.float.level, demo.ultrasound.level]
  - {match: demo.mains, name: energy, model: meter, of: kwh, per: 1h}
  - {match: demo.diesel, name: ahead, model: forecast, of: level, horizon: 5m, below: 100}
  - {match: demo.boiler, name: warming, model: rate, of: temperature, per: 1m}
  - match: demo.room1
    name: dew_point
    model: formula
    let: {t: temperature, h: humidity}
    formula: 243.12 / (17.62 / (ln(h/100) + 17.62*t/(243.12+t)) - 1)
    unit: °C
alerts:
  - {name: empty-within-a-day, match: demo.diesel.ahead.eta, below: 86400, for: 10s, clear_for: 1m}
  - {name: rising-fast, match: demo.boiler.warming, above: 0.6, for: 5s}
  - name: nearly-full
    match: demo.tank.level
    above: 155
    for: 10s
`

// PlantHistory is how far back a plant's readings begin.
const PlantHistory = 15 * time.Minute

type defect int

const (
	sound defect = iota
	spikes
	step
	dropout
	stuck
	unsetClock
	noValue
)

type probe struct {
	sensor, field       string
	level, swing, noise float64
	defect              defect
}

// Plant is a small fleet with several kinds of quantity, and some sick sensors to find.
// Its truth is a function of the time alone, so it carries on across restarts.
type Plant struct {
	start  int64 // Unix seconds; the defects are timed from here
	probes []probe
	byName map[string]int
}

// NewPlant returns a plant whose defects show from start on.
func NewPlant(start time.Time) *Plant {
	p := &Plant{start: start.Unix(), byName: map[string]int{}, probes: []probe{
		{"demo.boiler", "temperature", 82, 2.5, 0.6, spikes},
		{"demo.boiler", "pressure", 6.2, 0.2, 0.05, sound},
		{"demo.tank", "level", 140, 3, 0.9, step},
		{"demo.freezer", "temperature", -18, 0.8, 0.25, dropout},
		{"demo.pump", "flow", 36, 3, 0.8, stuck},
		{"demo.meter", "voltage", 230, 1.5, 0.5, unsetClock},
		{"demo.wind", "speed", 6, 2, 0.6, sound},
		{"demo.wind", "direction", 0, 30, 8, sound},
		{"demo.oven", "temperature", 180, 6, 1.5, noValue},
	}}
	for room := 1; room <= 6; room++ {
		name := fmt.Sprintf("demo.room%d", room)
		p.probes = append(p.probes, probe{name, "temperature", 19 + float64(room)/2, 0.8, 0.25, sound},
			probe{
				name, "humidity", 42 + float64(room), 3, 1, sound,
			}, probe{name, "co2", 520 + 40*float64(room), 60, 18, sound})
	}
	for i, pr := range p.probes {
		p.byName[record.SeriesName(pr.sensor, pr.field)] = i
	}
	return p
}

func (p *Plant) truth(i int, second int64) float64 {
	pr := &p.probes[i]
	t := float64(second)
	phase := float64(i)
	v := pr.level + pr.swing*(0.8*math.Sin(t/(110+7*phase)+phase)+0.2*math.Sin(t/(29+phase)+2*phase))
	if pr.defect == step && (second-p.start+90)%900 < 450 && second-p.start+90 >= 0 {
		v += 25
	}
	return v
}

// Messages calls send with each message of one second, and returns how many readings they hold.
func (p *Plant) Messages(second int64, send func(sensor string, payload []byte)) (readings int) {
	rng := rand.New(rand.NewPCG(uint64(second), 1))
	age := second - p.start
	for i, pr := range p.probes {
		v := p.truth(i, second) + pr.noise*rng.NormFloat64()
		ts := second
		switch {
		case pr.defect == spikes && age > -840 && (second%19 == 0 || second%47 == 0):
			v += pr.noise * (12 + 10*rng.Float64())
		case pr.defect == stuck && age > -120:
			v = pr.level
		case pr.defect == noValue && age > -60:
			send(pr.sensor, fmt.Appendf(nil, `{"ts":%d,%q:"unavailable"}`, ts, pr.field))
			readings++
			continue
		// A sensor that went on pausing in a rhythm would count as one that sleeps, so this one ends for good.
		case pr.defect == dropout && (age > -100 || age > -500 && age < -350), pr.defect == unsetClock && age < 0:
			continue
		case pr.defect == unsetClock:
			ts = age
		case pr.field == "direction":
			v = math.Mod(v+360, 360)
		}
		send(pr.sensor, fmt.Appendf(nil, `{"ts":%d,%q:%.3f}`, ts, pr.field, v))
		readings++
	}
	lat, lon := Truck(second, rng)
	send("demo.truck", fmt.Appendf(nil, `{"ts":%d,"lat":%.6f,"lon":%.6f}`, second, lat, lon))
	readings += 2
	for i, level := range Gauges(second, age, rng) {
		send("demo."+GaugeNames[i], fmt.Appendf(nil, `{"ts":%d,"level":%.2f}`, second, level))
		readings++
	}
	readings += supplies(second, rng, send)
	if age >= 0 && age%20 == 0 {
		send("demo.gateway", []byte(`{"ts":"soon","rssi":-71}`))
	}
	return readings
}

// Errors returns how far a result's value and estimate are from the truth, in
// units of its sensor's noise. It reports false for a sick or unknown sensor.
func (p *Plant) Errors(r *record.Result) (raw, filtered float64, ok bool) {
	i, ok := p.byName[record.SeriesName(r.Sensor, r.Field)]
	if !ok || p.probes[i].defect != sound || r.Wrap != 0 || !r.Status.Applied() {
		return 0, 0, false
	}
	truth := p.truth(i, r.TS/1e9)
	return (r.Value - truth) / p.probes[i].noise, (r.Estimate - truth) / p.probes[i].noise, true
}
