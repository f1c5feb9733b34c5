package fleet

import (
	"math"
	"slices"
	"strings"
	"time"

	"fleetfilter/internal/record"
)

// A series' silence counts only while the pipeline is listening. Ticks show when that is: a gap in them is an outage.

const (
	// longestTickGap allows for one tick that is lost.
	longestTickGap = int64(5 * record.TickPeriod / 2)
	// shortestSilence is also the time that devices get to connect again after an outage.
	shortestSilence = 10 * time.Second
	// missedPauses is how many of its usual pauses make a series silent. Fewer could be lost messages.
	missedPauses = 3
	// eventsPerTick bounds the series that one tick announces in the whole pipeline. The others wait for the next.
	eventsPerTick = 40_000
)

// The values of Fleet.silentAt that are no time.
const (
	outdated = 0 // The series has changed, so the next tick works its time out again.
	never    = math.MaxUint32
)

// Hearing is what the ticks have shown, in broker times.
type Hearing struct {
	LastTick int64 `json:"tick"`
	Listened int64 `json:"listened"` // for how long the pipeline has listened in all, up to that tick
	Resumed  int64 `json:"resumed"`  // when it last began to
	IsCutOff bool  `json:"cut_off,omitempty"`
}

// listenedBy returns for how long the pipeline has listened up to a time.
func (h *Hearing) listenedBy(now int64) int64 {
	if h.LastTick == 0 || h.IsCutOff {
		return h.Listened
	}
	return h.Listened + min(now-h.LastTick, longestTickGap)
}

func (h *Hearing) take(now int64, isCutOff bool) {
	if isCutOff || h.IsCutOff || now-h.LastTick > longestTickGap {
		h.Resumed = now
	}
	h.Listened = h.listenedBy(now)
	h.LastTick = now
	h.IsCutOff = isCutOff
}

// tick announces the series that have fallen silent, and the endings that wait.
func (f *Fleet) tick(isCutOff bool) {
	hearing := &f.clock.Hearing
	hearing.take(f.clock.Now, isCutOff)
	most := eventsPerTick / max(f.Partitions, 1)
	f.announceSomeEndings(most)
	if f.clock.Now-hearing.Resumed < int64(shortestSilence) {
		return
	}
	now := uint32(hearing.Listened / 1e9)
	var due []*row
	for slot, at := range f.silentAt {
		if at == outdated {
			at = f.silenceOf(f.all[slot])
			f.silentAt[slot] = at
		}
		if at <= now {
			due = append(due, f.all[slot])
		}
	}
	// The order of the slots depends on when the fleet was loaded, so the names decide.
	slices.SortFunc(due, func(a, b *row) int { return strings.Compare(a.key, b.key) })
	for _, s := range due[:min(len(due), most)] {
		f.willChange(s)
		f.set(s, silent, true, f.standing(s))
	}
}

// hear takes note that a series has had a reading, whatever became of that.
func (f *Fleet) hear(s *row, r *record.Result) {
	s.heard = uint32(f.clock.Hearing.listenedBy(f.clock.Now) / 1e9)
	if s.firing.has(silent) {
		// Both ends of a silence are in the broker's time, since a device's clock says nothing about it.
		f.set(s, silent, false, &record.Result{TS: f.clock.Now, Value: r.Value, Estimate: r.Estimate})
	}
}

// silenceOf returns the second of listening at which a series will be silent. It depends only on what a checkpoint
// holds, so that a fleet which was loaded finds the same second as one that has run all along.
func (f *Fleet) silenceOf(s *row) uint32 {
	p := f.profileOf(s)
	usual := p.interval.Seconds()
	isFromBeforeEvents := s.watch == watch{}
	if usual == 0 && s.pace > 0 && (s.pauses >= leastPauses || isFromBeforeEvents) && !s.isReplayed {
		usual = max(float64(s.pace), s.Filter.Estimate().Interval)
	}
	hasHadOnlyInputs := s.Rule.Group != nil && s.LastTS == math.MinInt64
	if usual == 0 || hasHadOnlyInputs || s.firing.has(silent) || p.muted.has(silent) || !f.isWatching(s) {
		return never
	}
	wait := max(missedPauses*usual, shortestSilence.Seconds())
	return uint32(min(float64(s.heard)+1+math.Ceil(wait), never))
}
