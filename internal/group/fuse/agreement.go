package fuse

import "fleetfilter/internal/binio"

// agreement is the level that members last settled among themselves. The estimate follows a member that
// is left alone, wherever that goes, so it cannot decide between that member and one that comes back.
type agreement struct {
	level   float64
	age     float64 // seconds since then, or since a later jump, which no earlier reading can bear out
	isKnown bool
}

func (a *agreement) transfer(c *binio.Codec) {
	c.Float64(&a.level, &a.age)
	c.Bool(&a.isKnown)
}

func (a *agreement) levelOr(otherwise float64) float64 {
	if !a.isKnown {
		return otherwise
	}
	return a.level
}

// noteAgreement takes the mean of a vote as settled, if two members have had their say since the last agreement.
func (f *filter) noteAgreement(mean float64) {
	witnesses := 0
	for i := range f.members {
		if m := &f.members[i]; m.isAble() && (m.isPresent || m.age < f.agreement.age) {
			witnesses++
		}
	}
	if witnesses >= 2 {
		f.agreement = agreement{level: mean, isKnown: true}
	}
}
