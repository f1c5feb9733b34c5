package watch

// rhythm finds a sender that wakes and sleeps by turns. It may sleep once it has been awake for as long as usual, so
// one that stops at another time is still found as quickly as any. All its times are seconds.
type rhythm struct {
	sleep      float32 // the last pause that was long enough for a silence
	usualAwake float32 // for how long it had been awake before that
	awake      float32 // and has been since
	isSleeper  bool    // That pause was like the one before.
	hasSkipped bool    // One since has not been.
}

// isSleep takes note of a pause, and reports whether it is a sleep like the last. Pace and before are as they were.
// WasOutage says that the pipeline has mostly not listened during it.
func (r *rhythm) isSleep(pause, pace, before float32, wasOutage bool) bool {
	const mostApart = 1.5 // as a factor
	isAlike := pause < mostApart*r.sleep && r.sleep < mostApart*pause
	isLong := pace > 0 && (pause > missedPauses*pace || isAlike && pause > missedPauses*before)
	if !isLong || float64(pause) < shortestSilence.Seconds() {
		r.awake += pause
		return false
	}
	if wasOutage && !r.isSleeper {
		*r = rhythm{}
		return false
	}
	// A sleeper that has missed its turn, or was cut off while awake, keeps its rhythm once.
	if r.isSleeper && !isAlike && !r.hasSkipped {
		r.hasSkipped = true
		r.awake = 0
		return true
	}
	*r = rhythm{sleep: pause, usualAwake: r.awake, isSleeper: isAlike}
	return isAlike
}

// expectedSleep returns for how long the sender will most likely sleep, if it does so now, and else 0.
func (r *rhythm) expectedSleep(pace float32) float32 {
	slack := r.usualAwake/2 + r.sleep/4 + missedPauses*pace
	if !r.isSleeper || r.awake < r.usualAwake-slack || r.awake > r.usualAwake+slack {
		return 0
	}
	return r.sleep
}
