package series

import (
	"math"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
)

// A late reading leaves its series' filter alone. A run of them in rising order goes through a side filter, so that
// each has an estimate for its own time. Such a run is a backlog, unless the device's clock has been set back.

type lateRun struct {
	Track
	Cadence
}

// IsLate reports whether a reading of this time would be late, unless it repeats the last.
func (s *Series) IsLate(ts int64, source Source) bool {
	newest := s.NewestTS()
	return source == FromHistory || ts < newest || ts == newest && s.isInLateRun()
}

func (s *Series) isInLateRun() bool {
	return s.rare != nil && s.rare.late != nil && s.rare.late.pause == 0
}

func (s *Series) takeLate(in *record.Reading, how Arrival, scalar *kalman.Scalar) Outcome {
	if s.needRare().late == nil {
		s.rare.late = &lateRun{Track: newTrack(s.Rule), Cadence: NewCadence()}
	}
	run := s.rare.late
	out := Outcome{Status: record.Late, IsRescaled: run.LastTS != Never && s.Rule.Differs(in.TS, run.LastTS)}
	out.Output, out.StatusInRun = run.take(in, s, scalar)
	// A clock that has stopped at an earlier time may go on sending one value, but not the one from before.
	isRepeat := out.StatusInRun == record.Duplicate && in.Value == s.LastValue
	isSetBack := run.NoteLate(in.TS, how, isRepeat)
	hasLevel := run.AppliedTS != Never
	if !isSetBack || !hasLevel || s.Rule.IsMissing(in.Value) {
		return out
	}
	out.IsRescaled = s.Rule.Differs(in.TS, s.LastTS)
	s.Track = run.Track
	s.rare.late = nil
	s.rare.still = stillness{}
	if run.firstTS == in.TS && how.Source == FromDevice {
		s.rare.still = stillness{firstReceived: how.Received, lastReceived: how.Received, messages: stillMessages}
	}
	s.rare.isRedated = false
	out.Status = record.Reset
	return out
}

// take gives a reading to the side filter. One that does not continue the run starts another.
func (run *lateRun) take(in *record.Reading, s *Series, scalar *kalman.Scalar) (kalman.Output, record.Status) {
	if in.TS < run.LastTS || s.Rule.Differs(in.TS, run.LastTS) {
		run.Track = newTrack(s.Rule)
	}
	if run.isRepeatedBy(in) {
		return scalar.Current(run.Filter), record.Duplicate
	}
	isUsable := !s.Rule.IsMissing(in.Value) && math.Abs(in.Value) <= kalman.MaxValue
	if run.AppliedTS != Never || !isUsable || s.Rule.Differs(in.TS, s.LastTS) {
		return run.apply(in, in.TS, s.Rule, scalar)
	}
	// The side filter has the series' noise and pace, but not its level, which is of another time.
	run.Track = Track{Filter: s.Rule.Model.Adopt(s.Filter), AppliedTS: in.TS, LastTS: in.TS, LastValue: in.Value}
	step, _ := scalar.Restart(run.Filter, in.Value, in.OwnVariance())
	step.Predicted = math.NaN()
	return step, record.Outlier
}
