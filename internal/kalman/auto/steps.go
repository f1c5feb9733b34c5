package auto

import "math"

// steps is what is known of the size of a series' changes. Each size is 0 until there has been a change.
type steps struct {
	unit       float64 // in which the float32 numbers of the filter count
	resolution float64 // the smallest change
	typical    float32 // a running lower quartile of the changes, in units
	largest    float32 // the largest recent change or jump, in units
	peak       float32 // the largest change of the start-up, in units; 0 once that is over
	count      uint8   // of changes; it stops at startUp
	calm       uint8   // changes in a row that were far below peak
}

const (
	// startUp is the number of changes within which a nonsense start is looked for.
	startUp = 20
	// widestRange is how far the changes may be from the unit, as a factor. Their squares then fit a float32.
	widestRange = 1e9
	// noisePerChange is the noise of a series whose changes are one unit, as a variance.
	noisePerChange = 1
)

func stepsOfSize(size float64) steps {
	return steps{unit: size, resolution: size, typical: 1, largest: 1, peak: 1, count: 1}
}

func (s *steps) perUnit() float64 {
	if s.unit == 0 {
		return 0
	}
	return 1 / s.unit
}

// smallestChange bounds the changes that count as one. The square of a smaller one would be lost.
const smallestChange = 1e-140

// inUnits converts a size that may be of any magnitude. The first such size becomes the unit.
func (s *steps) inUnits(size float64) float32 {
	const largest = 1e30 // This fits a float32.
	if s.unit == 0 {
		s.unit = max(math.Abs(size), smallestChange)
	}
	return float32(max(-largest, min(size/s.unit, largest)))
}

// noteJump takes note of a change that lasted, whether or not it went into the bank.
func (s *steps) noteJump(change float64) {
	const kept = 0.995 // of the largest change, at each later one
	size := math.Abs(change)
	if size < smallestChange {
		return
	}
	if size < s.resolution || s.resolution == 0 {
		s.resolution = size
	}
	s.largest = max(s.largest*kept, s.inUnits(size))
}

// wildSteps is how many times larger than all others a step must be to be more likely a fault than a mode or a
// setpoint. A thermometer that counts in whole degrees takes about 60 steps to 85.
const wildSteps = 50

// takeBackJump forgets a wild jump that has turned out to be a fault, or the same fault would be a usual step next
// time. Other is the largest jump that is left. Both are in units.
func (s *steps) takeBackJump(size, other float32) {
	rest := max(other, s.typical)
	if max(size, -size) > wildSteps*rest {
		s.largest = min(s.largest, rest)
	}
}

// note takes note of the change between two readings that went into the bank.
func (s *steps) note(change float64) {
	const (
		mostFall  = 1.35 // The typical change falls three times as fast as it rises, which makes it a quartile.
		mostRise  = 1.105
		startFall = 6 // Over the count, this is the logarithm of the most that it may fall in the start-up.
		calmShare = 0.05
	)
	if math.Abs(change) < smallestChange {
		return
	}
	s.noteJump(change)
	size := s.inUnits(math.Abs(change))
	var fall, rise float32 = mostFall, mostRise
	if s.count < startUp {
		s.count++
		logFall := startFall / float64(s.count)
		fall = float32(math.Exp(logFall))
		rise = float32(math.Exp(logFall / 3))
	}
	if s.count == 1 {
		s.typical = size
	}
	s.typical = min(max(size, s.typical/fall), s.typical*rise)

	switch {
	case size < calmShare*s.peak:
		s.calm++
	case s.count < startUp:
		s.peak = max(s.peak, size)
		s.calm = 0
	default:
		s.peak = 0
	}
}

// needNewUnit reports whether the change that was just noted shows that the filter has learned the wrong size.
// Either the start-up, which has no gate, took in nonsense, or the changes have left the range of a float32.
func (s *steps) needNewUnit(change float64) bool {
	const enoughCalm = 4
	if math.Abs(change) < smallestChange {
		return false
	}
	return s.calm >= enoughCalm || math.Abs(change) > widestRange*s.unit || s.typical < 1/widestRange
}

// noiseFloor returns the least noise that a member may assume, as a variance in units.
func (s *steps) noiseFloor() float64 {
	const (
		share = 1e-5 // of the squared resolution
		least = 1e-30
	)
	resolution := min(s.resolution*s.perUnit(), widestRange)
	return max(share*resolution*resolution, least)
}

// noiseCeiling returns the largest squared error that a member may expect, so that spikes cannot pass for noise.
func (s *steps) noiseCeiling() float64 {
	most := noiseCeiling * float64(s.typical)
	return most * most
}

// leastSpread returns the least variance against which a surprise is measured. A long run of
// one value makes the bank very sure of itself, but the sensor's next step is no surprise.
func (s *steps) leastSpread() float64 {
	deviation := max(s.resolution/2, leastTypicals*float64(s.typical)*s.unit)
	return deviation * deviation
}

// isFar reports whether a size, in units, is so far beyond the usual changes that it may be that of a fault code.
func (s *steps) isFar(size float32) bool {
	const leastChanges = 10
	return math.Abs(float64(size)) > leastChanges*float64(s.typical)
}
