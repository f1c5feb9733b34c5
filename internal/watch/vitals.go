package watch

import (
	"math"
	"slices"
	"time"

	"fleetfilter/internal/record"
)

// vitals is what tells a sick sensor from a well one. Events depend on it, but no result does.
type vitals struct {
	resetAt      int64       // broker time of the last reset
	recent       [16]float32 // the last values, newest first
	outlierShare float32     // of the recent readings
	usualRun     float32     // how long one value usually repeats
	pace         float32     // the longest recent wait between messages, in seconds
	repeats      uint16
	filled       uint8 // the places of recent that are in use
	isClockOff   bool
	habits
	signs
}

// habits is the vitals that only events need. It is zero in a pipeline that has none yet.
type habits struct {
	heard        uint32  // the second of listening at the last reading
	lastPause    float32 // between messages
	evenness     float32 // the recent share of pauses that were like the one before
	reversals    float32 // the share of readings that turned round, before the present run of equal ones
	pauses       uint8   // seen so far, up to leastPauses
	firing       Kinds
	isRising     bool
	hasNegatives bool // It has had a value below 0, at any time.
	hasLevels    bool // It has had a value other than 0 and 1.
	restsAtZero  bool // A long run of zeros has ended, as when a machine was off.
	isResetUsual bool
	isReplayed   bool // The last reading came from a file.
}

// signs is the vitals that format version 3 added.
type signs struct {
	rhythm
	lastChange     float32 // It and narrowFor find a flicker. A struct of their own would cost each series 32 bytes more.
	lag            float32 // the longest recent seconds from a reading's time to its arrival
	sameTimeFor    float32 // the seconds for which readings have come under one time
	narrowFor      uint8   // readings since the noise last spanned more than two values
	setAside       uint8   // readings in a row, up to overruledRun
	hasLag         bool
	isOnBrokerTime bool // The times of its excursions are the broker's.
}

func (w *Watcher) noteVitals(s *Series, in *Reading, status record.Status) {
	s.isReplayed = in.IsReplayed
	if w.Now > s.SeenAt && in.Clock != record.DeathClock {
		listened := w.Hearing.listenedBy(w.Now) - int64(s.heard)*1e9
		s.notePause(float32(w.Now-s.SeenAt)/1e9, listened < (w.Now-s.SeenAt)/2)
	}
	s.SeenAt = w.Now
	allowed := float64(5*time.Minute) + 1e9*float64(s.pace) // A device may keep a reading until its next message.
	isFar := math.Abs(float64(in.TS)-float64(w.Now)) > allowed
	s.isClockOff = in.Clock == record.UnsetClock || in.IsStill || isFar && !s.isReplayed
	switch status {
	case record.Late, record.Duplicate:
	case record.Missing:
		s.remember(float32(math.NaN()))
	default:
		s.noteOutlierShare(status)
		s.noteSetAside(status)
		s.noteReset(status, w.Now)
		s.noteValue(in.Value, in.Previous)
	}
	if s.Profile.IsOff {
		s.habits = habits{}
		s.signs = signs{}
	}
}

func (v *vitals) noteReset(status record.Status, now int64) {
	const usualWithin = 7 * 24 * time.Hour
	if status == record.Reset {
		v.isResetUsual = v.isReplayed || v.resetAt != 0 && now-v.resetAt < int64(usualWithin)
		v.resetAt = now
	}
}

func (v *vitals) noteValue(value, previous float64) {
	if v.filled == 0 || math.IsNaN(float64(v.recent[0])) {
		// The reading before was missing. The one before that is known only to a float32's precision.
		previous = float64(v.lastKnown())
		value = float64(float32(value))
	}
	v.remember(float32(value))
	v.noteRun(value, previous)
}

func (v *vitals) remember(value float32) {
	copy(v.recent[1:], v.recent[:])
	v.recent[0] = value
	v.filled = min(v.filled+1, uint8(len(v.recent)))
}

func (v *vitals) remembered() []float32 { return v.recent[:min(int(v.filled), len(v.recent))] }

// lastKnown returns the last value that was not missing, or NaN.
func (v *vitals) lastKnown() float32 {
	for _, value := range v.remembered() {
		if !math.IsNaN(float64(value)) {
			return value
		}
	}
	return float32(math.NaN())
}

// Recent returns the last few values, oldest first. A missing one is NaN.
func (v *vitals) Recent() (values []record.Number) {
	for _, value := range slices.Backward(v.remembered()) {
		values = append(values, record.Number(value))
	}
	return values
}

// IsReplayed reports whether the last reading came from a file.
func (v *vitals) IsReplayed() bool { return v.isReplayed }

// withoutDust keeps a share from decaying into denormal numbers, which are slow.
func withoutDust(share float32) float32 {
	if share < 1e-6 {
		return 0
	}
	return share
}
