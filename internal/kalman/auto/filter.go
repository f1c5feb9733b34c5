// Package auto is the filter that needs no tuning. It learns from a series itself how noisy that is, how it moves,
// and which of its surprises are real.
//
// Each reading is compared with the forecast of a bank of Kalman filters (bank.go). An ordinary reading goes into the
// bank. A surprise opens a doubt (doubt.go), whose odds come from the series' earlier surprises (history.go). The
// series' habits (habits.go) tell whether it has any noise to remove, and two predictors (cycle.go, echo.go) learn what
// repeats in it. Three small parts look at the readings themselves: for repeats that only come from polling
// (polling.go), for lone dips (dips.go), and for the range in which the series ordinarily stays (reach.go).
//
// Levels and times are float64. All else that has the readings' unit is a float32, in a unit taken from the series.
// Nothing therefore depends on the unit or the offset of the readings, except for what flat.go says.
package auto

import "math"

// Settings is what a rule says about its series.
type Settings struct {
	Gate float64 // in standard deviations; 0 believes every reading
	Kind Kind    // Unknown leaves it to be learned
}

// Verdict says what became of a reading.
type Verdict uint8

// The verdicts.
const (
	Applied Verdict = iota
	Outlier
	Reset
)

// Result is the filter's answer to a reading.
type Result struct {
	Predicted, Estimate, Variance, Gain float64
	Verdict                             Verdict
}

// Filter is the state of one series. It must be started before it takes a step.
type Filter struct {
	// The pointers come first, because the garbage collector reads an object only as far as its last one.
	history *history // nil until the first surprise
	cycle   *cycle   // nil until the series has lasted a day

	estimate, variance float64 // as last given
	last               float64 // the last reading that went into the bank, from which the bank's levels count

	// Times are seconds since the first reading.
	appliedAt float64 // of the last reading that was no outlier
	seenAt    float64 // of the last reading
	bankAt    float64
	interval  float64 // the usual time between readings; 0 until that is known

	steps      steps
	doubt      doubt
	habits     habits
	echo       echo
	reach      reach
	polling    polling
	dips       dips
	bank       bank
	applied    uint16  // readings that were no outliers; 0 until the filter is started, and it stops at its highest value
	count      uint16  // of readings that went into the bank since it last started; it stops at its highest value
	unrest     float32 // recent squared errors over their forecast variance
	crowd      float32 // a fading count of surprises
	lastChange float32 // that the last reading brought, in units; 0 if that was the return from a dip
}

// Start begins a series at a level. Its variance is NaN if nothing is known of it.
func (f *Filter) Start(level, variance float64) {
	*f = Filter{estimate: level, variance: variance, last: level, applied: 1, unrest: 1, habits: newHabits(level)}
	f.bank.start(0)
}

// reading is one reading as the filter sees it.
type reading struct {
	value  float64
	own    float64 // its variance, or NaN
	share  float64 // Otherwise its variance is the learned noise times this.
	at     float64
	change float64 // from the reading before, whatever became of that
	gap    float64 // the time since the reading before
}

func (z *reading) hasVariance() bool { return !math.IsNaN(z.own) }

// Step takes a reading that came dt after the last one that was no outlier. Own is its variance, or NaN.
func (f *Filter) Step(s *Settings, dt, value, own float64) Result {
	return f.step(s, dt, reading{value: value, own: own, share: 1})
}

// StepWeighted is Step for a reading of which only this is known: its variance is share times that of a usual one.
func (f *Filter) StepWeighted(s *Settings, dt, value, share float64) Result {
	return f.step(s, dt, reading{value: value, own: math.NaN(), share: share})
}

func (f *Filter) step(s *Settings, dt float64, z reading) Result {
	z.at = max(f.appliedAt+dt, f.seenAt)
	z.change = z.value - f.lastReading()
	if f.isStale(s.Kind, &z) {
		return f.repeat(z.at)
	}
	z.gap = z.at - f.seenAt
	f.seenAt = z.at
	if f.interval == 0 {
		f.interval = z.gap
	}
	f.habits.noteReading(z.value, z.gap)
	f.history.age()

	var next forecast
	f.forecast(&next, z.at)
	predicted := f.predicted(&next)
	doubtedWidth := f.doubtAfterSilence(&z)
	result := f.take(s, &next, &z)
	if result.Verdict == Outlier || s.Gate == 0 || s.Kind == State {
		doubtedWidth = 0
	}
	f.noteChange(z.change)
	result.Predicted = predicted
	result.Variance = max(f.reported(s.Kind, result.Variance, &z), doubtedWidth*doubtedWidth)
	f.estimate = result.Estimate
	f.variance = result.Variance
	if result.Verdict != Outlier {
		f.appliedAt = z.at
		f.applied = min(f.applied, math.MaxUint16-1) + 1
	}
	return result
}

// lastReading returns the value of the reading before, whatever became of it.
func (f *Filter) lastReading() float64 {
	if f.doubt.isOpen() {
		return f.doubt.level
	}
	return f.last
}

