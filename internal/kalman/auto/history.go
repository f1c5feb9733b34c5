package auto

import (
	"math"
)

// event is a past surprise. It is empty if its size is 0.
type event struct {
	to        float64 // the reading
	size      float32 // how far that was from the level before, in units
	age       uint16  // readings since; it stops at its highest value
	precision uint8   // of a jump: how many readings the knowledge of the level before was worth
	isLong    bool    // of a spike: it came back only after a second reading
}

// history is a series' last surprises, newest first. They vote on the next one.
type history struct {
	jumps, spikes [8]event
	codes         [3]float64 // far values that keep coming back in short runs, newest first
	codeRuns      [3]uint8   // the longest run of each
	numCodes      uint8
	steadyRun     uint8 // readings since the last jump, if all of them had its very value; else 0
}

// surprise is a reading beyond the gate. Its size and spread are in units.
type surprise struct {
	value  float64
	size   float32
	spread float64
	unit   float64
}

// farthest bounds a distance in units, so that its square is finite.
const farthest = 1e60

func pushFront[T any](list []T, newest T) {
	copy(list[1:], list)
	list[0] = newest
}

func (h *history) age() {
	if h == nil {
		return
	}
	for i := range h.jumps {
		h.jumps[i].age = min(h.jumps[i].age, math.MaxUint16-1) + 1
		h.spikes[i].age = min(h.spikes[i].age, math.MaxUint16-1) + 1
	}
}

func (h *history) addJump(jump event) {
	pushFront(h.jumps[:], jump)
	h.steadyRun = 1
}

// oddsAfterSecondReading returns the odds of a jump once a second reading has come at the level of a surprise.
// That reading decides, unless the series has shown spikes of about this size, some of which may last that long.
func (h *history) oddsAfterSecondReading(s *surprise, odds float64) float64 {
	const (
		leastPulses = 1.5  // It takes so many long spikes like this one to make them pulses.
		mostShort   = 0.5  // So many short ones show that they are spikes after all.
		leastAlike  = 0.25 // This is the similarity of sizes that differ by a factor of about 4.
	)
	var short, long, mostAlike float64
	for i := range h.spikes {
		e := &h.spikes[i]
		if e.size == 0 {
			continue
		}
		alike := s.similarity(e)
		mostAlike = max(mostAlike, alike)
		if e.isLong {
			long += alike
		} else {
			short += alike
		}
	}
	arePulses := long >= leastPulses && short < mostShort
	if mostAlike < leastAlike || arePulses {
		return max(odds*decisiveOdds, believedOdds())
	}
	spikes := short + long
	return odds * (1 + spikes) / (1/decisiveOdds + spikeLongShare*spikes + longWeight*long)
}

// believedOdds takes the estimate all the way, and yet leaves the doubt open.
func believedOdds() float64 { return 2 * snapOdds }

// bell is like exp(−square/2), with heavier tails.
func bell(square float64) float64 {
	u := 1 + square/6
	return 1 / (u * u * u)
}

// similarity says how alike the sizes of two surprises are, from 0 to 1.
func (s *surprise) similarity(e *event) float64 {
	apart := math.Log(math.Abs(float64(s.size)/float64(e.size))) / sizeWidth
	return bell(apart * apart)
}

// offsets returns how far the level after an event, and the level before it, are from the reading, in units.
func (s *surprise) offsets(e *event) (after, before float64) {
	after = max(-farthest, min((e.to-s.value)/s.unit, farthest))
	return after, after - float64(e.size)
}

// width returns the variance within which the reading matches a level: the noise, and a little of the step.
func (s *surprise) width() float64 {
	slack := levelWidth * float64(s.size)
	return s.spread + slack*slack
}

// match says how strongly the reading points to a level that is offset away. The further
// the surprise has come, the less likely it is to land there by chance.
func (s *surprise) match(offset float64) float64 {
	width := s.width()
	return math.Abs(float64(s.size)) / math.Sqrt(width) * bell(offset*offset/width)
}

// The standard deviations within which a reading is surely, or plausibly, back at a level.
const surely, plausibly = 2, 4

// returnsFrom reports whether the reading is back at the level before a jump.
func (s *surprise) returnsFrom(jump *event, deviations float64) bool {
	_, before := s.offsets(jump)
	return jump.size != 0 && before*before < deviations*deviations*s.width()
}

// knowsLevelOf reports whether a surprise is back at the level before the last jump, or has the very value of any.
func (h *history) knowsLevelOf(s *surprise) bool {
	return s.returnsFrom(&h.jumps[0], surely) || h.hasJumpedTo(s.value)
}

// hasJumpedTo reports whether a remembered jump ended at this very value. H may be nil.
func (h *history) hasJumpedTo(value float64) bool {
	if h == nil {
		return false
	}
	for i := range h.jumps {
		if h.jumps[i].to == value && h.jumps[i].size != 0 {
			return true
		}
	}
	return false
}

// spikesSince counts the remembered spikes that came after a jump. Each makes that jump say less about the
// series as it is now. Time alone does not, since a switch that rests for a week is still a switch.
func (h *history) spikesSince(jump *event) (count float64) {
	for i := range h.spikes {
		if h.spikes[i].size != 0 && h.spikes[i].age < jump.age {
			count++
		}
	}
	return count
}

// oddsOfJump returns the odds that a surprise is a jump and not a spike. Evidence is what speaks for a jump already.
func (h *history) oddsOfJump(s *surprise, evidence float64) float64 {
	const (
		spikePrior  = 0.5
		quickReturn = 30 // readings within which a return is believed, whatever the votes
	)
	if s.size == 0 {
		return 0
	}
	forJump := evidence
	for i := range h.jumps {
		if e := &h.jumps[i]; e.size != 0 {
			after, before := s.offsets(e)
			vote := jumpVote*s.similarity(e) + levelVote*(s.match(after)+s.match(before))
			if i == 0 {
				vote += returnVote * s.match(before) / (1 + float64(e.age)/returnMemory)
			}
			forJump += vote / (1 + h.spikesSince(e)/jumpMemory)
		}
	}
	forSpike := spikePrior
	pulses := -1.0 // One long spike is chance.
	for i := range h.spikes {
		e := &h.spikes[i]
		if e.size == 0 {
			continue
		}
		vote := s.similarity(e) / (1 + float64(e.age)/spikeMemory)
		forSpike += spikeVote * vote
		if e.isLong {
			pulses += vote
		} else {
			pulses -= vote
		}
	}
	// Where surprises of this size mostly last for a second reading, they are pulses, as a kettle's are, and real.
	if pulses > 0 {
		forJump += pulseVote * pulses * pulses
	}
	odds := forJump / forSpike
	if last := &h.jumps[0]; last.age <= quickReturn && s.returnsFrom(last, surely) {
		return max(odds, believedOdds())
	}
	return odds
}
