package series

import "fleetfilter/internal/binio"

// A series' Track is stored among other things, so its owner transfers that. This file has the rest.

// HasRare reports whether TransferRare has anything to write but zeros.
func (s *Series) HasRare() bool { return s.rare != nil }

// TransferRare writes what the series remembers of readings that were late or had no time, or reads it.
func (s *Series) TransferRare(c *binio.Codec) {
	var r rare
	if s.rare != nil {
		r = *s.rare
	}
	hasLate := r.late != nil
	c.Int64(&r.deviceTS)
	c.Bool(&r.isRedated, &r.needsReset, &hasLate)
	if hasLate && c.Reading {
		r.late = &lateRun{Track: newTrack(s.Rule)}
	}
	if hasLate {
		r.late.transfer(c)
	}
	newer := c.Since(3)
	newer.Int64(&r.still.firstReceived, &r.still.lastReceived)
	newer.Uint8(&r.still.messages)
	newer.Bool(&r.still.isStill, &r.isRescaled)
	if s.rare != nil || r != (rare{}) {
		*s.needRare() = r
	}
}

func (run *lateRun) transfer(c *binio.Codec) {
	run.Filter.Transfer(c)
	c.Int64(&run.AppliedTS, &run.LastTS)
	run.transferTimes(c)
	c.Float64(&run.LastValue)
	run.transferCounts(c)
}

// Transfer writes the cadence of a group's run, or reads it.
func (c *Cadence) Transfer(codec *binio.Codec) {
	c.transferTimes(codec)
	c.transferCounts(codec)
}

func (c *Cadence) transferTimes(codec *binio.Codec) {
	codec.Int64(&c.firstTS, &c.firstReceived, &c.previousTS, &c.ofMessageTS)
}

func (c *Cadence) transferCounts(codec *binio.Codec) { codec.Uint8(&c.pause, &c.messages) }
