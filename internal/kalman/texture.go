package kalman

import "math"

const (
	gateAfter = 5  // errors seen before auto's gate starts
	startUp   = 20 // errors within which a nonsense start is looked for

	burstMemory   = 8  // readings over which texture.burst is averaged
	flaggedMemory = 16 // and texture.flagged
	chanceBurst   = 2  // a burst up to this is chance, and does not widen the gate
)

// texture is what auto knows about a series besides its members' errors.
type texture struct {
	last    float64 // the last applied reading
	quantum float64 // the smallest change seen; 0 while all readings were equal
	peak    float64 // the largest change of the start-up; 0 once that is over
	n       float32 // the faded number of errors that the members have summed
	burst   float32 // recent squared errors over their expected size
	flagged float32 // the recent share of readings beyond the gate
	calm    uint8   // changes since the last one comparable to peak
}

// floored keeps a variance above that of rounding to the sensor's resolution,
// however long one value repeats. While no spread is known, it returns unknown.
func (t *texture) floored(variance, unknown float64) float64 {
	if t.quantum == 0 {
		return unknown
	}
	return max(variance, t.quantum*t.quantum/12)
}

// resolution returns the last decimal place of z, at most 1. While all readings
// are equal nothing else hints at the sensor's resolution, so only then does the unit matter.
func resolution(z float64) float64 {
	if z == 0 {
		return 1
	}
	place := min(1, math.Pow10(int(math.Floor(math.Log10(math.Abs(z))))))
	for math.Abs(math.Remainder(z, place)) > 1e-12*math.Abs(z) {
		place /= 10
	}
	return place
}

// rounding returns the variance of rounding to z's last decimal place.
func rounding(z float64) float64 {
	place := resolution(z)
	return place * place / 12
}

// learnQuantum takes note of a reading z that was applied, and of its change from the last one.
func (t *texture) learnQuantum(z, change float64) {
	t.last = z
	if change > 0 && (change < t.quantum || t.quantum == 0) {
		t.quantum = change
	}
}

// learnBurst takes note of the error e of a reading that was applied, whose variance was expected to be spread.
func (t *texture) learnBurst(e, spread float64) {
	const largest = 1e6 // This keeps a float32 finite.
	if spread > 0 && t.quantum > 0 {
		t.burst += (float32(min(e*e/spread, largest)) - t.burst) / burstMemory
	}
}

// expectJumps widens the gate after a jump of the size e. A series that
// has jumped often moves on, so for some readings a step as large again passes.
func (t *texture) expectJumps(e, spread, gate float64) {
	const (
		margin = 8   // A burst of this many times the jump, in squared gates, lets twice the jump pass.
		widest = 1e4 // Even a huge jump must not turn the gate off for long.
	)
	if t.quantum > 0 && spread > 0 {
		t.burst = max(t.burst, float32(min(margin*e*e/spread/(gate*gate), widest)))
	}
}

// isBeyond reports whether an error is beyond the gate. The gate is wider while
// few errors have been seen, and in a burst of large ones.
func (b *bank) isBeyond(gate, z, e, spread float64) bool {
	if gate == 0 || b.n < gateAfter {
		return false
	}
	const (
		flatStep     = 2.5 // last decimal places by which a flat line must move to be beyond the gate
		usualChanges = 0.2 // the share of flagged readings at which changes of a flat line are its way, and are learned
		grownNoise   = 0.3 // the share at which the noise must have grown
	)
	gate *= 1 + 3/float64(b.n)
	beyond := e*e > gate*gate*spread*float64(max(b.burst/chanceBurst, 1))
	if b.quantum == 0 {
		beyond = e != 0 && math.Abs(e) > flatStep*min(resolution(z), resolution(b.last)) && b.flagged < usualChanges
	}
	b.flagged -= b.flagged / flaggedMemory
	if !beyond {
		return false
	}
	b.flagged += 1.0 / flaggedMemory
	if b.flagged > grownNoise {
		// The gate doubles until readings get in and teach the new noise.
		b.burst = min(4*max(b.burst, chanceBurst), 1e30)
	}
	return true
}

// startWasNonsense reports whether a change during the start-up, when there was
// no gate yet, dwarfs all since. It would inflate the learned noise for thousands of readings.
func (b *bank) startWasNonsense(change float64) bool {
	switch {
	case change >= b.peak/20 && b.n < startUp:
		b.peak = max(b.peak, change)
		b.calm = 0
	case change >= b.peak/20:
		b.peak = 0
	case b.calm < 3:
		b.calm++
	default:
		return change > 0 // repeats alone prove nothing: the peak may be one quantum
	}
	return false
}
