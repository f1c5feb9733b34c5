package auto

import (
	"math"
	"slices"
)

// A fault code is one far value that keeps coming back in short runs, such as a thermometer's 85. A value
// becomes one at its second run. A run that was long enough to be taken for a jump counts once it has ended.

func (h *history) isCode(value float64) bool { return slices.Contains(h.codes[:h.numCodes], value) }

// hasSpiked reports whether a remembered spike had this very value.
func (h *history) hasSpiked(value float64) bool {
	return slices.ContainsFunc(h.spikes[:], func(e event) bool { return e.size != 0 && e.to == value })
}

// longestFaultRun bounds the runs of a value that count towards its being a fault code.
const longestFaultRun = 12

// longestRun returns the number of readings after which a fault code is taken for a real level after all.
// A machine that has twice paused at 0 is thus believed when it is switched off.
func (h *history) longestRun(value float64, kind Kind) uint8 {
	const (
		leastKnownRun   = 2 * longestFaultRun
		longestKnownRun = 60
		longerThanSeen  = 4 // times the code's longest run so far
	)
	place := slices.Index(h.codes[:h.numCodes], value)
	switch {
	case place < 0:
		return longestFaultRun
	case kind == Counter:
		return longestKnownRun // A total has no pauses, and its dropouts can be long.
	}
	return uint8(max(leastKnownRun, min(longerThanSeen*int(h.codeRuns[place]), longestKnownRun)))
}

// hasRestartedAt reports whether a counter has fallen to this very value, and gone on from there.
func (h *history) hasRestartedAt(value float64) bool {
	return slices.ContainsFunc(h.jumps[:], func(e event) bool { return e.size < 0 && e.to == value })
}

// isOtherCode reports whether a reading is a fault code, and not the value that is in doubt.
func (h *history) isOtherCode(value, doubted float64) bool {
	return value != doubted && h.isCode(value)
}

// addCode takes note of a run of a fault code.
func (h *history) addCode(value float64, run uint8) {
	if place := slices.Index(h.codes[:h.numCodes], value); place >= 0 {
		run = max(run, h.codeRuns[place])
	}
	h.forgetCode(value)
	pushFront(h.codes[:], value)
	pushFront(h.codeRuns[:], run)
	h.numCodes = min(h.numCodes+1, uint8(len(h.codes)))
}

// forgetCode also drops the value's spikes, which would otherwise vote against real jumps of their size.
func (h *history) forgetCode(value float64) {
	// Delete and DeleteFunc empty the places that they free.
	if place := slices.Index(h.codes[:h.numCodes], value); place >= 0 {
		_ = slices.Delete(h.codes[:], place, place+1)
		_ = slices.Delete(h.codeRuns[:], place, place+1)
		h.numCodes--
	}
	_ = slices.DeleteFunc(h.spikes[:], func(e event) bool { return e.to == value })
}

// noteValue takes note of a reading that went into the bank.
func (h *history) noteValue(value float64) {
	if h == nil || h.steadyRun == 0 {
		return
	}
	if value == h.jumps[0].to {
		h.steadyRun = min(h.steadyRun, math.MaxUint8-1) + 1
	} else {
		h.steadyRun = 0
	}
}

// mayBeFaultRun reports whether the readings since the last jump may yet turn out to be a run of one wrong value.
func (h *history) mayBeFaultRun(kind Kind) bool {
	return h != nil && h.steadyRun > 0 && (h.steadyRun <= longestFaultRun || kind == Counter)
}

// endsFaultRun reports whether a surprise shows that the last jump was only a run of one wrong value.
func (h *history) endsFaultRun(s *surprise, kind Kind) bool {
	// The level before must have lasted so many times as long, or the run is a machine's regular pause.
	const leastStay = 4
	jump := &h.jumps[0]
	if h.steadyRun == 0 {
		return false
	}
	if kind == Counter && jump.size < 0 {
		// A total that has really restarted cannot be back at its old height in one step.
		_, before := s.offsets(jump)
		return before <= 0 || s.returnsFrom(jump, plausibly)
	}
	earlier := &h.jumps[1]
	isRare := earlier.size == 0 || int(earlier.age)-int(jump.age) >= leastStay*int(h.steadyRun)
	return h.steadyRun <= longestFaultRun && isRare && s.returnsFrom(jump, plausibly)
}

// takeBackJump turns the last jump into a spike, or a fault code. For a counter, one such run is proof enough.
func (h *history) takeBackJump(kind Kind) {
	jump, run := h.jumps[0], h.steadyRun
	_ = slices.Delete(h.jumps[:], 0, 1) // It empties the last place.
	h.steadyRun = 0
	switch {
	case kind == Counter && h.hasRestartedAt(jump.to):
		// A dropout cannot be told from the next restart, which matters more.
	case kind == Counter || h.hasSpiked(jump.to):
		h.addCode(jump.to, run)
	default:
		pushFront(h.spikes[:], event{to: jump.to, size: jump.size})
	}
}

// largestJump returns the size of the largest jump that is remembered, in units.
func (h *history) largestJump() (size float32) {
	for i := range h.jumps {
		size = max(size, h.jumps[i].size, -h.jumps[i].size)
	}
	return size
}
