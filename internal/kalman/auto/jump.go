package auto

import "math"

// jump makes a jump final: the level was at value at the given time. Next is the forecast from the old level.
func (f *Filter) jump(g *gate, next *forecast, value, at float64) {
	known := f.recall(next, value)
	// A flat line's first jump may still be taken back, and must then not have become the sensor's resolution.
	mayBeFault := f.steps.resolution == 0 && f.history.jumps[0].size == 0 && isWildFirstChange(f.last, value)
	f.history.addJump(event{
		to: value, size: f.steps.inUnits(value - next.level), precision: precisionOf(next.variance, next.noise),
	})
	change := value - f.last
	if !g.isRestart && !mayBeFault {
		f.habits.noteDirection(change)
		f.steps.noteJump(change)
	}
	f.moveTo(value, at, known)
}

// moveTo puts the bank at a reading, and closes any doubt. What it has learned of the noise and the slope stays.
func (f *Filter) moveTo(value, at float64, known knownLevel) {
	f.bank.moveTo(known)
	f.last = value
	f.bankAt = at
	f.habits.direction = 0
	f.doubt = doubt{}
}

// takeUsualStep follows a state at once.
func (f *Filter) takeUsualStep(g *gate, next *forecast, z *reading) Result {
	f.jump(g, next, z.value, z.at)
	f.history.steadyRun = 0 // A usual step is never taken for a fault.
	return Result{Estimate: z.value, Variance: next.noiseOf(z), Gain: 1, Verdict: Reset}
}

// endFaultRun goes back to the level before the last jump, which has turned out to be a run of one wrong value.
func (f *Filter) endFaultRun(g *gate, next *forecast, z *reading) Result {
	known := f.recall(next, z.value)
	size := f.history.jumps[0].size
	f.history.takeBackJump(g.kind)
	f.steps.takeBackJump(size, f.history.largestJump())
	f.moveTo(z.value, z.at, known)
	return Result{Estimate: z.value, Variance: next.noiseOf(z), Gain: 1, Verdict: Reset}
}

// knownLevel is a level that the series has held before.
type knownLevel struct {
	offset    float64 // from the reading that has come back to it, in units
	precision float64 // how many readings that knowledge is worth; 0 if there is no such level
}

// recall looks for an earlier level that a reading has come back to. A switch with noise on it is then
// averaged over all its visits to a level, and not only over the present one.
func (f *Filter) recall(next *forecast, value float64) (best knownLevel) {
	perUnit := f.steps.perUnit()
	noise := next.noise * perUnit * perUnit
	for i := range f.history.jumps {
		e := &f.history.jumps[i]
		precision := float64(e.precision)
		if precision <= best.precision {
			continue
		}
		offset := (e.to-value)*perUnit - float64(e.size)
		if offset*offset < recallWidth*recallWidth*noise*(1+1/precision) {
			best = knownLevel{offset: offset, precision: precision}
		}
	}
	return best
}

// recalled returns the best guess of the level from one reading of it.
func (f *Filter) recalled(next *forecast, value float64) float64 {
	known := f.recall(next, value)
	return value + known.offset*f.steps.unit*known.precision/(known.precision+1)
}

// precisionOf returns how many readings of the given noise a level's variance is worth.
func precisionOf(variance, noise float64) uint8 {
	if variance == 0 {
		return 0
	}
	return uint8(min(math.Round(noise/variance), math.MaxUint8))
}

// isRunningAway reports whether a reading goes on with a large move, the same way and about as far, as a river does
// in a flood. Neither noise nor a spike does that.
func (f *Filter) isRunningAway(z *reading) bool {
	const leastShare = 0.4
	// A reading that bears out a doubt has more for it than one that would be a new doubt.
	var mostShare float32 = 2.5
	if f.doubt.isOpen() {
		mostShare = 8
	}
	if f.lastChange == 0 || f.dips.turns > 0 {
		return false
	}
	change := float32(z.change * f.steps.perUnit())
	share := change / f.lastChange
	return leastShare < share && share < mostShare && f.isLargeChange(f.lastChange) && f.isLargeChange(change)
}

// runAway follows a reading of a large move all the way. The bank learns its pace from it.
func (f *Filter) runAway(g *gate, next *forecast, z *reading) Result {
	noise := next.noiseOf(z)
	result := f.accept(g.given, next, z)
	f.bank.moveTo(knownLevel{})
	lag := z.value - result.Estimate // If this was noise after all, the bank is right.
	result.Estimate = z.value
	result.Variance = max(result.Variance, noise) + lag*lag
	result.Gain = 1
	return result
}

// burstTurns is the number of turns that tells a burst of noise from an excursion, which turns round only once.
const burstTurns = 2

// isOnItsWayBack reports whether a reading ends an excursion, as when a fridge's door has been shut again: it goes
// against a recent large jump, or rests far from the forecast. The jump has widened the gate, so the bank would take
// the way back for a burst of noise, and stay behind for many readings.
func (f *Filter) isOnItsWayBack(g *gate, next *forecast, z *reading) bool {
	const (
		longestExcursion = 20  // readings
		leastJump        = 1.5 // times a change that is just large
	)
	// The calm is 0 while an upgrade keeps it from being stored, and every change would then be large.
	if g.kind != Noisy || f.history == nil || f.dips.calm == 0 || f.dips.turns >= burstTurns {
		return false
	}
	jump := &f.history.jumps[0]
	if jump.age > longestExcursion || !f.isLargeChange(jump.size/leastJump) {
		return false
	}
	perUnit := f.steps.perUnit()
	if !f.isLargeChange(float32((z.value - next.level) * perUnit)) {
		return false
	}
	isAtRest := !f.isLargeChange(float32(z.change * perUnit))
	goesBack := (z.change > 0) != (jump.size > 0)
	return isAtRest || goesBack && !g.isSurprise
}
