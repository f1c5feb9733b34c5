package consumer

import (
	"slices"
	"time"
)

// run is the last stretch of the output stream that holds nothing but this stage's commits. The zero value is none.
//
// It is what makes a fast batch safe. Such a batch stores records before its markers' fences are checked, so the
// stage must know beforehand that nobody has claimed their partitions. If a partition's last marker lies in the run,
// no claim came between that marker and the run's end. The batch then expects that the stream still ends there.
// To hold all partitions is not enough: a stale owner believes that too, and may have committed one that it still has.
type run struct {
	first, last uint64
	pausedUntil time.Time
}

// extend takes note of a commit that has ended.
func (r *run) extend(b *batch) {
	if b.hasFailedFast {
		// Somebody else writes to the stream, or the server is in trouble, and each failure costs a search for the tear.
		const pause = 5 * time.Second
		r.pausedUntil = time.Now().Add(pause)
	}
	if b.first != r.last+1 || r.last == 0 {
		r.first = b.first
	}
	r.last = b.last
}

// end forgets the run, because something else has been written to the stream.
func (r *run) end() { r.first, r.last = 0, 0 }

// allowsFast reports whether a batch may be sent as a fast one, directly after the run.
func (r *run) allowsFast(b *batch) bool {
	isOutside := func(m share) bool { return m.fence < r.first || m.fence > r.last }
	return r.last != 0 && !slices.ContainsFunc(b.shares, isOutside) && !time.Now().Before(r.pausedUntil)
}
