package watch

import (
	"fmt"
	"math"
)

var stuck = &kind{
	name:     "stuck",
	gravity:  70,
	holds:    isStuck,
	describe: func(s *Series) string { return fmt.Sprintf("one value has come %d times in a row", int(s.repeats)+1) },
	resolved: "the value changes again",
}

const shortestStuckRun, longestStuckRun = 30, 95

// isStuck reports whether a noisy series has lost its noise. A switch, a counter and a coarse sensor seldom turn
// round, so they may keep a value for as long as they like.
func isStuck(s *Series, _ bool) bool {
	const (
		noisyShare = 0.12 // Plain noise turns round at two readings in three, and a flickering last digit at fewer.
		usualRuns  = 20
	)
	if s.repeats < shortestStuckRun-1 || s.Profile.IsDerived {
		return false
	}
	isAtRest := s.restsAtZero && !s.hasNegatives && s.lastKnown() == 0
	isExact := !s.hasLevels || s.Profile.IsExact || s.isFlickering()
	enough := min(usualRuns*s.usualRun, longestStuckRun)
	return s.reversals >= noisyShare && float32(s.repeats)+1 >= enough && !isAtRest && !isExact
}

// noteRun learns how long a value usually repeats, and how often the series turns round.
func (v *vitals) noteRun(value, previous float64) {
	v.hasNegatives = v.hasNegatives || value < 0
	v.hasLevels = v.hasLevels || value != 0 && value != 1
	if value == previous {
		v.repeats = min(v.repeats, math.MaxUint16-1) + 1
		return
	}
	const memory = 32
	run := float32(v.repeats) + 1
	v.noteFlicker(float32(value-previous), run)
	v.restsAtZero = v.restsAtZero || previous == 0 && run >= shortestStuckRun
	v.usualRun = max(v.usualRun+(run-v.usualRun)/8, float32(v.repeats)/4)
	v.repeats = 0
	v.reversals /= 1 + run/memory
	if isRising := value > previous; isRising != v.isRising {
		v.isRising = isRising
		v.reversals += 1.0 / memory
	}
	v.reversals = withoutDust(v.reversals)
}

// isFlickering finds a coarse sensor whose noise only shows while the truth lies between two of its steps. On a slow
// ramp it flickers between those, and then rests on one for as long as the ramp takes.
func (s *signs) isFlickering() bool { return s.narrowFor >= 100 }

// noteFlicker takes a change, and the length of the run that it ends.
func (s *signs) noteFlicker(change, run float32) {
	const longestNoiseRun = 16 // After a longer one, a step to a third value is the ramp's.
	isUndone := math.Abs(float64(change+s.lastChange)) < 0.01*math.Abs(float64(change))
	switch {
	case math.IsNaN(float64(change)) || math.IsNaN(float64(s.lastChange)):
		s.narrowFor = math.MaxUint8 // The series is new, and has shown no noise at all.
	case isUndone || run > longestNoiseRun:
		s.narrowFor = uint8(min(float32(s.narrowFor)+run, math.MaxUint8))
	default:
		s.narrowFor = 0
	}
	s.lastChange = change
}
