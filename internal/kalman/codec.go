package kalman

import "fleetfilter/internal/binio"

// The order of the fields in this file is a stored format. To change one, give its family a new tag.

func (f *fixedFilter) Transfer(c *binio.Codec) { f.transfer(c, false) }

// transfer also writes or reads whether the bank of the first release's auto follows, and returns that.
func (s *scalarState) transfer(c *binio.Codec, hasBank bool) bool {
	c.Float64(&s.x, &s.p, &s.Interval)
	c.Uint16(&s.Count)
	c.Int8(&s.gate.run, &s.gate.trust, &s.gate.believed)
	b := s.belief()
	c.Bool(&b.sloped, &hasBank)
	if b.sloped {
		c.Float64(&b.v, &b.pxv, &b.pvv)
	}
	s.believe(b)
	return hasBank
}

// ReadUntagged reads a filter as version 1 of the checkpoints has it.
// It returns nil if another kind of model stored it, as one from before a change of rules may have.
func ReadUntagged(c *binio.Codec, model Model) Filter {
	var state scalarState
	var bank firstBank
	hasBank := state.transfer(c, false)
	if hasBank {
		bank.transfer(c)
	}
	switch m := model.(type) {
	case *autoModel:
		if hasBank == state.started() {
			return bank.convert(m, &state)
		}
	case *fixedModel:
		if !hasBank {
			return &fixedFilter{model: m, scalarState: state}
		}
	}
	return nil
}
