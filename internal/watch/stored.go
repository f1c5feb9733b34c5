package watch

import "fleetfilter/internal/binio"

// A series' entry in a checkpoint has these parts at several places. Each method writes its part, or reads it.
// A field is known only by its place, so a new one goes through Since, with the version of the next release.

// TransferTimes transfers the broker times.
func (s *Series) TransferTimes(c *binio.Codec) { c.Int64(&s.SeenAt, &s.resetAt) }

// TransferVitals transfers what every format has.
func (s *Series) TransferVitals(c *binio.Codec) {
	var lateCount uint8 // Only format version 1 used it.
	c.Float32(&s.outlierShare, &s.usualRun, &s.pace)
	c.Uint16(&s.repeats)
	c.Uint8(&lateCount, &s.filled)
	c.Bool(&s.isClockOff)
	for i := range s.remembered() {
		c.Float32(&s.recent[i])
	}
}

// TransferHabits transfers what only events need.
func (s *Series) TransferHabits(c *binio.Codec) {
	c.Uint32(&s.heard)
	c.Float32(&s.lastPause, &s.evenness, &s.reversals)
	c.Uint8(&s.pauses, (*uint8)(&s.firing))
	c.Bool(&s.isRising, &s.hasNegatives, &s.hasLevels, &s.restsAtZero, &s.isResetUsual, &s.isReplayed)
	c = c.Since(3)
	c.Float32(&s.lag, &s.sleep, &s.awake, &s.usualAwake, &s.lastChange, &s.sameTimeFor)
	c.Uint8(&s.setAside, &s.narrowFor)
	c.Bool(&s.isOnBrokerTime, &s.isSleeper, &s.hasSkipped, &s.hasLag)
}

// HasAlerts reports whether TransferAlerts has anything to write but that there are none.
func (s *Series) HasAlerts() bool { return len(s.excursions()) > 0 || s.backlog() != nil }

// TransferAlerts transfers the excursions, live and late.
func (s *Series) TransferAlerts(c *binio.Codec) {
	if live := transferExcursions(c, s.excursions()); len(live) > 0 {
		s.needRare().live.excursions = live
	}
	c = c.Since(3)
	hasBacklog := s.backlog() != nil
	c.Bool(&hasBacklog)
	if !hasBacklog {
		return
	}
	if c.Reading {
		s.needRare().backlog = newBacklog()
	}
	b := s.rare.backlog
	b.excursions = transferExcursions(c, b.excursions)
	c.Int64(&b.last.TS)
	c.Float64(&b.last.Value, &b.last.Estimate)
	c.Uint8(&b.pause, &b.patience)
	c.Bool(&b.isFalling)
}

func transferExcursions(c *binio.Codec, list []excursion) []excursion {
	count := uint16(len(list))
	c.Uint16(&count)
	if c.Reading {
		list = make([]excursion, min(int(count), len(c.Buf)))
	}
	for i := range list {
		list[i].transfer(c)
	}
	return list
}

func (e *excursion) transfer(c *binio.Codec) {
	c.String(&e.name)
	c.Int64(&e.since)
	c.Bool(&e.isAbove, &e.isFiring)
	c = c.Since(3)
	c.Uint8((*uint8)(&e.estimate), &e.streak.length)
	c.Bool(&e.isClearing, &e.streak.isAbove)
	c.Int64(&e.backSince, &e.streak.firstTS, &e.streak.lastTS, &e.streak.countsAt)
	c.String((*string)(&e.labels))
}

// TransferMembers transfers what is known of the members of a fusion.
func (s *Series) TransferMembers(c *binio.Codec) {
	var r rare
	if s.rare != nil {
		r = *s.rare
	}
	c.String(&r.aside)
	c.Since(3).Strings(&r.asideNames)
	c.Since(3).Strings(&r.drifting)
	if s.rare != nil || r.aside != "" || len(r.drifting) > 0 {
		*s.needRare() = r
	}
}
