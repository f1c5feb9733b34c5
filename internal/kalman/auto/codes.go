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
func (h *history) longestRun(value float64) uint8 {
	const longestKnownRun = 60
	if h.isCode(value) {
		return longestKnownRun
	}
	return longestFaultRun
}

// isOtherCode reports whether a reading is a fault code, and not the value that is in doubt.
func (h *history) isOtherCode(value, doubted float64) bool {
	return value != doubted && h.isCode(value)
}

func (h *history) addCode(value float64) {
	h.forgetCode(value)
	pushFront(h.codes[:], value)
	h.numCodes = min(h.numCodes+1, uint8(len(h.codes)))
}

// forgetCode also drops the value's spikes, which would otherwise vote against real jumps of their size.
func (h *history) forgetCode(value float64) {
	left := slices.DeleteFunc(h.codes[:h.numCodes], func(code float64) bool { return code == value })
	h.numCodes = uint8(len(left))
	// DeleteFunc empties the places that it frees.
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
	run := h.jumps[0]
	_ = slices.Delete(h.jumps[:], 0, 1) // It empties the last place.
	h.steadyRun = 0
	if kind == Counter || h.hasSpiked(run.to) {
		h.addCode(run.to)
	} else {
		pushFront(h.spikes[:], event{to: run.to, size: run.size})
	}
}
