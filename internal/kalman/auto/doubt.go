package auto

import "math"

// doubt is a surprise that may yet turn out to be a spike or a jump. The bank stays where it was meanwhile.
type doubt struct {
	level      float64 // the latest reading of the surprise
	odds       float32 // of a jump against a spike
	readings   uint8   // 0 if there is no doubt
	isCode     bool    // The level is a fault code, or will be one if the doubt is dismissed.
	isSteady   bool    // All its readings were equal.
	isBelieved bool    // The estimate is nearer its level than the old one.
}

// sureOdds makes a jump final.
const sureOdds = 50

func (d *doubt) isOpen() bool { return d.readings > 0 }

// isJoinedBy reports whether a reading belongs to the surprise, and not to the old level.
func (d *doubt) isJoinedBy(value, oldLevel float64) bool {
	if d.isCode {
		return value == d.level
	}
	return math.Abs(value-d.level) <= math.Abs(value-oldLevel)
}

// chanceToStay returns how likely the next reading is to be at the level of the surprise.
// A surprise that left the estimate alone leaves the prediction alone too.
func (d *doubt) chanceToStay() float64 {
	const longRun = 3 // A fault that has lasted so many readings more likely goes on than ends.
	odds := float64(d.odds)
	switch {
	case d.isCode && d.readings >= longRun:
		return 1
	case odds < stayOdds:
		return 0
	}
	return odds / (1 + odds)
}

// openDoubt takes a surprise that comes with no doubt open.
func (f *Filter) openDoubt(g *gate, next *forecast, z *reading) Result {
	if f.history == nil {
		f.history = &history{}
	}
	s := surprise{value: z.value, size: f.steps.inUnits(z.value - next.level), unit: f.steps.unit}
	s.spread = max(min(g.spread/(s.unit*s.unit), farthest*farthest), f.steps.noiseFloor())
	isCode := !g.isDip && f.isFaultCode(g, &s)
	switch {
	case isCode || g.isDip:
		// It opens a doubt, whatever else the reading looks like.
	case f.steps.isFar(s.size) && f.history.endsFaultRun(&s, g.kind) && !f.isOrdinary(g.kind, f.last):
		return f.endFaultRun(g, next, z)
	case g.isUsualStep && g.kind == Counter:
		return f.accept(g.given, next, z)
	case g.isUsualStep:
		return f.takeUsualStep(g, next, z)
	case g.kind == Noisy && !f.history.knowsLevelOf(&s) && f.joinCrowd() && f.fitsCrowd(g):
		f.stir(g.size, next, z)
		return f.accept(g.given, next, z)
	}
	f.doubt = doubt{level: z.value, readings: 1, isCode: isCode, isSteady: true}
	if !isCode {
		f.doubt.odds = float32(min(f.history.oddsOfJump(&s, f.jumpEvidence(g, z)), mostOdds))
	}
	if g.isDip {
		f.doubt.odds = min(f.doubt.odds, float32(jumpPrior))
	}
	return f.hedge(g, next, z)
}

// isFaultCode reports whether a surprise is a known fault code, or the second run of a new one.
func (f *Filter) isFaultCode(g *gate, s *surprise) bool {
	if g.isRestart && f.history.hasRestartedAt(s.value) || f.isOrdinary(g.kind, s.value) {
		return false
	}
	return f.history.isCode(s.value) || f.steps.isFar(s.size) && !g.isUsualStep && f.history.hasSpiked(s.value)
}

// mostOdds keeps the odds within a float32.
const mostOdds = 1e6

// jumpEvidence returns what speaks for a jump before the history is asked.
func (f *Filter) jumpEvidence(g *gate, z *reading) float64 {
	const (
		chanceUnrest = 1.3 // Plain noise stays below this.
		mostUnrest   = 10
		longGap      = 2 // intervals
	)
	evidence := jumpPrior
	if g.size > g.limit {
		// A surprise that is barely beyond the gate is often only a quick move.
		nearness := g.limit / g.size
		evidence *= 1 + smallBonus*nearness*nearness*nearness*nearness
	}
	// A machine that is at work is more likely to change its level than one that rests.
	// A state or a counter is never at rest in that sense, and its usual steps do not come here.
	if g.kind != State && g.kind != Counter {
		evidence *= 1 + unrestBonus*max(0, min(float64(f.unrest)-chanceUnrest, mostUnrest))
	}
	if intervals := f.intervalsIn(z.gap); intervals > longGap {
		evidence *= intervals - 1 // Much can happen in a gap.
	}
	return evidence
}

