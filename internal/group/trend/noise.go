package trend

import (
	"math"

	"fleetfilter/internal/binio"
)

// noise is the variance of a reading. It comes from how far each lies from the line through its neighbours.
type noise struct {
	count        uint8
	slow, quick  float64 // two averages
	slope, pause float64 // between the last two readings; the pause is 0 if there was a break
	lastChange   float64 // that was not 0
	resolution   float64 // the smallest change, once one has come twice in a row; 0 until then
}

func (n *noise) transfer(c *binio.Codec) {
	c.Uint8(&n.count)
	c.Float64(&n.slow, &n.quick, &n.slope, &n.pause, &n.lastChange, &n.resolution)
}

// begin takes the first change, all of which may be noise.
func (n *noise) begin(change float64) {
	*n = noise{count: 1, slow: change * change / 2, quick: change * change / 2, lastChange: change}
}

// variance is never 0. A coarse sensor counts as noisy, so that each of its steps is no jump.
func (n *noise) variance(value float64) float64 {
	const precision, least = 1e-12, 1e-150
	return max(n.slow, n.resolution*n.resolution/2, precision*precision*value*value, least)
}

// learn takes the change to a reading that was no surprise.
func (n *noise) learn(change, pause float64) {
	n.noteChange(change)
	if pause == 0 {
		n.add(change * change / 2)
		return
	}
	slope := change / pause
	if n.pause > 0 {
		now, before := 1/pause, 1/n.pause
		bend := slope - n.slope
		n.add(bend * bend / (now*now + (now+before)*(now+before) + before*before))
	}
	n.slope = slope
	n.pause = pause
}

// learnAtBreak takes what neither a jump nor a bend explains of two readings.
func (n *noise) learnAtBreak(unexplained float64) {
	n.add(unexplained * unexplained / 2)
	n.pause = 0
}

// noteChange finds the steps of a coarse sensor. Those are equal and go one way, as a switch's or a setpoint's seldom do.
func (n *noise) noteChange(change float64) {
	if change == 0 {
		return
	}
	size := min(math.Abs(change), math.Abs(n.lastChange))
	isRepeated := math.Abs(change-n.lastChange) < size/100
	if isRepeated && n.resolution == 0 || size < n.resolution {
		n.resolution = size
	}
	n.lastChange = change
}

func (n *noise) add(square float64) {
	const slowMemory, quickMemory = 60, 10
	const mostAboveQuick = 5 // Beyond this, the noise has clearly fallen.
	n.count = min(n.count+1, slowMemory)
	n.quick += (square - n.quick) / float64(min(n.count, quickMemory))
	n.slow += (square - n.slow) / float64(n.count)
	n.slow = min(n.slow, mostAboveQuick*n.quick)
	if n.quick < 1e-200 {
		n.quick = 0 // It must not decay into denormal numbers, which are slow.
	}
}
