package auto

import "math"

// polling finds a gateway that asks a sensor more often than that measures. Each value then comes about equally
// often in a row, which neither a state nor a coarse sensor would do. Such repeats are one reading.
type polling struct {
	usualRun float32 // a running median of how often a value comes in a row
	onBeat   float32 // the recent share of runs that had about that length
}

// longestPolledRun bounds the runs that are put down to polling.
const longestPolledRun = 24

// longestRun returns the length of the longest run that counts as usual.
func (p *polling) longestRun() float64 { return 1.3*float64(p.usualRun) + 0.75 }

// noteRun takes the length of a run that has ended.
func (p *polling) noteRun(run float32) {
	const (
		memory = 16 // runs
		step   = 1.05
	)
	if run == 1 && p.usualRun <= 1 && p.onBeat == 0 {
		return // Most series never repeat.
	}
	if p.usualRun == 0 {
		p.usualRun = run
	}
	isUsual := run > 1 && run >= 0.7*p.usualRun-0.5 && float64(run) <= p.longestRun()
	approach(&p.onBeat, isUsual, 1.0/memory)
	// The median moves quickly while it does not fit.
	most := step + (1-p.onBeat)*(1-p.onBeat)/4
	p.usualRun = min(max(run, p.usualRun/most), p.usualRun*most)
}

// isPolled needs values that are often new, since a switch or a mode may keep time too.
func (f *Filter) isPolled(given Kind) bool {
	const leastOnBeat = 0.5
	p := &f.polling
	isPossible := given != State && p.usualRun <= longestPolledRun
	return p.onBeat > leastOnBeat && f.habits.novelties > leastNovelties && isPossible
}

// isStale takes note of any reading, and reports whether it is the same measurement again.
// A value that has come for longer than usual has been measured anew.
func (f *Filter) isStale(given Kind, z *reading) bool {
	run := &f.habits.run
	if z.change != 0 {
		f.polling.noteRun(float32(*run) + 1)
		*run = 0
		return false
	}
	*run = min(*run, math.MaxUint8-1) + 1
	return *run < math.MaxUint8 && f.isPolled(given) && int(*run)%int(f.polling.longestRun()) != 0
}

// repeat answers a stale reading as the one before was answered, and learns nothing from it.
func (f *Filter) repeat(at float64) Result {
	result := Result{Predicted: f.lastReading(), Estimate: f.estimate, Variance: f.variance}
	if f.doubt.isOpen() && !f.doubt.isBelieved {
		result.Verdict = Outlier
	} else {
		f.appliedAt = at
	}
	return result
}
