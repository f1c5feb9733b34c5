// Package track filters GPS fixes, with no tuning.
package track

import (
	"math"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
	"fleetfilter/internal/record"
)

// DefaultHold is the Hold of a rule that gives none.
const DefaultHold = 10

// Model takes the readings latitude and longitude in degrees, and the input accuracy in metres.
type Model struct {
	Hold float64 // A parked position stays put within so many metres; 0 is off.
}

// The places of the fields.
const (
	Lat = iota
	Lon
	speed
	heading
	distance
)

// Fields gives the position, the speed in m/s, the heading in degrees from north, and the metres travelled.
func (m *Model) Fields() []group.Field {
	return []group.Field{
		{Name: "lat"}, {Name: "lon"}, {Name: "speed"}, {Name: "heading", Wrap: 360},
		{Name: "distance", HasNoVariance: true},
	}
}

// New returns a filter that has had no fix.
func (m *Model) New(string) group.Filter {
	nan := math.NaN()
	return &filter{Model: m, half: [2]float64{nan, nan}, heading: nan}
}

// Adopt keeps all of another track.
func (m *Model) Adopt(name string, previous group.Filter) group.Filter {
	old, ok := previous.(*filter)
	if !ok {
		return m.New(name)
	}
	f := *old
	f.Model = m
	f.journey.isParked = f.journey.isParked && m.Hold > 0
	return &f
}

type filter struct {
	*Model
	isStarted bool
	plane     plane // Its origin is the last fix that was applied.
	bank      bank
	age       float64 // seconds since that fix
	doubt     doubt
	journey   journey
	heading   float64 // as it was when the vehicle last moved
	accuracy  float64 // the usual one, or 0

	// A latitude or a longitude that came alone waits here for the other.
	half    [2]float64
	halfAge float64
}

func (f *filter) Side() group.Filter {
	side := f.New("").(*filter)
	side.accuracy = f.accuracy
	return side
}

func (f *filter) Inherit(previous group.Filter, last *group.Step) {
	travelled := previous.(*filter).journey.distance
	f.journey.legs += travelled
	f.journey.distance += travelled
	last.Outputs[distance].Estimate = f.journey.distance
}

func (f *filter) Transfer(c *binio.Codec) {
	c.Bool(&f.isStarted)
	f.plane.origin.transfer(c)
	f.plane.xAxis.transfer(c)
	f.bank.transfer(c)
	f.doubt.transfer(c)
	f.journey.transfer(c)
	c.Float64(&f.age, &f.heading, &f.accuracy, &f.half[Lat], &f.half[Lon], &f.halfAge)
}

func (f *filter) Step(dt float64, z *group.Observation, out *group.Step) {
	f.age += dt
	f.doubt.age += dt
	out.Outputs[Lat].Value = z.Values[Lat]
	out.Outputs[Lon].Value = z.Values[Lon]
	lat, lon := f.pair(dt, z.Values)
	switch {
	case math.IsNaN(lat) || math.IsNaN(lon):
		out.Status = record.Missing
	case math.Abs(lat) > 90 || math.Abs(lon) > 360 || lat == 0 && lon == 0:
		out.Status = record.Outlier // Receivers with no fix send (0, 0), or a latitude of 91.
	case !f.isStarted:
		f.start(placeAt(lat, lon), z.Inputs[0], anySpeed, out)
		return
	default:
		f.take(placeAt(lat, lon), z.Inputs[0], out)
		return
	}
	if f.isStarted {
		ahead := f.bank
		ahead.advance(f.age)
		f.showPrediction(&ahead, out)
	}
}

// pair completes a coordinate that comes alone, as from a device with a topic for each, with the one just before it.
func (f *filter) pair(dt float64, values []float64) (lat, lon float64) {
	const longestWait = 2 // seconds
	nan := math.NaN()
	f.halfAge += dt
	both := [2]float64{values[Lat], values[Lon]}
	if math.IsNaN(both[Lat]) != math.IsNaN(both[Lon]) && f.halfAge <= longestWait {
		for i := range both {
			if math.IsNaN(both[i]) {
				both[i] = f.half[i]
			}
		}
	}
	f.half = [2]float64{nan, nan}
	if math.IsNaN(both[Lat]) || math.IsNaN(both[Lon]) {
		f.half = both
		f.halfAge = 0
	}
	return both[Lat], both[Lon]
}

// inaccuracy returns a fix's variance as a multiple of the usual one. Receivers define their
// accuracy in many ways, so it counts only in comparison, and the bank finds the usual variance.
func (f *filter) inaccuracy(accuracy float64) float64 {
	const mostRatio = 1000
	if !(accuracy > 0) || f.accuracy == 0 {
		return 1
	}
	ratio := max(1.0/mostRatio, min(accuracy/f.accuracy, mostRatio))
	return ratio * ratio
}