// noteChange comes after a reading is taken, which may have set the unit.
func (f *Filter) noteChange(change float64) {
	before := f.lastChange
	f.lastChange = 0
	if math.Abs(change) >= smallestChange {
		f.lastChange = f.steps.inUnits(change)
	}
	isReturn := f.noteDips(before, f.lastChange)
	if isReturn {
		f.lastChange = 0
	}
}

// take sends a reading to the doubt that is open, to a new doubt, or to the bank.
func (f *Filter) take(s *Settings, next *forecast, z *reading) Result {
	g := f.gate(s, next, z)
	wasBelieved := f.doubt.isOpen() && f.doubt.isBelieved
	if f.doubt.isOpen() {
		if f.doubt.isJoinedBy(z.value, next.level) && !f.history.isOtherCode(z.value, f.doubt.level) {
			return f.prolongDoubt(&g, next, z)
		}
		f.dismissDoubt()
		// The way back from a spike is no move that a next reading could go on with.
		f.dips.turns = burstTurns
		if g.isRunningAway {
			f.dips.turns = 0
		}
	}
	var result Result
	switch {
	case g.isRunningAway || f.isOnItsWayBack(&g, next, z):
		result = f.runAway(&g, next, z)
	case g.isSurprise:
		f.reach.settled = 0
		result = f.openDoubt(&g, next, z)
	default:
		result = f.accept(s.Kind, next, z)
		f.noteLevel(g.kind, result.Estimate)
	}
	if wasBelieved && result.Verdict == Applied {
		result.Verdict = Reset // The estimate had gone to the spike, and now comes back.
	}
	return result
}

// accept learns from an ordinary reading. Next is the forecast for its time.
func (f *Filter) accept(given Kind, next *forecast, z *reading) Result {
	change := z.value - f.last
	f.steps.note(change)
	if f.steps.calm > 0 && f.habits.reportsOnChange() {
		f.steps.calm = 0 // Some of a device's modes may lie close together, which makes the others no nonsense.
	}
	if f.steps.needNewUnit(change) {
		return f.relearn(z, math.Abs(change))
	}
	f.count = min(f.count, math.MaxUint16-1) + 1
	f.habits.noteChange(change)
	f.history.noteValue(z.value)

	perUnit := f.steps.perUnit()
	e := (z.value - next.level) * perUnit
	f.stir(z.value-next.level, next, z)
	f.echo.learn(e, (f.last-next.level)*perUnit, float64(f.count))
	after := f.bank.update(&next.members, evidence{
		change: change * perUnit, own: z.own * perUnit * perUnit, share: z.share, count: float64(f.count),
		floor: f.steps.noiseFloor(), ceiling: f.steps.noiseCeiling(),
	})

	unit := f.steps.unit
	result := Result{Estimate: z.value + after.x*unit, Variance: after.calibrated() * unit * unit, Gain: after.gain}
	if z.hasVariance() {
		// The gain then says more about the reading than about the series, so it cannot guide the calibration.
		const margin = 1.3
		result.Variance = min(margin*after.p*unit*unit, z.own)
	}
	if f.isExact(given, z) {
		result = Result{Estimate: z.value, Variance: max(result.Variance, after.r*unit*unit), Gain: 1}
	}
	f.last = z.value
	f.bankAt = z.at
	f.learnPace(z)
	return result
}

// isExact reports whether the reading is better than any average.
func (f *Filter) isExact(given Kind, z *reading) bool {
	if given != Unknown {
		return given != Noisy
	}
	isSaidToBeNoisy := z.own > 0
	return f.habits.isExact() && !isSaidToBeNoisy
}

// relearn starts the bank again at a reading, because what it has learned is of quite another size than the
// changes now are. Size is that of those changes.
func (f *Filter) relearn(z *reading, size float64) Result {
	f.steps = stepsOfSize(size)
	f.bank.start(noisePerChange)
	f.count = warmUp + 1 // The size of the changes is known, so the gate need not wait.
	f.unrest = 1
	f.echo = echo{}
	f.history = nil
	f.cycle = nil
	f.reach = reach{}
	f.dips = dips{}
	f.lastChange = 0
	f.last = z.value
	f.bankAt = z.at
	return Result{Estimate: z.value, Variance: size * size, Gain: 1, Verdict: Reset}
}

// learnPace learns the usual interval, and the daily cycle.
func (f *Filter) learnPace(z *reading) {
	const (
		longestGap = 20  // intervals that one gap counts for, so that an outage does not drag the interval far
		memory     = 100 // readings over which the interval is averaged
	)
	if z.gap > 0 {
		f.interval += (min(z.gap, longestGap*f.interval) - f.interval) / min(float64(f.count), memory)
	}
	if f.cycle == nil && canShowCycle(z.at, f.interval) && f.steps.unit > 0 {
		f.cycle = &cycle{mean: z.value}
	}
	f.cycle.learn(z, f.interval, f.steps.unit)
}
