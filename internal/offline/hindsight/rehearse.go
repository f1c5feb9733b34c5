package hindsight

import (
	"math"
	"slices"

	"fleetfilter/internal/kalman"
)

// filtersBeatTheLine reports whether the two filters fill this series' gaps clearly better than a straight line, as
// they may where they have learned a daily cycle. To find out, it hides readings in gaps of the usual length.
func (s *Series) filtersBeatTheLine(spec kalman.Spec, samples []kalman.Sample, unsound int) bool {
	const (
		leastTrials = 8
		clearly     = 0.8 // of the line's error
	)
	length := usualGap(samples)
	trial, starts := withHiddenStretches(samples, length)
	if len(starts) < leastTrials {
		return false
	}
	estimate, _ := kalman.SmoothBothWays(spec, trial, unsound)
	var ofFilters, ofLine float64
	for _, start := range starts {
		before := estimate[start-1]
		change := s.difference(estimate[start+length], before)
		seconds := secondsOf(samples[start : start+length+1])
		var passed float64
		for i := start; i < start+length; i++ {
			passed += samples[i].DT
			ofFilters += s.apart(estimate[i], samples[i].Z)
			ofLine += s.apart(before+change*passed/seconds, samples[i].Z)
		}
	}
	return ofFilters < clearly*ofLine
}

func hasNoValue(sample kalman.Sample) bool { return math.IsNaN(sample.Z) }

func secondsOf(samples []kalman.Sample) (seconds float64) {
	for _, sample := range samples {
		seconds += sample.DT
	}
	return seconds
}

// usualGap returns the median length of the gap that a sample with no value lies in, or 0 if there is none.
func usualGap(samples []kalman.Sample) int {
	var lengths []int
	run := 0
	for _, sample := range samples {
		if hasNoValue(sample) {
			run++
			continue
		}
		for range run {
			lengths = append(lengths, run)
		}
		run = 0
	}
	if len(lengths) == 0 {
		return 0
	}
	slices.Sort(lengths)
	return lengths[len(lengths)/2]
}

// withHiddenStretches returns a copy of the samples that has further gaps of a length, and where those start.
func withHiddenStretches(samples []kalman.Sample, length int) (trial []kalman.Sample, starts []int) {
	if length == 0 {
		return nil, nil
	}
	const leastBetween = 23 // readings in which the filters recover; being prime, it keeps out of step with a day
	between := leastBetween + 2*length
	trial = slices.Clone(samples)
	for start := between; start+length < len(samples); start++ {
		withEnds := samples[start-1 : start+length+1]
		if slices.ContainsFunc(withEnds, hasNoValue) || secondsOf(withEnds[1:]) == 0 {
			continue
		}
		for i := start; i < start+length; i++ {
			trial[i].Z = math.NaN()
			// A jump in a real gap shows only at its end.
			trial[i+1].Fresh = trial[i+1].Fresh || trial[i].Fresh
			trial[i].Fresh = false
		}
		starts = append(starts, start)
		start += length + between
	}
	return trial, starts
}
