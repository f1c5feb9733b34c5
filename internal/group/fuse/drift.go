package fuse

import (
	"math"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
)

// drift compares what a member has lately read above the level with what it used to. The member's own
// offset will not do for that: it follows a slow drift, and stands still once a quick one has set the member aside.
type drift struct {
	recent, usual float64 // offsets from the level
	scatter       float64 // the variance of a reading about the recent offset
	wander        float64 // the variance of the recent offset about the usual one
	usualLevel    float64 // the level at which the usual offset was learned
	readings      uint16  // It stops at the longest memory.
	isDrifting    bool
}

func (d *drift) transfer(c *binio.Codec) {
	c.Float64(&d.recent, &d.usual, &d.scatter, &d.wander, &d.usualLevel)
	c.Uint16(&d.readings)
	c.Bool(&d.isDrifting)
}

const (
	// The readings over which the recent and the usual offset are averaged.
	recentOffsetMemory = 50
	usualOffsetMemory  = 20_000
	// readingsToJudge is how many readings it takes to know a member's wander.
	readingsToJudge = 400
)

// watchDrift takes the present readings, of which level is the estimate.
func (f *filter) watchDrift(level float64, out *group.Step) {
	shared := f.sharedMove(out)
	for i := range f.members {
		if m := &f.members[i]; m.isPresent && m.isAble() {
			m.drift.take(m, level, shared)
		}
	}
	if len(f.members) == 2 && f.Trusted < 0 {
		f.blameBoth()
	}
}

// sharedMove returns how far the sound members' offsets have all moved, as they do when another drags the level along.
func (f *filter) sharedMove(out *group.Step) float64 {
	if f.Trusted >= 0 && f.members[f.Trusted].drift.readings > 0 {
		return f.members[f.Trusted].drift.move()
	}
	all := out.Scratch(len(f.members))[:0]
	sound := out.Scratch(len(f.members))[:0]
	for i := range f.members {
		d := &f.members[i].drift
		if d.readings < recentOffsetMemory {
			continue
		}
		all = append(all, d.move())
		if !d.isDrifting {
			sound = append(sound, d.move())
		}
	}
	switch {
	case len(sound) > 1:
		return median(sound)
	case len(all) > 0:
		return median(all)
	}
	return 0
}

// blameBoth is for a pair, of which nobody can say which has left the other.
func (f *filter) blameBoth() {
	a, b := &f.members[0].drift, &f.members[1].drift
	isDrifting := a.isDrifting || b.isDrifting
	a.isDrifting = isDrifting
	b.isDrifting = isDrifting
}

func (d *drift) move() float64 { return d.recent - d.usual }

// take learns from a member's reading, and judges its move beyond the shared one.
func (d *drift) take(m *member, level, shared float64) {
	if !d.follow(m, level) {
		return
	}
	if d.readings < recentOffsetMemory {
		d.readings++
		d.usual = d.recent - shared
		d.usualLevel = level
		return
	}
	move := d.move() - shared
	if d.readings >= readingsToJudge {
		d.judge(math.Abs(move), level)
		if d.isDrifting || math.Abs(move) > d.limit()/4 {
			return // The start of a drift must not become the member's usual wander.
		}
	}
	d.readings = min(d.readings+1, usualOffsetMemory)
	share := 1 / float64(d.readings)
	d.usual += share * move
	d.wander += share * (move*move - d.wander)
	d.usualLevel += share * (level - d.usualLevel)
}

// follow moves the recent offset towards a reading. It reports false for a spike or a jump, which is no drift.
func (d *drift) follow(m *member, level float64) bool {
	if d.readings == 0 {
		d.recent = m.offset
		d.scatter = m.variance()
	}
	e := m.value - level - d.recent
	if m.misses > 0 && e*e > gateWidth*gateWidth*max(d.scatter, m.variance()) {
		return false
	}
	count := float64(d.readings) + firstReadings
	d.recent += e / min(count, recentOffsetMemory)
	d.scatter += (e*e - d.scatter) / min(count, usualOffsetMemory)
	// A coarse sensor that rests on one value is off by up to its resolution, for as long as it rests.
	d.scatter = max(d.scatter, m.resolution*m.resolution/4)
	return true
}

// limit returns the move that is well beyond the usual wander. One that the noise hides does no harm either.
func (d *drift) limit() float64 {
	const wanders, scatters = 7, 2.5 // standard deviations
	return math.Sqrt(wanders*wanders*d.wander + scatters*scatters*d.scatter)
}

// judge ends a drift only when most of it is undone, so that a member near the limit does not come and go.
func (d *drift) judge(move, level float64) {
	// Sound sensors differ in their gain by up to this share, so their offsets move when the level does.
	const gainError = 0.05
	if d.isDrifting {
		d.isDrifting = move > d.limit()/3
		return
	}
	d.isDrifting = move > d.limit()+gainError*math.Abs(level-d.usualLevel)
}
