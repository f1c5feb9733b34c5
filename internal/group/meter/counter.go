package meter

import (
	"math"
	"slices"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/record"
)

// A total never falls, so nothing may be counted that could turn out to be a glitch. A reading that is no ordinary
// step from the last therefore opens a doubt, and is counted only once the readings after it have borne it out.

const (
	ordinarySteps = 4   // An ordinary step is at most so many times the largest so far.
	longestLeap   = 100 // A leap of more than so many of those is another meter, and is not counted.
	doubtReadings = 3   // So many that agree end a doubt, even if the counter stands still.
	youngRises    = 50  // Before so many, the largest step says little.
	returnRises   = 20  // After so many at a new level, the counter is not expected back at the old one.
)

// counter follows the readings of a counter. The zero value has had none.
type counter struct {
	readings uint8   // that were taken, up to 2
	rises    uint8   // up to youngRises
	base     float64 // the last reading that was taken
	// counted falls when the counter steps back. The total then waits until that is made up for.
	counted, total float64
	largestStep    float64 // in one usual pause

	// These are in seconds.
	age    float64 // since base was read
	idle   float64 // since the counter last rose
	lasted float64 // since the first reading

	doubt  doubt
	former former
}

// doubt is readings in a row that fit each other, but not the base.
type doubt struct {
	readings    uint8
	first, last float64
	pauses      float64 // from the base to the first
	leap        float64 // the rise that began it, or 0
	largestStep float64 // since then
}

// former is where the counter was before its last break, since a glitch may outlast a doubt.
type former struct {
	risesLeft           uint8 // It is 0 if there is none.
	level, counted, age float64
}

func (k *counter) transfer(c *binio.Codec) {
	c.Uint8(&k.readings, &k.rises, &k.doubt.readings, &k.former.risesLeft)
	c.Float64(&k.base, &k.counted, &k.total, &k.largestStep, &k.age, &k.idle, &k.lasted)
	c.Float64(&k.doubt.first, &k.doubt.last, &k.doubt.pauses, &k.doubt.leap, &k.doubt.largestStep)
	c.Float64(&k.former.level, &k.former.counted, &k.former.age)
}

func (k *counter) wait(seconds float64) {
	k.age += seconds
	k.idle += seconds
	k.lasted += seconds
	k.former.age += seconds
}

// newest returns the last reading, whether or not it is in doubt.
func (k *counter) newest() float64 {
	if k.doubt.readings > 0 {
		return k.doubt.last
	}
	return k.base
}

// take returns what has become of a reading, and the seconds in which whatever it adds to the total was counted.
// Interval is the usual seconds between readings, or 0.
func (k *counter) take(value, interval float64) (status record.Status, seconds float64) {
	seconds = k.age
	switch {
	case k.readings == 0:
		k.moveTo(value, 0)
		return record.OK, 0
	case k.isOrdinary(value):
		k.learnStep((value - k.base) / pausesIn(k.age, interval))
		k.moveTo(value, value-k.base)
		return record.OK, seconds
	case !k.bearsOutDoubt(value, pausesIn(k.age, interval)):
		return record.Outlier, 0
	}
	return k.endDoubt(value, interval)
}

func pausesIn(seconds, interval float64) float64 {
	if interval == 0 {
		return 1
	}
	return max(1, seconds/interval)
}

func (k *counter) longestStep() float64 {
	if k.largestStep == 0 {
		return math.Abs(k.base) / 10
	}
	return ordinarySteps * k.largestStep
}

// isOrdinary also admits a small step back, unless that may be the counter's rise after a restart.
func (k *counter) isOrdinary(value float64) bool {
	if value >= k.base {
		return value-k.base <= k.longestStep()
	}
	mayHaveRestarted := value <= k.base/2 || k.doubt.readings > 0 && k.doubt.last <= value
	return k.base-value <= k.longestStep() && !mayHaveRestarted
}