// prolongDoubt takes a reading that has not come back to the old level.
func (f *Filter) prolongDoubt(g *gate, next *forecast, z *reading) Result {
	d := &f.doubt
	moved := z.value - d.level
	hasStayed := moved*moved <= sameLevel*sameLevel*g.spread
	d.readings++
	d.isSteady = d.isSteady && moved == 0
	switch {
	case d.isCode && d.readings <= f.history.longestRun(d.level, g.kind):
		// The fault goes on.
	case d.isCode:
		f.history.forgetCode(d.level) // It has lasted too long for a fault.
		d.odds = sureOdds
	case d.readings > 2 || g.kind != Noisy || !hasStayed && g.isRunningAway:
		d.odds = sureOdds
	case hasStayed:
		s := surprise{size: f.steps.inUnits(d.level - next.level)}
		d.odds = float32(f.history.oddsAfterSecondReading(&s, float64(d.odds)))
	default:
		d.odds *= float32(movedOdds)
	}
	if d.odds < sureOdds {
		d.level = z.value
		return f.hedge(g, next, z)
	}

	closed := *d
	if !hasStayed {
		f.stir(moved, next, z)
		f.joinCrowd()
		f.jump(g, next, z.value, z.at)
		f.history.steadyRun = 0
		f.steps.noteJump(moved)
		// The level is on the move, or the noise has grown. Either way it is known less well than before.
		const unsureShare = 0.25 // of that move
		unsure := unsureShare * moved
		return Result{Estimate: z.value, Variance: next.noiseOf(z) + unsure*unsure, Gain: 1, Verdict: Reset}
	}
	f.jump(g, next, closed.level, z.at-z.gap)
	if closed.isSteady {
		f.history.steadyRun = closed.readings - 1
	}
	f.forecast(next, z.at)
	result := f.accept(g.given, next, z)
	if !closed.isBelieved {
		result.Verdict = Reset
		result.Gain = 1
	}
	return result
}

// dismissDoubt closes the doubt, because the readings are back at the old level.
func (f *Filter) dismissDoubt() {
	d := &f.doubt
	if d.isCode {
		f.history.addCode(d.level, d.readings)
	} else {
		size := f.steps.inUnits(d.level - f.last)
		pushFront(f.history.spikes[:], event{to: d.level, size: size, isLong: d.readings > 1})
	}
	*d = doubt{}
}

// hedge answers with an estimate between the old level and that of the doubt.
func (f *Filter) hedge(g *gate, next *forecast, z *reading) Result {
	d := &f.doubt
	from, to := next.level, d.level
	if g.kind == Noisy {
		to = f.recalled(next, to)
	} else {
		from = f.last
	}
	odds := float64(d.odds)
	result := Result{Verdict: Outlier}
	switch {
	case odds < stayOdds:
		result.Estimate = from
		result.Variance = next.variance
	case odds > snapOdds || g.kind != Noisy && odds > 1:
		result.Estimate = to
		result.Variance = next.noiseOf(z)
		result.Gain = 1
	case g.kind != Noisy:
		// An exact series has no values in between.
		result.Estimate = from
		result.Variance = next.variance
	default:
		result.Gain = odds * odds / (1 + odds*odds)
		result.Estimate = from + (to-from)*result.Gain
		result.Variance = next.variance + (to-from)*(to-from)*odds/((1+odds)*(1+odds))
	}
	wasBelieved := d.isBelieved
	d.isBelieved = result.Gain > 0.5
	if d.isBelieved && wasBelieved {
		result.Verdict = Applied
	} else if d.isBelieved {
		result.Verdict = Reset
	}
	return result
}

// noiseOf returns the variance of a reading.
func (next *forecast) noiseOf(z *reading) float64 {
	if z.hasVariance() {
		return z.own
	}
	return z.share * next.noise
}
