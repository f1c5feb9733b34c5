package fleet

import (
	"math"
	"time"

	"fleetfilter/internal/record"
)

// vitals is what tells a sick sensor from a well one. No result depends on it.
type vitals struct {
	resetAt  int64       // broker time of the last reset
	recent   [16]float32 // the last values, newest first
	outliers float32     // their recent share of the readings
	usualRun float32     // how long one value usually repeats
	pace     float32     // the longest recent wait between messages, in seconds
	repeats  uint16
	filled   uint8 // entries of recent in use
	clockOff bool
}

// noteArrival takes the broker's times of the last message and of this one.
func (v *vitals) noteArrival(seen, now int64) {
	if now > seen {
		v.pace = max(0.95*v.pace, float32(now-seen)/1e9)
	}
}

func (v *vitals) observe(in *record.Reading, status record.Status, now int64) {
	allowed := float64(5*time.Minute) + 1e9*float64(v.pace) // A device may keep a reading until its next message.
	v.clockOff = in.Clock == record.UnsetClock || math.Abs(float64(in.TS)-float64(now)) > allowed
	value := float32(in.Value)
	v.outliers -= v.outliers / 64
	switch status {
	case record.Late, record.Duplicate:
		return
	case record.Missing:
		value = float32(math.NaN())
	case record.Outlier:
		v.outliers += 1.0 / 64
	case record.Reset:
		v.resetAt = now
		v.outliers = max(0, v.outliers-2.0/64) // The outliers just before a reset were the jump itself.
	}
	if v.outliers < 1e-6 {
		v.outliers = 0 // It would otherwise decay into denormal numbers, which are slow.
	}
	if v.filled > 0 && value == v.recent[0] {
		v.repeats = min(v.repeats, math.MaxUint16-1) + 1
	} else {
		v.usualRun = max(v.usualRun+(float32(v.repeats+1)-v.usualRun)/8, float32(v.repeats)/4)
		v.repeats = 0
	}
	copy(v.recent[1:], v.recent[:])
	v.recent[0] = value
	v.filled = min(v.filled+1, uint8(len(v.recent)))
}

// FlagNames are the reasons for which a series needs attention, gravest first.
var FlagNames = [...]string{"silent", "stuck", "outliers", "reset", "clock", "mixed"}

// flags says which of FlagNames hold at the time now.
func (s *series) flags(now int64) [len(FlagNames)]bool {
	usual := max(float64(s.pace), s.filter.Estimate().Interval)
	isSilent := usual > 0 && float64(now-s.seen)/1e9 > max(3*usual, 10)
	isStuck := s.rule.Group == nil && float32(s.repeats) >= max(30, 10*s.usualRun)
	hasOutliers := s.outliers > 0.025
	wasReset := s.resetAt != 0 && float64(now-s.resetAt)/1e9 < max(600, 10*usual)
	return [...]bool{isSilent, isStuck, hasOutliers, wasReset, s.clockOff, s.extras != nil && s.extras.devices.isMixed}
}
