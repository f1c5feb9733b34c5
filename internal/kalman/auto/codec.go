package auto

import "fleetfilter/internal/binio"

// The order of the fields in this file is a stored format, and so is the order of the models. A new field
// goes through Since, and the filter must work while it is zero.

// Transfer writes the filter to c, or reads it from c, to the bit.
func (f *Filter) Transfer(c *binio.Codec) {
	if c.Reading {
		*f = Filter{} // Some parts are stored only if they are there, and must not stay from before.
	}
	c.Uint16(&f.applied)
	if f.applied == 0 {
		return
	}
	c.Float64(&f.estimate, &f.variance, &f.last, &f.appliedAt, &f.seenAt, &f.bankAt, &f.interval)
	c.Uint16(&f.count)
	c.Float32(&f.unrest, &f.crowd)
	f.steps.transfer(c)
	f.doubt.transfer(c)
	f.habits.transfer(c)
	f.echo.transfer(c)
	f.bank.transfer(c)
	if transferPresence(c, &f.history) {
		f.history.transfer(c)
	}
	if transferPresence(c, &f.cycle) {
		c.Floats32(f.cycle.knots[:])
		c.Float64(&f.cycle.mean, &f.cycle.days)
	}
	c = c.Since(3)
	c.Float64(&f.reach.low, &f.reach.high)
	c.Float32(&f.lastChange, &f.polling.usualRun, &f.polling.onBeat, &f.dips.calm, &f.dips.lastSize)
	c.Uint8(&f.reach.settled, &f.habits.run)
	c.Int8(&f.dips.balance)
	c.Bool(&f.reach.isKnown)
	c.Uint8(&f.dips.turns)
}

// transferPresence transfers whether an optional part is there, and makes the part if one is to be read.
func transferPresence[T any](c *binio.Codec, part **T) bool {
	isThere := *part != nil
	c.Bool(&isThere)
	if isThere && *part == nil {
		*part = new(T)
	}
	return isThere
}

func (s *steps) transfer(c *binio.Codec) {
	c.Float64(&s.unit, &s.resolution)
	c.Float32(&s.typical, &s.largest, &s.peak)
	c.Uint8(&s.count, &s.calm)
}

func (d *doubt) transfer(c *binio.Codec) {
	c.Uint8(&d.readings)
	if d.isOpen() {
		c.Float64(&d.level)
		c.Float32(&d.odds)
		c.Bool(&d.isCode, &d.isSteady, &d.isBelieved)
	}
}

func (h *habits) transfer(c *binio.Codec) {
	c.Float32(&h.credit, &h.repeats, &h.novelties, &h.offBeats, &h.lastGap)
	for i := range h.recent {
		c.Uint16(&h.recent[i])
	}
	c.Uint16(&h.rises)
	c.Uint8(&h.readings)
	c.Int8(&h.direction)
	c.Bool(&h.hasFallen)
}

func (ec *echo) transfer(c *binio.Codec) {
	c.Floats32(ec.errors[:])
	c.Floats32(ec.gains[:])
	c.Float32(&ec.power, &ec.echoEcho, &ec.echoPull, &ec.pullPull, &ec.echoLeft, &ec.pullLeft)
}

func (b *bank) transfer(c *binio.Codec) {
	for i := range b.levels {
		m := &b.levels[i]
		c.Float32(&m.x, &m.p, &m.r, &m.weight, &m.usual)
		if models[i].hasExtra() {
			c.Float32(&b.extras[models[i].extraPlace])
		}
	}
	for i := range b.seconds {
		m := &b.seconds[i]
		c.Float32(&m.v, &m.pxv, &m.pvv)
	}
}

func (h *history) transfer(c *binio.Codec) {
	for i := range h.jumps {
		h.jumps[i].transfer(c)
		h.spikes[i].transfer(c)
	}
	c.Uint8(&h.steadyRun, &h.numCodes)
	h.numCodes = min(h.numCodes, uint8(len(h.codes))) // Damaged bytes must not lead past the array's end.
	for i := range h.numCodes {
		c.Float64(&h.codes[i])
		c.Uint8(&h.codeRuns[i])
	}
}

func (e *event) transfer(c *binio.Codec) {
	c.Float64(&e.to)
	c.Float32(&e.size)
	c.Uint16(&e.age)
	c.Uint8(&e.precision)
	c.Bool(&e.isLong)
}
