package fleet

import (
	"math"
	"slices"
	"time"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/kalman/auto"
	"fleetfilter/internal/record"
	"fleetfilter/internal/series"
)

// vitals is what tells a sick sensor from a well one. Events depend on it, but no result does.
type vitals struct {
	resetAt      int64       // broker time of the last reset
	recent       [16]float32 // the last values, newest first
	outlierShare float32     // of the recent readings
	usualRun     float32     // how long one value usually repeats
	pace         float32     // the longest recent wait between messages, in seconds
	repeats      uint16
	filled       uint8 // entries of recent in use
	clockOff     bool
	watch
}

// watch is the vitals that only events need. It is zero in a pipeline that has none yet.
type watch struct {
	heard        uint32  // the second of listening at the last reading
	lastPause    float32 // between messages
	evenness     float32 // the recent share of pauses that were like the one before
	reversals    float32 // the share of readings that turned round, before the present run of equal ones
	pauses       uint8   // seen so far, up to leastPauses
	firing       builtIns
	isRising     bool
	hasNegatives bool
	hasLevels    bool // It has had a value other than 0 and 1.
	restsAtZero  bool // A long run of zeros has ended, as when a machine was off.
	isResetUsual bool
	isReplayed   bool // The last reading came from a file.
}

func (w *watch) transferWatch(c *binio.Codec) {
	c.Uint32(&w.heard)
	c.Float32(&w.lastPause, &w.evenness, &w.reversals)
	c.Uint8(&w.pauses, (*uint8)(&w.firing))
	c.Bool(&w.isRising, &w.hasNegatives, &w.hasLevels, &w.restsAtZero, &w.isResetUsual, &w.isReplayed)
}

// observe takes note of a reading, and of what became of it. Previous is the value of the reading before.
func (f *Fleet) observe(s *row, in *record.Reading, status record.Status, previous float64) {
	now := f.clock.Now
	s.isReplayed = f.arrival.Source == series.FromFile || f.arrival.Source == series.FromReplay
	if now > s.seen && in.Clock != record.DeathClock {
		s.notePause(float32(now-s.seen) / 1e9)
	}
	s.seen = now
	allowed := float64(5*time.Minute) + 1e9*float64(s.pace) // A device may keep a reading until its next message.
	isFar := math.Abs(float64(in.TS)-float64(now)) > allowed
	s.clockOff = in.Clock == record.UnsetClock || isFar && !s.isReplayed
	switch status {
	case record.Late, record.Duplicate:
	case record.Missing:
		s.remember(float32(math.NaN()))
	default:
		s.noteStatus(status, now)
		s.noteValue(in.Value, previous)
	}
	if !f.isWatching(s) {
		s.watch = watch{}
	}
}

// leastPauses is how many pauses show a series' pace.
const leastPauses = 2

// notePause learns the pace. A series that reports evenly learns little from one long pause, which was an outage, so
// that the next is found as quickly. One that reports on change has such pauses often, and remembers them for long.
func (v *vitals) notePause(pause float32) {
	const (
		evenShare            = 0.6 // Pauses that come at random are like the one before a third of the time.
		evenKept, unevenKept = 0.95, 0.995
	)
	isAlike := pause < 2*v.lastPause && v.lastPause < 2*pause
	v.evenness -= v.evenness / 8
	switch {
	case v.pauses == 0:
		v.evenness = 1
	case isAlike:
		v.evenness += 1.0 / 8
	}
	v.lastPause = pause
	v.pauses = min(v.pauses+1, leastPauses)
	switch {
	case v.evenness < evenShare:
		v.pace = max(unevenKept*v.pace, pause)
	case isAlike || v.pace == 0 || !v.firing.has(silent) && pause < missedPauses*max(v.pace, 1):
		v.pace = max(evenKept*v.pace, pause)
	default:
		v.pace = min(2*v.pace, pause)
	}
}

