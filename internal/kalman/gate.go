package kalman

const (
	lastingRun  = 3 // readings beyond the gate on one side that make a jump
	longSilence = 8 // usual intervals after which a jump is believed at once
	usualJumps  = 3 // lasting jumps, net of spikes, after which the next is believed at once
	maxTrust    = 5
)

// gate tells spikes from jumps that last.
type gate struct {
	run      int8 // readings in a row beyond the gate, signed by their side
	trust    int8 // rises with each jump that lasted, and falls with each spike
	believed int8 // the side of the last reading, if it was a jump believed at once
}

// judge decides on a reading that is e from the prediction.
func (f *Filter) judge(beyond bool, e, dt float64) Verdict {
	g := &f.gate
	believed := g.believed
	g.believed = 0
	if !beyond {
		if g.run != 0 {
			g.credit(-1)
		} else if believed != 0 {
			g.credit(1)
		}
		g.run = 0
		return Applied
	}
	side := int8(1)
	if e < 0 {
		side = -1
	}
	switch {
	case believed == -side && dt <= 2*f.interval:
		g.credit(-2) // what was believed was a spike: go straight back
	case g.trust >= usualJumps || f.interval > 0 && dt > longSilence*f.interval:
		// A device that reports on change may never confirm its step.
		if g.believed = side; g.run != 0 || believed != 0 {
			g.credit(1)
		}
	case g.run*side < lastingRun-1:
		g.run = side * (max(g.run*side, 0) + 1)
		return Outlier
	default:
		g.credit(1)
	}
	g.run = 0
	return Reset
}

func (g *gate) credit(n int8) { g.trust = max(0, min(g.trust+n, maxTrust)) }