func (f *filter) learnAccuracy(accuracy float64) {
	const mostStep = 1.03 // The usual accuracy is a running median.
	if !(accuracy > 0) {
		return
	}
	if f.accuracy == 0 {
		f.accuracy = accuracy
	}
	f.accuracy = max(f.accuracy/mostStep, min(accuracy, f.accuracy*mostStep))
}

// anySpeed is a standard deviation, in m/s, that allows for an aircraft.
const anySpeed = 100

func (f *filter) start(place vector, accuracy, firstSpeed float64, out *group.Step) {
	f.learnAccuracy(accuracy)
	f.isStarted = true
	f.plane = planeAt(place)
	f.bank.start(f.inaccuracy(accuracy), firstSpeed)
	f.age = 0
	f.doubt = doubt{}
	f.journey.startAt(place, f.Hold)
	mixed, _ := f.bank.mix()
	f.show(&mixed, place, 1, out)
	out.Outputs[speed].Estimate = 0
}

func (f *filter) take(place vector, accuracy float64, out *group.Step) {
	ahead := f.bank
	ahead.advance(f.age)
	predicted, noise := f.showPrediction(&ahead, out)
	fix := f.plane.pointOf(place)
	inaccuracy := f.inaccuracy(accuracy)
	age := f.age
	variance := predicted.pp + noise*inaccuracy
	if f.doubt.hasRefused(place) {
		// The gate opens as time passes without a fix. A place must not get through it just by being sent long enough.
		age = min(age, f.doubt.age)
		variance = noise * inaccuracy
	}
	if isJump(fix, predicted.place, variance, accuracy, age) {
		f.setAside(place, accuracy, out)
		return
	}
	f.bank = ahead
	gain := f.bank.update(fix, inaccuracy)
	f.learnAccuracy(accuracy)
	f.plane.moveTo(place)
	mixed, _ := f.bank.mix()
	seen := sighting{
		place: f.plane.placeOf(mixed.place), speed: mixed.velocity.length(),
		placeError: math.Sqrt(mixed.pp), speedError: math.Sqrt(mixed.vv),
	}
	f.journey.follow(&seen, f.age, f.Hold)
	if !f.journey.isParked && seen.speed > parkingSpeed {
		f.heading = seen.place.heading(f.plane.direction(mixed.velocity))
	}
	f.age = 0
	f.doubt.dismiss()
	f.show(&mixed, f.journey.shown, gain, out)
}

// setAside takes a fix that no vehicle could have reached. If the track starts again there, the way is no travel.
func (f *filter) setAside(place vector, accuracy float64, out *group.Step) {
	// The fixes that were set aside show the speed. With one that allows for anything, the next wild fix would pass.
	const leastSpeed = 10 // m/s
	firstSpeed := min(leastSpeed+f.doubt.speedTo(place), anySpeed)
	out.Status = record.Outlier
	if f.doubt.isSettledBy(place) {
		f.start(place, accuracy, firstSpeed, out)
		out.Status = record.Reset
	}
}

// showPrediction gives what is expected, which is also the estimate unless a fix is then applied.
func (f *filter) showPrediction(ahead *bank, out *group.Step) (predicted motion, noise float64) {
	predicted, noise = ahead.mix()
	place := f.journey.shown
	if !f.journey.isParked {
		place = f.plane.placeOf(predicted.place)
	}
	f.show(&predicted, place, 0, out)
	for i := range out.Outputs {
		out.Outputs[i].Predicted = out.Outputs[i].Estimate
	}
	return predicted, noise
}

func (f *filter) show(m *motion, place vector, gain float64, out *group.Step) {
	const (
		// An error that successive fixes share cannot be seen, or filtered out. This is its usual size, in metres.
		sharedError = 1.5
		// A heading of which nothing is known has this variance, in degrees².
		anyHeading = 360 * 360 / 12
	)
	o := out.Outputs
	o[Lat].Estimate, o[Lon].Estimate = place.degrees()
	shared := max(sharedError, f.accuracy/2)
	o[Lat].Variance = (m.pp + shared*shared) / (metresPerDegree * metresPerDegree)
	o[Lon].Variance = min(o[Lat].Variance/(place[0]*place[0]+place[1]*place[1]), anyHeading)
	o[Lat].Gain = gain
	o[Lon].Gain = gain

	o[speed].Estimate = m.velocity.length()
	if f.journey.isParked {
		o[speed].Estimate = 0
	}
	o[speed].Variance = m.vv
	o[heading].Estimate = f.heading
	if !math.IsNaN(f.heading) {
		o[heading].Variance = min(m.vv/(m.velocity.square()*radians*radians+math.SmallestNonzeroFloat64), anyHeading)
	}
	o[distance].Estimate = f.journey.distance
}
