package fuse

import (
	"math"
	"slices"

	"fleetfilter/internal/group"
)

// ballot is how the members stand at one observation.
type ballot struct {
	able, voters int     // members that are measuring, and those whose word counts now
	barred       int     // those that are measuring, but have lost their vote
	reference    float64 // the level that most of them are near
	spread       float64 // the variance that a difference from it has, besides that of the member itself
	usual        float64 // the median of the members' variances
	floor        float64 // No member's variance counts as less than this.
}

// canVote reports whether a member says something about the level now.
func (m *member) canVote() bool { return m.isAble() && !m.isBarred }

// isAble reports whether a member is measuring, be it rightly or wrongly.
func (m *member) isAble() bool { return m.isHeard() && !m.isStuck }

// isHeard reports whether a member has a recent reading that can be compared with the others'.
func (m *member) isHeard() bool { return m.isKnown() && m.isSeen() && !m.isSilent() }

// barTheOutvoted takes the vote from each member that was set aside, unless another agrees with it.
// Otherwise a failed member would take over as soon as the sound ones pause.
func (f *filter) barTheOutvoted() {
	for i := range f.members {
		m := &f.members[i]
		m.isBarred = m.isOutvoted && m.misses >= longMiss && f.isOpposed(m)
	}
}

// isOpposed reports whether the group knows other members, and none of them agrees with this one.
func (f *filter) isOpposed(m *member) bool {
	hasOthers := false
	for i := range f.members {
		other := &f.members[i]
		if other == m || !other.isKnown() {
			continue
		}
		if other.isStuck && !m.isRefuted {
			continue // It may have won only by standing still through a real jump.
		}
		hasOthers = true
		apart := m.corrected() - other.corrected()
		if other.isHeard() && apart*apart <= gateWidth*gateWidth*(m.variance()+other.variance()) {
			return false
		}
	}
	return hasOthers
}

// vote finds the level that the members agree on. Each has its last word: one that was in line with the
// estimate stands for the prediction. Between two that disagree, the one nearer to the last agreement wins.
func (f *filter) vote(predicted, variance float64, out *group.Step) (b ballot) {
	const (
		// A member that has disagreed so often, with no word from the others since, may have seen a real jump first.
		loneRun = 3
		// Members that share an error seem better than they are, so none counts for more than so many usual ones.
		mostWeight = 30
	)
	isAlone := slices.ContainsFunc(f.members, func(m member) bool {
		return m.isPresent && m.misses >= loneRun && !m.isOutvoted && m.canVote()
	})
	votes := out.Scratch(len(f.members))[:0]
	variances := out.Scratch(len(f.members))[:0]
	for i := range f.members {
		m := &f.members[i]
		switch {
		case !m.isAble():
			continue
		case m.isBarred:
			b.barred++
		case m.isPresent || m.misses > 0:
			votes = append(votes, m.corrected())
		case !isAlone && !math.IsNaN(predicted):
			votes = append(votes, predicted)
			b.spread = variance
		}
		variances = append(variances, m.variance())
	}
	if math.IsNaN(b.spread) {
		b.spread = math.Inf(1) // Nothing is known yet of how the level moves.
	}
	b.able = len(variances)
	b.voters = len(votes)
	if b.voters == 0 {
		return b
	}
	slices.Sort(votes)
	b.reference = votes[(b.voters-1)/2]
	agreed := f.agreement.levelOr(predicted)
	if upper := votes[b.voters/2]; math.Abs(upper-agreed) < math.Abs(b.reference-agreed) {
		b.reference = upper
	}
	b.usual = median(variances)
	b.floor = b.usual / mostWeight
	b.spread += b.usual
	if f.Trusted >= 0 {
		b.heed(&f.members[f.Trusted], predicted, variance)
	}
	return b
}

// heed lets the trusted member overrule the others, which may share an error, unless it is the one that has jumped.
func (b *ballot) heed(trusted *member, predicted, variance float64) {
	if !trusted.canVote() || trusted.misses > 0 || !trusted.isPresent {
		return
	}
	reach := gateWidth * math.Sqrt(variance+b.usual)
	hasJumped := math.Abs(trusted.corrected()-predicted) > reach && math.Abs(b.reference-predicted) <= reach
	if !hasJumped {
		b.reference = trusted.corrected()
	}
}

// gateWidth is the standard deviations by which a member may differ, or the level move.
const gateWidth = 5

func (b *ballot) agreesWith(m *member) bool {
	// After a jump the prediction is so vague that anything would agree with it. That must not clear a member.
	const vaguest = 10 // usual variances
	spread := b.spread
	if m.isOutvoted {
		spread = min(spread, vaguest*b.usual)
	}
	apart := m.corrected() - b.reference
	return apart*apart <= gateWidth*gateWidth*(m.variance()+spread)
}

// judge marks the members that disagree. It reports whether any in the observation agrees.
func (f *filter) judge(b *ballot) (isConfirmed bool) {
	isNews := false
	for i := range f.members {
		m := &f.members[i]
		switch {
		case !m.isHeard() || !m.isPresent && m.misses == 0:
		case b.agreesWith(m):
			m.misses = 0
			m.isOutvoted = false
			m.isRefuted = false
			m.isBarred = false
			isConfirmed = isConfirmed || m.isPresent && m.canVote()
			isNews = isNews || m.isPresent && m.canVote() && m.repeats == 0
		case m.isPresent:
			m.misses = min(m.misses, math.MaxUint8-1) + 1
		}
	}
	for i := range f.members {
		m := &f.members[i]
		m.isOutvoted = m.isOutvoted || isConfirmed && m.misses > 0
		m.isRefuted = m.isRefuted || isNews && m.misses > 0
	}
	return isConfirmed
}

// outvoteThoseLeftBehind follows a jump of the level. A member whose last reading was at the old level has been contradicted.
func (f *filter) outvoteThoseLeftBehind(b *ballot) {
	for i := range f.members {
		if m := &f.members[i]; b.voters > 1 && m.canVote() && !m.isPresent && !b.agreesWith(m) {
			m.misses = max(m.misses, 1)
			m.isOutvoted = true
		}
	}
}
