package auto

import "math"

// dips finds a series whose single readings fall out to one side by any amount, as a battery's gauge does under load.
// So many would pass for its noise or its steps. This therefore looks at the readings alone, and not at the gate.
type dips struct {
	calm     float32 // a running median of the size of all changes, in units
	lastSize float32 // of the last dip
	balance  int8    // It counts recent dips, with the sign of their side. A large change of any other kind lowers it.
	turns    uint8   // It counts how often the large changes in a row have turned round, up to burstTurns.
}

const (
	leastDips      = 4
	mostDips       = 8
	leastNovelties = 0.1
)

// isLargeChange reports whether a change, in units, is beyond what noise and rounding make.
func (f *Filter) isLargeChange(change float32) bool {
	const leastCalms, leastSteps = 6, 2.5
	size := math.Abs(float64(change))
	return size > leastCalms*float64(f.dips.calm) && size*f.steps.unit > leastSteps*f.steps.resolution
}

// isDip reports whether a reading leaves the level as the series' dips do.
// What rises from exactly 0 is left alone, since that is what rain and machines do.
func (f *Filter) isDip(value float64) bool {
	d := &f.dips
	if d.balance > -leastDips && d.balance < leastDips || f.last == 0 || value == f.last {
		return false
	}
	if f.habits.novelties < leastNovelties {
		return false // It keeps to a few values, so they are its modes.
	}
	change := f.steps.inUnits(value - f.last)
	return change*float32(d.balance) > 0 && f.isLargeChange(change)
}

// noteDips takes the change that a reading has brought, and the one before. Both are in units.
// It reports whether the two were a dip and its return.
func (f *Filter) noteDips(before, change float32) (isReturn bool) {
	const (
		step        = 1.1
		mostMissed  = 0.3  // of its size, by which the return from a dip may miss the level
		leastUnlike = 0.03 // of its size, by which a dip differs from the last; equal ones are pulses or codes
	)
	d := &f.dips
	size := max(change, -change)
	if d.calm == 0 && f.habits.repeats < 0.5 {
		d.calm = 2 * f.steps.typical // This is about the median of plain noise.
	}
	d.calm = narrow(float64(min(max(size, d.calm/step), d.calm*step+f.steps.typical/100)))
	wasLarge := f.isLargeChange(before)
	isLarge := f.isLargeChange(change)
	switch {
	case !wasLarge && !isLarge:
		d.turns = 0
	case wasLarge && isLarge && before*change < 0:
		d.turns = min(d.turns+1, burstTurns)
	}
	if !wasLarge {
		return false
	}
	missed, apart := math.Abs(float64(before+change)), math.Abs(float64(before-d.lastSize))
	isReturn = missed < mostMissed*math.Abs(float64(before))
	side := int8(math.Copysign(1, float64(before)))
	switch {
	case !isReturn || side*d.balance < 0:
		d.balance /= 2
	case apart > leastUnlike*math.Abs(float64(before)) && f.isLargeChange(float32(2*apart)):
		d.balance = max(-mostDips, min(d.balance+side, mostDips))
	}
	if isReturn {
		d.lastSize = before
	}
	return isReturn
}
