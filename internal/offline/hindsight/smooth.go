package hindsight

import (
	"fmt"
	"math"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
)

// Smooth replaces each estimate and variance by the one that all readings between
// two jumps give. Statuses stay. It returns a line for the user if it smoothed nothing.
func (s *Series) Smooth() (notice string) {
	if s.Rule.Group != nil {
		return fmt.Sprintf("%q comes from a group, and is not smoothed\n", s.Name())
	}
	spec := s.Rule.Model.Spec()
	statuses := make([]record.Status, len(s.Results))
	for i := range statuses {
		statuses[i] = s.Results[i].Status
	}
	if spec.Family != kalman.Auto {
		s.smoothAs(spec, statuses)
		return ""
	}
	s.moveJumpsToTheirStart(statuses)
	if learned := s.Learned(); learned != nil && learned.Noise == 0 {
		s.takeReadings(statuses)
		s.bridgeGaps(statuses, false)
		return fmt.Sprintf("%q shows no noise, so its readings stand, but for spikes\n", s.Name())
	}
	s.smoothBothWays(spec, statuses)
	return ""
}

// moveJumpsToTheirStart finds the outliers that the reset after them has shown to be the first readings of a jump.
func (s *Series) moveJumpsToTheirStart(statuses []record.Status) {
	for i := len(statuses) - 1; i > 0; i-- {
		before := &s.Results[i-1]
		if statuses[i] != record.Reset || before.Status != record.Outlier {
			continue
		}
		// A spike just before a jump is not a part of it, even on the jump's side.
		level := s.Results[i].Value
		if s.apart(before.Value, level) < s.apart(level, before.Estimate)/2 {
			statuses[i-1] = record.Reset
			statuses[i] = record.OK
		}
	}
}

// difference returns a - b, the short way round if the series is circular.
func (s *Series) difference(a, b float64) float64 {
	if wrap := s.Rule.Model.Wrap(); wrap != 0 {
		return math.Remainder(a-b, wrap)
	}
	return a - b
}

func (s *Series) apart(a, b float64) float64 { return math.Abs(s.difference(a, b)) }

// takeReadings gives each reading that is no spike its own value.
func (s *Series) takeReadings(statuses []record.Status) {
	for i := range s.Results {
		if r := &s.Results[i]; statuses[i].Applied() && r.Wrap == 0 {
			r.Estimate = r.Value
		}
	}
}

// smoothAs smooths each stretch from one reset to the next with a fixed model.
func (s *Series) smoothAs(spec kalman.Spec, statuses []record.Status) {
	for from := 0; from < len(s.Results); {
		to := from + 1
		for to < len(s.Results) && statuses[to] != record.Reset {
			to++
		}
		samples, indexes := s.samples(from, to, func(*record.Result) bool { return true })
		for k, i := range indexes {
			if !statuses[i].Applied() {
				samples[k].Z = math.NaN()
			}
		}
		estimate, variance := kalman.Smooth(spec, samples)
		for k, i := range indexes {
			s.Results[i].Estimate = estimate[k]
			s.Results[i].Variance = variance[k]
		}
		from = to
		spec.HasPrior = false // The prior is about the first reading, not about those after a reset.
	}
}

// smoothBothWays smooths under auto, which has no one model that could be run backwards.
func (s *Series) smoothBothWays(spec kalman.Spec, statuses []record.Status) {
	samples, indexes := s.samples(0, len(s.Results), func(*record.Result) bool { return true })
	// Before an early reset auto had no gate, so those statuses say nothing.
	start := s.soundStart()
	for start > 0 && statuses[start] != record.Reset {
		start-- // That reset has been moved to the start of its jump.
	}
	unsound := 0
	for k, i := range indexes {
		if i < start {
			unsound++
			continue
		}
		samples[k].Fresh = statuses[i] == record.Reset
		if !statuses[i].Applied() {
			samples[k].Z = math.NaN()
		}
	}
	estimate, variance := kalman.SmoothBothWays(spec, samples, unsound)
	for k, i := range indexes {
		if !math.IsNaN(estimate[k]) {
			s.Results[i].Estimate = estimate[k]
			s.Results[i].Variance = variance[k]
		}
	}
	s.bridgeGaps(statuses, s.filtersBeatTheLine(spec, samples, unsound))
}
