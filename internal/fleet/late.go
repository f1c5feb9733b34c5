package fleet

import (
	"math"

	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
)

// A late reading leaves its series' filter alone. A run of them in rising order goes through a side filter, so that
// each has an estimate for its own time. Such a run is a backlog, unless the device's clock has been set back.

const (
	// setBackRun is how many late messages in a row, at the pace of their times, show that the clock was set back.
	setBackRun = 5
	// leastPace is the least share of the advance of their times that such messages take to arrive.
	// A backlog comes faster. The rest is room for the jitter of the link.
	leastPace = 0.8
	// longestPause is the number of current readings after which a run is over, and its memory is freed.
	longestPause = 32
)

// source says what a reading's arrival tells about its device's clock.
type source uint8

const (
	fromFile    source = iota // It has no arrival, so each reading counts as a message at the pace of its time.
	fromDevice                // It came when the device or its gateway sent it.
	fromReplay                // It is from a file that was sorted, which never sets a clock back.
	fromHistory               // Its device says that it is from the past, so it is late whatever its time.
)

// arrival is how a reading came.
type arrival struct {
	source   source
	received int64
	batch    *batch // of its message; a file has none
}

type lateRun struct {
	track
	cadence
}

// cadence tells a backlog from a clock that was set back.
type cadence struct {
	pause uint8 // current readings since the last late one

	// These are about the late messages that have come in a row at the pace of their times.
	// Each counts with its newest.
	messages                uint8
	firstTS, firstReceived  int64
	previousTS, ofMessageTS int64 // of the message before, and so far of this one
}

func (s *series) isInLateRun() bool {
	return s.extras != nil && s.extras.late != nil && s.extras.late.pause == 0
}

func newCadence() cadence { return cadence{ofMessageTS: math.MinInt64} }

// noteCurrent takes note of a reading that was not late, which shows that
// the device's clock has not been set back. It reports whether the run is over.
func (p *cadence) noteCurrent() (isOver bool) {
	p.messages = 0
	p.pause++
	return p.pause >= longestPause
}

// noteLate takes note of a late reading. It reports whether that ends a message which shows a clock that was set back.
func (p *cadence) noteLate(ts int64, how *arrival, endsMessage bool) (isSetBack bool) {
	p.pause = 0
	p.ofMessageTS = max(p.ofMessageTS, ts)
	if !endsMessage {
		return false
	}
	p.endMessage(how)
	return p.messages >= setBackRun
}

func (s *series) takeLate(in *record.Reading, how *arrival, scalar *kalman.Scalar) (kalman.Output, record.Status) {
	if s.more().late == nil {
		s.extras.late = &lateRun{track: newTrack(s.rule), cadence: newCadence()}
	}
	run := s.extras.late
	step := run.take(in, s, scalar)
	isSetBack := run.noteLate(in.TS, how, how.source == fromFile || how.batch.isAtLastOfSeries())
	hasLevel := run.appliedTS != math.MinInt64
	if !isSetBack || !hasLevel || s.rule.IsMissing(in.Value) {
		return step, record.Late
	}
	s.track = run.track
	s.extras.late = nil
	s.extras.isRedated = false
	return step, record.Reset
}

// take gives a reading to the side filter. One that does not continue the run starts another.
func (run *lateRun) take(in *record.Reading, s *series, scalar *kalman.Scalar) kalman.Output {
	if in.TS < run.lastTS {
		run.track = newTrack(s.rule)
	}
	if run.isRepeatedBy(in) {
		return scalar.Current(run.filter)
	}
	isUsable := !s.rule.IsMissing(in.Value) && math.Abs(in.Value) <= kalman.MaxValue
	if run.appliedTS != math.MinInt64 || !isUsable {
		step, _ := run.apply(in, s.rule, scalar)
		return step
	}
	// The side filter has the series' noise and pace, but not its level, which is of another time.
	run.track = track{filter: s.rule.Model.Adopt(s.filter), appliedTS: in.TS, lastTS: in.TS, lastValue: in.Value}
	step, _ := scalar.Restart(run.filter, in.Value, varianceOf(in))
	step.Predicted = math.NaN()
	return step
}

// endMessage counts the message if it keeps the pace, and else starts the count again with it.
func (p *cadence) endMessage(how *arrival) {
	newest := p.ofMessageTS
	p.ofMessageTS = math.MinInt64
	if p.messages > 0 && newest == p.previousTS {
		return // It was sent twice.
	}
	advance := float64(newest) - float64(p.firstTS)
	keepsPace := how.source == fromFile ||
		how.source == fromDevice && float64(how.received-p.firstReceived) >= leastPace*advance
	if p.messages == 0 || newest < p.previousTS || !keepsPace {
		p.messages = 0
		p.firstTS = newest
		p.firstReceived = how.received
	}
	p.messages = min(p.messages+1, setBackRun)
	p.previousTS = newest
}