// bearsOutDoubt adds a reading to the doubt, or begins another with it. It reports whether the doubt can end.
func (k *counter) bearsOutDoubt(value, pauses float64) bool {
	const alike = 10 // Two rises are alike if neither is more than so many times the other.
	d := &k.doubt
	step := value - d.last
	if d.readings == 0 || step < 0 || (value > k.base) != (d.first > k.base) {
		*d = doubt{readings: 1, first: value, last: value, pauses: pauses, leap: max(value-k.base, 0)}
		return false
	}
	isOrdinary := step <= k.longestStep() || k.largestStep == 0
	if !isOrdinary && step > alike*d.leap {
		*d = doubt{readings: 1, first: value, last: value, pauses: pauses, leap: step}
		return false
	}
	d.readings = min(d.readings+1, doubtReadings)
	d.last = value
	d.largestStep = max(d.largestStep, step)
	// With no step to go by, nothing tells whether such a leap was counted, or the very first reading was wrong.
	isUnfathomable := k.largestStep+d.largestStep == 0 && d.leap > k.base && (k.base > 0 || k.readings == 1)
	return step > 0 && isOrdinary || d.readings == doubtReadings && !isUnfathomable
}

// endDoubt moves the counter to where the doubt has got, and counts as much as the likeliest story gives.
func (k *counter) endDoubt(value, interval float64) (status record.Status, seconds float64) {
	d, was := k.doubt, k.former
	usual := max(k.largestStep, d.largestStep)
	reach := func(seconds float64) float64 { return ordinarySteps * usual * pausesIn(seconds, interval) }
	status, seconds = record.Reset, k.age
	k.former = former{}
	if k.base > ordinarySteps*usual {
		k.former = former{risesLeft: returnRises, level: k.base, counted: k.counted, age: k.age}
	}
	gain := value - d.first
	// A restart just below a round number looks like a rollover, so that gets little benefit of the doubt.
	switch overflow, isRollover := rollover(k.base, d.first, 1.5*usual*d.pauses); {
	case was.risesLeft > 0 && d.first >= was.level && d.first-was.level <= reach(was.age):
		gain = was.counted + value - was.level - k.counted
		seconds = was.age
		k.former = former{}
	case value > k.base && k.couldLeapTo(value, longestLeap*usual+reach(k.idle)):
		status = record.OK
		gain = value - k.base
		k.learnStep(gain / pausesIn(k.age, interval))
	case value < k.base && isRollover:
		gain += overflow
	case d.first >= 0 && d.first <= min(2*reach(k.age), k.base/2):
		gain = value // It has started again from 0.
	}
	k.largestStep = max(k.largestStep, d.largestStep)
	k.moveTo(value, gain)
	return status, seconds
}

// couldLeapTo reports whether the counter has more likely counted up to a reading than been replaced or misread.
func (k *counter) couldLeapTo(value, reach float64) bool {
	if k.doubt.largestStep == 0 && slices.Contains(ranges, value+1) {
		return false // It stands at the highest number of a register.
	}
	hasNoSteps := reach == 0
	if k.rises < youngRises {
		reach = max(reach, min(k.base/10, 10*reach))
	}
	return hasNoSteps || value-k.base <= reach
}

// ranges is the numbers at which registers and dials go round.
var ranges = []float64{
	1e2, 1 << 8, 1e3, 1e4, 1 << 15, 1 << 16, 1e5, 1e6, 1e7, 1 << 24, 1e8, 1e9, 1 << 31, 1 << 32, 1e10,
}

// rollover returns what a counter has counted if it has gone round between two readings, and reports whether it may have.
func rollover(before, after, reach float64) (gain float64, isLikely bool) {
	for _, size := range ranges {
		isSigned := after <= -size/4
		if gain := after + size - before; (after >= 0 || isSigned) && before < size && gain >= 0 && gain <= reach {
			return gain, true
		}
	}
	return 0, false
}

func (k *counter) learnStep(step float64) {
	const kept = 0.999 // One flood must not make all later glitches ordinary.
	if step > 0 {
		k.largestStep = max(step, kept*k.largestStep)
		k.rises = min(k.rises+1, youngRises)
		k.former.risesLeft = max(k.former.risesLeft, 1) - 1
	}
}

func (k *counter) moveTo(value, gain float64) {
	if gain > 0 || k.readings == 0 {
		k.idle = 0
	}
	k.readings = min(k.readings+1, 2)
	k.base = value
	k.age = 0
	k.counted += gain
	k.total = max(k.total, k.counted)
	k.doubt = doubt{}
}
