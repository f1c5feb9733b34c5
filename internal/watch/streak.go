package watch

import "time"

// streak is readings in a row that lie clearly beyond one limit. One such reading may be a spike. A few, or a few
// minutes of them, overrule the estimate, whatever the filter has made of them.
type streak struct {
	length          uint8 // 0 if there is no streak; it stops at overrulingLength
	isAbove         bool
	firstTS, lastTS int64
	countsAt        int64 // the time from which it overrules, unless a reading ends it before
}

const (
	overrulingLength = 3
	// overrulingWait is the time between two readings that no single glitch spans.
	overrulingWait = 5 * time.Minute
)

func (s *streak) countsBy(ts int64) bool { return s.length > 0 && s.countsAt <= ts }

// extend takes a reading that is clearly beyond a limit.
func (s *streak) extend(r *sample, isAbove bool) {
	if s.length == 0 || isAbove != s.isAbove || r.TS < s.lastTS {
		*s = streak{isAbove: isAbove, firstTS: r.TS, lastTS: r.TS, countsAt: never}
	}
	s.length = min(s.length+1, overrulingLength)
	if s.length == overrulingLength || after(s.lastTS, overrulingWait) <= r.TS {
		s.countsAt = min(s.countsAt, r.TS)
	}
	s.lastTS = r.TS
	s.awaitSilence(r.TS, r.usualWait)
}

// awaitSilence lets the streak count if nothing comes after a time, as from a device that reports only on change.
func (s *streak) awaitSilence(ts, usualWait int64) {
	if s.length > 0 && s.countsAt > ts && usualWait > 0 {
		s.countsAt = after(ts, time.Duration(missedPauses*usualWait))
	}
}
