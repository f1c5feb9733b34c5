package kalman

// DefaultGate is auto's gate, in standard deviations.
const DefaultGate = 5

const (
	lastingRun  = 3 // readings beyond the gate on one side that make a jump
	longSilence = 8 // usual intervals after which a jump is believed at once
	quickReturn = 2 // usual intervals within which a return shows that a jump was a spike
	usualJumps  = 3 // lasting jumps, less spikes, after which the next is believed at once
	maxTrust    = 5
)

// gate tells spikes from jumps that last, for the fixed models.
// It knows no model: it is told whether a reading is beyond the gate.
type gate struct {
	run      int8 // readings in a row beyond the gate, signed by their side
	trust    int8 // rises with each jump that lasted, and falls with each spike
	believed int8 // the side of the last reading, if it was a jump that was believed at once
}

// judge decides on a reading that is e above the prediction, and came dt after the last one that was applied.
func (g *gate) judge(isBeyond bool, e, dt, usualInterval float64) Verdict {
	believed := g.believed
	g.believed = 0
	if !isBeyond {
		if g.run != 0 {
			g.credit(-1) // The readings that were set aside were a spike.
		} else if believed != 0 {
			g.credit(1) // The jump that was believed has lasted.
		}
		g.endRun()
		return Applied
	}
	side := int8(1)
	if e < 0 {
		side = -1
	}
	runOnThisSide := max(g.run*side, 0) + 1
	switch {
	case believed == -side && dt <= quickReturn*usualInterval:
		g.credit(-2) // What was believed was a spike, so the filter goes straight back.
	case g.trust >= usualJumps || usualInterval > 0 && dt > longSilence*usualInterval:
		// A device that reports only on change may never confirm its step.
		g.believed = side
		if g.run != 0 || believed != 0 {
			g.credit(1)
		}
	case runOnThisSide < lastingRun:
		g.run = side * runOnThisSide
		return Outlier
	default:
		g.credit(1)
	}
	g.endRun()
	return Reset
}

func (g *gate) endRun() { g.run = 0 }

func (g *gate) credit(n int8) { g.trust = max(0, min(g.trust+n, maxTrust)) }
