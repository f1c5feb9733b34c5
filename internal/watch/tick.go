package watch

import (
	"math"

	"fleetfilter/internal/record"
)

// A series' silence counts only while the pipeline is listening. Ticks show when that is: a gap in them is an outage.

// longestTickGap allows for one tick that is lost.
const longestTickGap = int64(5 * record.TickPeriod / 2)

// Second counts the seconds for which the pipeline has listened.
type Second uint32

// Never is a second that does not come.
const Never Second = math.MaxUint32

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

// Tick takes a tick, and resolves what has ended for at most so many series. It returns the present second, and
// reports whether the pipeline has listened for long enough to wake the series that are due by then.
func (w *Watcher) Tick(isCutOff bool, mostEndings int) (now Second, mayWake bool) {
	h := &w.Hearing
	if isCutOff || h.IsCutOff || w.Now-h.LastTick > longestTickGap {
		h.Resumed = w.Now
	}
	h.Listened = h.listenedBy(w.Now)
	h.LastTick = w.Now
	h.IsCutOff = isCutOff
	w.announceSomeEndings(mostEndings)
	return Second(h.Listened / 1e9), w.Now-h.Resumed >= int64(shortestSilence)
}

// DueAt returns the second, never 0, at which a series is to be woken unless it changes before. Interval is the usual
// seconds between the times of its readings. The answer depends only on what a checkpoint holds, so that a series
// which was loaded has the same as one that has run all along.
func (s *Series) DueAt(interval float64) Second {
	if s.Profile.IsOff {
		return Never
	}
	return min(s.silentAt(interval), s.alertsDueAt(), s.backlogEndsAt())
}

// secondAfter returns the first second by which the pipeline has surely listened for so long since the last reading.
func (s *Series) secondAfter(wait float64) Second {
	return Second(min(float64(s.heard)+1+math.Ceil(max(wait, 0)), float64(Never)))
}

// Wake finds the events of a series that is due. Interval is as for DueAt.
func (w *Watcher) Wake(s *Series, now Second, interval float64, last *Standing) {
	if s.backlogEndsAt() <= now {
		w.endBacklog(s)
	}
	if s.alertsDueAt() <= now {
		w.wakeAlerts(s, now, last)
	}
	if s.silentAt(interval) <= now {
		w.set(s, silent, true, &record.Result{TS: w.Now, Value: last.Value, Estimate: last.Estimate})
	}
}
