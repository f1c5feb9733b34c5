package hindsight

import (
	"fmt"
	"math"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
)

// Smooth replaces each estimate and variance by the one that all readings between
// two jumps give. Statuses stay. It returns a line for the user if it had to choose the model.
func (s *Series) Smooth() (notice string) {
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
		return fmt.Sprintf("%q shows no noise, so its readings stand, but for spikes\n", s.Name())
	}
	spec, err := s.SpecWithQ()
	if err != nil {
		return fmt.Sprintf("%q is not smoothed: %v\n", s.Name(), err)
	}
	s.smoothAs(spec, statuses)
	return fmt.Sprintf("%q is smoothed as the random walk that fits best: q %.6g, r %.6g\n",
		s.Name(), spec.Parameters["q"], spec.Parameters["r"])
}

// moveJumpsToTheirStart finds the outliers that the reset after them has shown to be the first readings of a jump.
func (s *Series) moveJumpsToTheirStart(statuses []record.Status) {
	for i := len(statuses) - 1; i > 0; i-- {
		before := &s.Results[i-1]
		if statuses[i] != record.Reset || before.Status != record.Outlier {
			continue
		}
		if s.apart(before.Value, s.Results[i].Value) < s.apart(before.Value, before.Predicted) {
			statuses[i-1] = record.Reset
			statuses[i] = record.OK
		}
	}
}

// apart returns the distance between two values, the short way round if the series is circular.
func (s *Series) apart(a, b float64) float64 {
	if wrap := s.Rule.Model.Wrap(); wrap != 0 {
		return math.Abs(math.Remainder(a-b, wrap))
	}
	return math.Abs(a - b)
}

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
	start := s.soundStart()
	for start > 0 && statuses[start] != record.Reset {
		start-- // That reset has been moved to the start of its jump.
	}
	for from := start; from < len(s.Results); {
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
