package fuse

import (
	"math"

	"fleetfilter/internal/kalman/auto"
)

// learn updates the offsets and the noise of the members in an observation. Mean is their average, with its variance.
//
// Members that report together are compared with each other, so that no lag of the level passes for their noise.
func (f *filter) learn(b *ballot, mean, variance float64, ahead, after *auto.Result) {
	if b.voters+b.barred < 2 {
		return // There is nothing to compare with.
	}
	var present [2]*member
	count := 0
	for i := range f.members {
		if m := &f.members[i]; m.isPresent && m.isAble() {
			present[count%2] = m
			count++
		}
	}
	switch {
	case count == 1 && after.Verdict == auto.Applied:
		mean = after.Estimate
		variance = min(after.Variance, variance)
		if math.IsNaN(variance) {
			return
		}
	case count == 1:
		return
	case f.Trusted >= 0 && f.members[f.Trusted].counts():
		f.learnFromTheTrusted()
		return
	case count == 2 && !math.IsNaN(ahead.Estimate):
		learnFromEachOther(present[0], present[1], mean, ahead.Estimate)
		return
	}
	for i := range f.members {
		if m := &f.members[i]; m.isPresent && m.isAble() && !m.isRepeating() {
			e := m.corrected() - mean
			m.learn(e, e*e+variance)
		}
	}
}

// learnFromTheTrusted blames the others for all that lasts of their differences from the trusted
// member. That one gets half the blame for the part which changes from each reading to the next.
func (f *filter) learnFromTheTrusted() {
	trusted := &f.members[f.Trusted]
	var squares, count float64
	for i := range f.members {
		if m := &f.members[i]; m.isPresent && m.isAble() && !m.isRepeating() && m != trusted {
			e := m.corrected() - trusted.corrected()
			change := e - m.lastError
			m.lastError = e
			m.learn(e, e*e)
			if m.misses == 0 {
				squares += change * change / 2
				count++
			}
		}
	}
	if count > 0 {
		trusted.learn(0, squares/count/2)
	}
}

// meetNewMembers compares those that are not yet known with the level.
func (f *filter) meetNewMembers(level float64) {
	var loudest float64
	hasMet := false
	for i := range f.members {
		m := &f.members[i]
		if m.isPresent && !m.isKnown() {
			m.meet(m.value - level)
			hasMet = true
		}
		if m.isKnown() {
			loudest = max(loudest, m.noise)
		}
	}
	// One that has been the median so far seems to have no noise, and would get all the weight for good.
	for i := range f.members {
		if m := &f.members[i]; hasMet && m.compared == firstReadings {
			m.noise = max(m.noise, loudest/4)
		}
	}
}

// learnFromEachOther shares out the disagreement of two members, by how far each is from the prediction.
func learnFromEachOther(a, b *member, mean, predicted float64) {
	if a.isRepeating() || b.isRepeating() {
		return
	}
	square := func(v float64) float64 { return v * v }
	apart := square(a.corrected() - b.corrected())
	ofA, ofB := square(a.corrected()-predicted), square(b.corrected()-predicted)
	share := 0.5
	if ofA+ofB > 0 {
		share = ofA / (ofA + ofB)
	}
	a.learn(a.corrected()-mean, apart*share)
	b.learn(b.corrected()-mean, apart*(1-share))
}
