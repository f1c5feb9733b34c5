package forecast

import (
	"math"

	"fleetfilter/internal/binio"
)

const day = 86400

// guesses has a forecast of each expert. The first is the last reading.
type guesses [14]float64

// experts is the simple ways to forecast a series, with what they remember of it.
type experts struct {
	readings  uint8   // up to 3
	at, value float64 // of the last reading; the time is in seconds since 1970
	interval  average // between readings
	stepSize  average // from one to the next

	fast, medium, slow average // of the level
	pace, slope, drift average // of the change for each second: lately, over half a horizon, and over ten
	offDaily           average // the level's departure from the daily profile
	daily, weekly      profile
}

func newExperts() experts {
	return experts{daily: newProfile(day, 48), weekly: newProfile(7*day, 168)}
}

func (e *experts) transfer(c *binio.Codec) {
	c.Uint8(&e.readings)
	c.Float64(&e.at, &e.value)
	transferAverages(c, &e.interval, &e.stepSize, &e.fast, &e.medium, &e.slow, &e.pace, &e.slope, &e.drift, &e.offDaily)
	e.daily.transfer(c)
	e.weekly.transfer(c)
}

// learn takes a reading that is later than the last, and reports whether it is a break.
func (e *experts) learn(at, value, horizon float64) (isBreak bool) {
	const longestPause, intervalMemory, stepMemory = 5, 20, 100
	seconds, change := at-e.at, value-e.value
	e.at, e.value = at, value
	e.readings = min(e.readings+1, 3)
	if e.readings == 1 {
		e.fast = average{mean: value}
		e.medium = e.fast
		e.slow = e.fast
		return false
	}
	isGap := e.readings > 2 && seconds > longestPause*e.interval.mean
	if isGap {
		seconds = longestPause * e.interval.mean
	}
	isBreak = e.isBreak(change)
	e.interval.add(seconds, 1, intervalMemory)
	e.fast.add(value, seconds, max(horizon/4, 3*e.interval.mean))
	e.medium.add(value, seconds, 2*horizon)
	e.slow.add(value, seconds, 20*horizon)
	if !isBreak {
		e.stepSize.add(math.Abs(change), 1, stepMemory)
	}
	if isGap {
		return isBreak
	}
	e.offDaily.add(value-e.daily.level(at, value), seconds, horizon)
	e.daily.learnLevel(at, seconds, value)
	e.weekly.learnLevel(at, seconds, value)
	if !isBreak {
		e.learnSlope(change/seconds, seconds, horizon)
	}
	return isBreak
}

// isBreak finds a counter that restarts, or a tank that is filled: a leap against the one way that the series goes.
func (e *experts) isBreak(change float64) bool {
	const leastSteps, leastKnown, leastHeadway = 20, 10, 0.05
	headway := math.Abs(e.drift.mean) * e.interval.mean
	isOneWay := e.stepSize.weight >= leastKnown && headway > leastHeadway*e.stepSize.mean
	return isOneWay && change*e.drift.mean < 0 && math.Abs(change) > leastSteps*e.stepSize.mean
}

func (e *experts) learnSlope(slope, seconds, horizon float64) {
	e.pace.add(slope, seconds, max(horizon/10, 1.5*e.interval.mean))
	e.slope.add(slope, seconds, horizon/2)
	e.drift.add(slope, seconds, 10*horizon)
	e.daily.learnSlope(e.at, seconds, slope)
	e.weekly.learnSlope(e.at, seconds, slope)
}

// guess also takes the forecasts that the member's own filter and its trend give.
func (e *experts) guess(horizon, estimate, ofTrend float64) guesses {
	const damping = 0.7
	then := e.at + horizon
	daily := e.daily.level(then, e.value)
	return guesses{
		e.value,
		e.fast.mean,
		e.medium.mean,
		e.slow.mean,
		e.value + damping*e.slope.mean*horizon,
		e.value + e.pace.mean*horizon,
		e.value + e.drift.mean*horizon,
		e.value + e.daily.change(e.at, then),
		e.value + e.weekly.change(e.at, then),
		daily,
		daily + e.offDaily.mean,
		e.weekly.level(then, daily),
		estimate,
		ofTrend,
	}
}