func (v *vitals) noteStatus(status record.Status, now int64) {
	const (
		memory       = 128
		jumpOutliers = 2 // The outliers just before a reset were the jump itself.
		usualWithin  = 7 * 24 * time.Hour
	)
	v.outlierShare -= v.outlierShare / memory
	switch status {
	case record.Outlier:
		v.outlierShare += 1.0 / memory
	case record.Reset:
		v.outlierShare -= float32(jumpOutliers) / memory
		v.isResetUsual = v.isReplayed || v.resetAt != 0 && now-v.resetAt < int64(usualWithin)
		v.resetAt = now
	}
	if v.outlierShare < 1e-6 {
		v.outlierShare = 0 // It would otherwise decay into denormal numbers, which are slow.
	}
}

// hasOutliers has two thresholds, so that a share near one of them makes no chatter.
func (v *vitals) hasOutliers() bool {
	const fireAbove, resolveBelow = 0.05, 0.005
	return v.outlierShare > fireAbove || v.firing.has(outliers) && v.outlierShare > resolveBelow
}

func (v *vitals) remember(value float32) {
	copy(v.recent[1:], v.recent[:])
	v.recent[0] = value
	v.filled = min(v.filled+1, uint8(len(v.recent)))
}

// lastKnown returns the last value that was not missing, to a float32's precision, or NaN.
func (v *vitals) lastKnown() float32 {
	for _, value := range v.recent[:min(int(v.filled), len(v.recent))] {
		if value == value {
			return value
		}
	}
	return float32(math.NaN())
}

func (v *vitals) noteValue(value, previous float64) {
	if wasMissing := v.filled == 0 || v.recent[0] != v.recent[0]; wasMissing {
		previous = float64(v.lastKnown())
		value = float64(float32(value))
	}
	v.remember(float32(value))
	v.hasNegatives = v.hasNegatives || value < 0
	v.hasLevels = v.hasLevels || value != 0 && value != 1
	if value == previous {
		v.repeats = min(v.repeats, math.MaxUint16-1) + 1
		return
	}
	const memory = 32
	run := float32(v.repeats) + 1
	v.restsAtZero = v.restsAtZero || previous == 0 && run >= shortestStuckRun
	v.usualRun = max(v.usualRun+(run-v.usualRun)/8, float32(v.repeats)/4)
	v.repeats = 0
	v.reversals /= 1 + run/memory
	if isRising := value > previous; isRising != v.isRising {
		v.isRising = isRising
		v.reversals += 1.0 / memory
	}
	if v.reversals < 1e-6 {
		v.reversals = 0
	}
}

const shortestStuckRun, longestStuckRun = 30, 95

// isStuck reports whether a noisy series has lost its noise. A switch, a counter and a coarse sensor seldom turn
// round, so they may keep a value for as long as they like.
func (s *row) isStuck() bool {
	const (
		noisyShare = 0.12 // Plain noise turns round at two readings in three, and a flickering last digit at fewer.
		usualRuns  = 20
	)
	if s.repeats < shortestStuckRun-1 {
		return false
	}
	isAtRest := s.restsAtZero && !s.hasNegatives && s.lastKnown() == 0
	kind := s.Rule.Model.Spec().Kind
	isExact := !s.hasLevels || kind == auto.State || kind == auto.Counter
	enough := min(usualRuns*s.usualRun, longestStuckRun)
	return s.reversals >= noisyShare && float32(s.repeats)+1 >= enough && !isAtRest && !isExact
}

// FlagNames are the reasons for which a series needs attention, gravest first.
var FlagNames = [...]string{
	"alert", record.Silent, record.Stuck, record.Outliers, record.Member, "reset", "clock", record.Mixed,
}

// flags says which of FlagNames hold at the time now.
func (s *row) flags(now int64) [len(FlagNames)]bool {
	hasAlert := slices.ContainsFunc(s.alerts(), func(a alertState) bool { return a.isFiring })
	wasReset := s.resetAt != 0 && !s.isResetUsual && float64(now-s.resetAt)/1e9 < max(600, 10*float64(s.pace))
	return [...]bool{
		hasAlert, s.firing.has(silent), s.firing.has(stuck), s.firing.has(outliers), s.firing.has(memberAside),
		wasReset, s.clockOff, s.firing.has(mixed),
	}
}
