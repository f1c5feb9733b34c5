package kalman

import "fleetfilter/internal/binio"

// The order of the fields in this file is a stored format. To change one, give its family a new tag.

func (f *fixedFilter) Transfer(c *binio.Codec) { f.transfer(c, false) }

func (f *autoFilter) Transfer(c *binio.Codec) {
	if f.transfer(c, f.started()) {
		f.bank.transfer(c)
	}
}

// transfer also writes or reads whether a bank follows, and returns that.
func (s *scalarState) transfer(c *binio.Codec, hasBank bool) bool {
	c.Float64(&s.x, &s.p, &s.Interval)
	c.Uint16(&s.Count)
	c.Int8(&s.gate.run, &s.gate.trust, &s.gate.believed)
	c.Bool(&s.sloped, &hasBank)
	if s.sloped {
		c.Float64(&s.v, &s.pxv, &s.pvv)
	}
	return hasBank
}

func (b *bank) transfer(c *binio.Codec) {
	for i := range members {
		c.Float64(&b.x[i], &b.sse[i])
		c.Float32(&b.p[i])
	}
	for j := range numSlopes {
		c.Float64(&b.v[j])
		c.Float32(&b.pxv[j], &b.pvv[j])
	}
	c.Float64(&b.last, &b.quantum, &b.peak)
	c.Float32(&b.n, &b.burst, &b.flagged)
	c.Uint8(&b.calm)
}

// ReadUntagged reads a filter from a checkpoint of version 1, which has no tags.
// It returns nil if another kind of model stored it, as one from before a change of rules may have.
func ReadUntagged(c *binio.Codec, model Model) Filter {
	var state scalarState
	var stored bank
	hasBank := state.transfer(c, false)
	if hasBank {
		stored.transfer(c)
	}
	switch m := model.(type) {
	case *autoModel:
		if hasBank == state.started() {
			return &autoFilter{model: m, scalarState: state, bank: stored}
		}
	case *fixedModel:
		if !hasBank {
			return &fixedFilter{model: m, scalarState: state}
		}
	}
	return nil
}
