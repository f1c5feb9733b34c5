package kalman

import "fleetfilter/internal/binio"

// Transfer writes the filter to c, or reads it from c, to the bit. The order of
// the fields is a stored format.
func (f *Filter) Transfer(c *binio.Codec) {
	c.Float64(&f.x, &f.p, &f.interval)
	c.Uint16(&f.count)
	c.Int8(&f.gate.run, &f.gate.trust, &f.gate.believed)
	hasBank := f.bank != nil
	c.Bool(&f.sloped, &hasBank)
	if f.sloped {
		c.Float64(&f.v, &f.pxv, &f.pvv)
	}
	if !hasBank {
		return
	}
	if f.bank == nil {
		f.bank = new(bank)
	}
	b := f.bank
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

// Suits reports whether a filter that was read can run under m.
func (f *Filter) Suits(m *Model) bool { return (f.bank != nil) == (m.Kind == Auto && f.Started()) }
