package watch

import "fleetfilter/internal/binio"

// A series' entry in a checkpoint has these parts at several places. Each method writes its part, or reads it.
// A field is known only by its place, so none can be added to a part that a release has stored. See fleet/entry.go.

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

// TransferHabits transfers what format version 2 added for events.
func (s *Series) TransferHabits(c *binio.Codec) {
	c.Uint32(&s.heard)
	c.Float32(&s.lastPause, &s.evenness, &s.reversals)
	c.Uint8(&s.pauses, (*uint8)(&s.firing))
	c.Bool(&s.isRising, &s.hasNegatives, &s.hasLevels, &s.restsAtZero, &s.isResetUsual, &s.isReplayed)
}

// HasAlerts reports whether the series is beyond any limit.
func (s *Series) HasAlerts() bool { return len(s.alerts()) > 0 }

// TransferAlerts transfers the limits that the series is beyond.
func (s *Series) TransferAlerts(c *binio.Codec) {
	count := uint16(len(s.alerts()))
	c.Uint16(&count)
	if c.Reading && count > 0 {
		s.needRare().alerts = make([]alertState, min(int(count), len(c.Buf)))
	}
	for i := range s.alerts() {
		a := &s.rare.alerts[i]
		c.String(&a.name)
		c.Int64(&a.since)
		c.Bool(&a.isAbove, &a.isFiring)
	}
}

// TransferAside transfers the members that a fusion has set aside.
func (s *Series) TransferAside(c *binio.Codec) {
	aside := s.aside()
	c.String(&aside)
	if aside != "" {
		s.needRare().aside = aside
	}
}
