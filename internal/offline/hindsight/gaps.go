package hindsight

import (
	"math"
	"slices"

	"fleetfilter/internal/record"
)

// A series either glides from one side of a gap to the other, or holds its level and switches at some time in it.
// The readings around the gap say which: they show how this series makes a change of that size and direction.

// knot is a reading that was applied, with its smoothed estimate.
type knot struct {
	index           int     // in the results
	at              float64 // seconds since the first
	level, variance float64 // The level of a circular series counts its turns.
	followsGap      bool
}

// bridgeGaps gives estimates to the results that lie between two applied readings, and are none themselves.
// With keepsCurves, a gap through which the series glides keeps the estimates that it has.
func (s *Series) bridgeGaps(statuses []record.Status, keepsCurves bool) {
	knots := s.knots(statuses)
	for k := 1; k < len(knots); k++ {
		if knots[k].followsGap && knots[k].at > knots[k-1].at {
			s.bridge(knots, k, keepsCurves)
		}
	}
}

func isInOrder(status record.Status) bool { return status != record.Late && status != record.Duplicate }

func (s *Series) knots(statuses []record.Status) (knots []knot) {
	followsGap := false
	for i := range s.Results {
		r := &s.Results[i]
		if !statuses[i].Applied() {
			followsGap = followsGap || isInOrder(statuses[i])
			continue
		}
		next := knot{index: i, level: r.Estimate, variance: r.Variance, followsGap: followsGap}
		if len(knots) > 0 {
			last := &knots[len(knots)-1]
			next.at = last.at + secondsBetween(s.Results[last.index].TS, r.TS)
			next.level = last.level + s.difference(r.Estimate, last.level)
		}
		knots = append(knots, next)
		followsGap = false
	}
	return knots
}

// bridge fills the gap before knot k.
func (s *Series) bridge(knots []knot, k int, keepsCurves bool) {
	const leastAround, gapsAround = 200, 8 // How far to look to each side, in readings and in lengths of the gap.
	before, after := &knots[k-1], &knots[k]
	length := after.index - before.index
	reach := max(leastAround, gapsAround*length)
	around := knots[max(k-reach, 0):min(k+reach, len(knots))]
	change := after.level - before.level
	seconds := after.at - before.at
	isGlide := glides(around, change, seconds)
	if isGlide && keepsCurves {
		return
	}
	bend := bendOf(around, length)
	start := s.Results[before.index]
	for i := before.index + 1; i < after.index; i++ {
		r := &s.Results[i]
		if !isInOrder(r.Status) {
			continue
		}
		share := min(secondsBetween(start.TS, r.TS)/seconds, 1)
		r.Estimate = start.Estimate
		r.Variance = (1-share)*before.variance + share*after.variance + 4*share*(1-share)*bend
		if isGlide {
			r.Estimate += share * change
		} else {
			r.Variance += share * change * change // Share is also the chance that it has switched by then.
		}
		if r.Wrap != 0 {
			r.Estimate -= r.Wrap * math.Floor(r.Estimate/r.Wrap)
		}
	}
}

// glides reports whether a series more often makes a change little by little, in about so many seconds, than at once.
func glides(knots []knot, change, seconds float64) bool {
	like := likeChanges(knots, change, seconds)
	if like.sudden > 0 {
		return like.gradual > like.sudden
	}
	// The readings may be too few to hold a whole such change, or gaps may hide all of that direction.
	return like.gradual > 0 || like.keepsPace || likeChanges(knots, -change, seconds).gradual > 0
}

// changes counts those of one size and direction.
type changes struct {
	gradual, sudden int
	keepsPace       bool // The series as a whole moves that way fast enough to explain such a change.
}

func likeChanges(knots []knot, change, seconds float64) (found changes) {
	const (
		leastShare = 0.6 // of the change; it is over a half, so that two steps of a coarse sensor are no switch
		slowest    = 8   // Movement that is so many times slower than the change does not explain it.
		standsOut  = 3   // A switch is so many times larger than the steps beside it.
	)
	stepTo := func(k int) float64 {
		if k < 1 || k >= len(knots) || knots[k].followsGap {
			return 0
		}
		return (knots[k].level - knots[k-1].level) * math.Copysign(1, change)
	}
	size := leastShare * math.Abs(change)
	leastPace := math.Abs(change) / seconds / slowest
	var progress, moved, lasted float64
	for k := 1; k < len(knots); k++ {
		if knots[k].followsGap {
			continue
		}
		step := stepTo(k)
		if step >= size && step > standsOut*max(math.Abs(stepTo(k-1)), math.Abs(stepTo(k+1))) {
			found.sudden++
			continue
		}
		dt := knots[k].at - knots[k-1].at
		moved += step
		lasted += dt
		progress = max(progress+step-leastPace*dt, 0)
		if progress >= size {
			found.gradual++
			progress = 0
		}
	}
	found.keepsPace = moved > leastPace*lasted
	return found
}

// bendOf returns the variance of the middle of so many steps about the straight line between their ends.
// It goes by the median, so that a jump nearby does not widen the band.
func bendOf(knots []knot, steps int) float64 {
	half := min((steps+1)/2, (len(knots)-1)/2)
	var squares []float64
	for k := half; k+half < len(knots); k++ {
		first, middle, last := &knots[k-half], &knots[k], &knots[k+half]
		if last.at > first.at {
			share := (middle.at - first.at) / (last.at - first.at)
			off := middle.level - first.level - share*(last.level-first.level)
			squares = append(squares, off*off)
		}
	}
	if len(squares) == 0 {
		return 0
	}
	const medianSquare = 0.455 // of a normal variable whose variance is 1
	slices.Sort(squares)
	return squares[len(squares)/2] / medianSquare
}
