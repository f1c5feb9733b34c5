// Package trend finds how fast a series is changing, with no tuning. A jump or a spike is no change.
//
// A bank of Kalman filters follows the level and the slope (bank.go), with the noise that the readings themselves
// show (noise.go). A reading that none of them expects is held back, until the next one tells what it was.
package trend

import (
	"math"

	"fleetfilter/internal/binio"
)

// gate is the standard deviations beyond which a reading is held back.
const gate = 6

// Filter is the trend of one series. The zero value has had no reading.
type Filter struct {
	readings  uint8   // that it has taken, up to the highest value
	last      float64 // the last of them, from which the bank's levels count
	age       float64 // the seconds since then
	interval  float64 // the usual seconds between readings
	suspect   suspect
	noise     noise
	bankNoise float64 // the variance of a reading that the bank goes by
	bank      bank
}

// suspect is a reading that is held back.
type suspect struct {
	readings   uint8 // in a row that were held back; the other fields are of the last
	value, age float64
	miss       float64 // by which it differs from what was expected
}

// Trend is a series as of its last reading. The slope is for each second.
type Trend struct {
	Level, Slope                 float64
	LevelVariance, SlopeVariance float64
}

// Transfer writes the filter to c, or reads it from c.
func (f *Filter) Transfer(c *binio.Codec) {
	c.Uint8(&f.readings, &f.suspect.readings)
	c.Float64(&f.last, &f.age, &f.interval, &f.bankNoise, &f.suspect.value, &f.suspect.age, &f.suspect.miss)
	f.noise.transfer(c)
	f.bank.transfer(c)
}

// Last returns the last reading that was taken, and reports whether there is one.
func (f *Filter) Last() (value float64, exists bool) { return f.last, f.readings > 0 }

// Trend reports false until there have been readings of two times.
func (f *Filter) Trend() (t Trend, isKnown bool) {
	if f.readings < 2 {
		return Trend{}, false
	}
	b := f.bank.mean()
	b.advance(f.age)
	// While the noise is known from only a few readings, it may be much larger.
	caution := 1 + 8/float64(f.readings)
	return Trend{
		Level: f.last + b.level, Slope: b.slope,
		LevelVariance: caution * b.levelVariance, SlopeVariance: caution * b.slopeVariance,
	}, true
}

// Wait lets time pass.
func (f *Filter) Wait(seconds float64) { f.age += seconds }

// Take takes a reading of the present time.
func (f *Filter) Take(value float64) {
	switch {
	case f.readings == 0 || f.readings == 1 && f.age == 0:
		*f = Filter{readings: 1, last: value}
	case f.readings == 1:
		f.interval = f.age
		f.noise.begin(value - f.last)
		f.restart(f.last, value, f.age)
	default:
		f.judge(value)
	}
	if b := &f.bank[0]; math.IsNaN(b.weight+b.slope) || math.IsInf(b.slopeVariance+b.levelVariance, 0) {
		*f = Filter{readings: 1, last: value}
	}
}

func (f *Filter) judge(value float64) {
	noise := f.bankNoise
	expected := f.bank.mean()
	expected.advance(f.age)
	miss := value - f.last - expected.level
	variance := noise + expected.levelVariance + f.bank.wander(f.age/f.interval)*noise
	caution := 1 + 30/float64(f.readings)
	switch {
	case miss*miss <= gate*gate*caution*variance:
		f.learnInterval()
		f.noise.learn(value-f.last, f.age)
		f.bank.update(f.age, f.interval, value-f.last, noise)
		f.take(value)
	case f.suspect.readings > 0 && f.age > f.suspect.age:
		f.resolve(value, miss)
	default:
		f.suspect = suspect{readings: 1, value: value, age: f.age, miss: miss}
	}
}

// resolve takes the second surprise in a row. The series has jumped, or has bent, or both readings are wild.
func (f *Filter) resolve(value, miss float64) {
	const mostWild = 3 // More in a row show that the series has become noisier.
	s := f.suspect
	ifJumped := math.Abs(miss - s.miss)
	ifBent := math.Abs(miss - s.miss*f.age/max(s.age, f.age/100))
	unexplained := min(ifJumped, ifBent)
	if unexplained > min(math.Abs(miss), math.Abs(s.miss))/2 && s.readings < mostWild {
		f.suspect = suspect{readings: s.readings + 1, value: value, age: f.age, miss: miss}
		return
	}
	f.noise.learnAtBreak(unexplained)
	if ifBent < ifJumped {
		f.restart(s.value, value, f.age-s.age)
		return
	}
	f.noise.noteChange(s.value - f.last)
	f.bank.jump(f.bankNoise)
	f.take(value)
}

// restart believes only two readings, which are some seconds apart.
func (f *Filter) restart(before, value, seconds float64) {
	f.bankNoise = f.noise.variance(value)
	f.bank.start((value-before)/seconds, seconds, f.bankNoise)
	f.take(value)
}

func (f *Filter) take(value float64) {
	noise := f.noise.variance(value)
	f.bank.rescale(noise / f.bankNoise)
	f.bankNoise = noise
	f.readings = min(f.readings, math.MaxUint8-1) + 1
	f.last = value
	f.age = 0
	f.suspect = suspect{}
}

func (f *Filter) learnInterval() {
	const memory, longestPause = 50, 20 // A gap must not drag the interval far.
	if f.age > 0 {
		f.interval += (min(f.age, longestPause*f.interval) - f.interval) / float64(min(f.readings, memory))
	}
}
