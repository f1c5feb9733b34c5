package auto

import (
	"math"
	"slices"
)

// Kind is what sort of signal a series is.
type Kind uint8

// The kinds. All but Noisy are exact: their estimate is the reading itself.
const (
	Unknown Kind = iota
	Noisy
	State   // It holds its values: a switch, a mode or a setpoint.
	Counter // It only rises, but for restarts.
	Smooth  // It changes all the time, and shows no noise.
)

var kindNames = [...]string{"unknown", "noisy", "state", "counter", "smooth"}

// GivenKinds are those that a rule can give.
var GivenKinds = []Kind{State, Counter, Noisy}

func (k Kind) String() string { return kindNames[k] }

// habits is the evidence of a series' kind.
//
// Noise shows as steps that the next reading takes back. So a series is exact while its steps hold or go on. That
// fails for a device which reports only on change, since each step of a switch then undoes the last. Such a device
// shows in another way: it keeps to a few values, seldom repeats one, and sends at no fixed pace.
type habits struct {
	credit    float32 // a fading count of the steps that lasted, less those that were reversed at once
	repeats   float32 // the recent share of readings that equal the one before
	novelties float32 // the recent share of changes that go to a value which is not in recent
	offBeats  float32 // the recent share of gaps that differ much from the one before
	lastGap   float32

	recent    [8]uint16 // hashes of the latest distinct values, newest first
	rises     uint16    // since the last fall that was no restart
	readings  uint8     // It stops at habitMemory.
	run       uint8     // the repeats of the last value so far
	direction int8      // of the last change, or 0 if there was none
	hasFallen bool
}

const (
	habitMemory = 50 // readings over which the shares are averaged
	// startCredit lets a series count as exact until it has shown its noise, since a wrong average does more harm.
	startCredit = 2
)

func newHabits(first float64) habits {
	return habits{credit: startCredit, recent: [8]uint16{hash(first)}}
}

// hash tells a few values apart in little memory. It is never 0, which marks an empty place.
func hash(value float64) uint16 {
	const goldenRatio = 0x9E3779B97F4A7C15
	bits := math.Float64bits(value + 0) // Adding 0 turns −0 into 0.
	bits ^= bits >> 32
	return max(1, uint16(bits*goldenRatio>>48))
}

// noteReading takes note of any reading, whatever becomes of it.
func (h *habits) noteReading(value, gap float64) {
	const beatTolerance = 0.05 // of the last gap
	h.readings = min(h.readings+1, habitMemory)
	rate := 1 / float32(h.readings)
	key := hash(value)
	place := slices.Index(h.recent[:], key)
	approach(&h.repeats, place == 0, rate)
	if place != 0 {
		// The first few values of a series are all new, which says nothing.
		isFull := h.recent[len(h.recent)-1] != 0
		approach(&h.novelties, place < 0 && isFull, rate)
		if place < 0 {
			place = len(h.recent) - 1
		}
		copy(h.recent[1:place+1], h.recent[:place])
		h.recent[0] = key
	}
	if h.lastGap > 0 {
		approach(&h.offBeats, math.Abs(gap-float64(h.lastGap)) > beatTolerance*float64(h.lastGap), rate)
	}
	h.lastGap = float32(gap)
}

// approach moves a share towards 1 or 0.
func approach(share *float32, happened bool, rate float32) {
	target := 0.0
	if happened {
		target = 1
	}
	*share = narrow(float64(*share) + (target-float64(*share))*float64(rate))
}

// noteChange takes note of the change between two readings that went into the bank.
func (h *habits) noteChange(change float64) {
	const (
		kept         = 0.98 // of the credit, at each step
		heldCredit   = 0.25 // Flicker reverses half of its steps. At this credit a state may reverse one in five.
		onwardCredit = 0.08 // A ramp with no noise may reverse one step in thirteen, at its turns.
	)
	var direction int8
	if change > 0 {
		direction = 1
	} else if change < 0 {
		direction = -1
	}
	if h.direction != 0 {
		h.credit *= kept
		switch direction {
		case 0:
			h.credit += heldCredit
		case h.direction:
			h.credit += onwardCredit
		default:
			h.credit--
		}
	}
	h.direction = direction
	h.noteDirection(change)
}

// noteDirection counts a rise or a fall. It is not called for a fall that the gate took for a counter's restart.
func (h *habits) noteDirection(change float64) {
	if change < 0 {
		h.rises = 0
		h.hasFallen = true
	} else if change > 0 && h.rises < math.MaxUint16 {
		h.rises++
	}
}

func (h *habits) isExact() bool { return h.credit >= 0 || h.reportsOnChange() }

func (h *habits) reportsOnChange() bool {
	const (
		mostNovelties = 0.05
		leastOffBeats = 0.3
		// Noise between n values repeats one in at least 1/n of its readings. A heartbeat
		// or a resent message repeats one too, so a state may have this share of that.
		mostOfChance = 0.6
	)
	if h.novelties >= mostNovelties || h.offBeats <= leastOffBeats {
		return false
	}
	values := slices.Index(h.recent[:], 0)
	if values < 0 {
		values = len(h.recent)
	}
	return h.repeats*float32(values) < mostOfChance
}

// kind returns what the series has shown itself to be.
func (h *habits) kind() Kind {
	const (
		leastRises       = 8
		leastRisesAnew   = 500 // A series that has fallen before may only be on the rising side of a wave.
		leastStateRepeat = 0.5
	)
	switch {
	case !h.isExact():
		return Noisy
	case h.rises >= leastRisesAnew || h.rises >= leastRises && !h.hasFallen:
		return Counter
	case h.repeats >= leastStateRepeat || h.reportsOnChange():
		return State
	}
	return Smooth
}

// isSwitch reports whether the series is a state with so few values that they are no steps on a scale.
func (h *habits) isSwitch() bool {
	const mostValues = 4
	return h.recent[mostValues] == 0 && h.kind() == State
}
