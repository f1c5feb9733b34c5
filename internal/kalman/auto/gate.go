package auto

import "math"

// warmUp is the number of readings that go into the bank before any is a surprise.
const warmUp = 4

// gate is how a reading compares with the forecast.
type gate struct {
	given, kind   Kind    // as the rule has it, and as it counts
	size          float64 // how far the reading is from the forecast
	spread        float64 // the variance that the size is measured against
	limit         float64 // the size beyond which a reading is a surprise
	isSurprise    bool
	isDip         bool // It is a surprise of the kind that comes alone in this series.
	isRunningAway bool
	isRestart     bool // A counter has fallen.
	isUsualStep   bool // A state or a counter has taken a step that is not far beyond its others.
}

// gate decides whether a reading is a surprise.
func (f *Filter) gate(s *Settings, next *forecast, z *reading) gate {
	const (
		// The variance is known only roughly at first, so it is taken as larger by this over the count of readings.
		startMargin = 20
	)
	g := gate{given: s.Kind, kind: s.Kind, size: math.Abs(z.value - next.level)}
	if g.kind == Unknown {
		g.kind = Noisy
		if f.isExact(Unknown, z) {
			g.kind = f.habits.kind()
		}
	}
	g.spread = next.expectedSpread(z)
	// No unrest brings a machine to the exact 0 at which it has stood before.
	if z.value != 0 || !f.history.hasJumpedTo(0) {
		g.spread *= max(1, float64(f.unrest))
	}
	g.spread = max(g.spread, f.steps.leastSpread())
	g.spread *= 1 + startMargin/(float64(f.count)+1)
	g.limit = s.Gate * gateMargin * math.Sqrt(g.spread)

	g.isRunningAway = g.kind == Noisy && f.isRunningAway(z)

	change := z.value - f.last
	switch {
	case s.Gate == 0 || s.Kind == State:
		// The rule sets no reading aside.
	case s.Kind == Counter && change < 0:
		g.isSurprise = true
	case f.count <= warmUp || change == 0 && g.kind != Noisy:
		// Too little is known yet, or an exact series has stayed where it was.
	case g.kind != Counter && !f.doubt.isOpen() && f.isDip(z.value):
		g.isSurprise = true
		g.isDip = true
	case s.Kind == Unknown && f.habits.reportsOnChange():
		// Every reading of such a series is a step, so the forecast says nothing.
		g.isSurprise = math.Abs(change) > wildSteps*float64(f.steps.largest)*f.steps.unit
	default:
		g.isSurprise = g.size > g.limit || g.kind == Counter && f.isLargeFall(change)
	}
	if g.isSurprise {
		g.isRestart = g.kind == Counter && change < 0
		g.isUsualStep = f.isUsualStep(g.kind, z)
	}
	return g
}

// expectedSpread returns the variance of a reading about the forecast.
func (next *forecast) expectedSpread(z *reading) float64 {
	if z.hasVariance() {
		return next.variance + z.own
	}
	return next.variance + z.share*next.noise
}

// isLargeFall finds the restart of a counter whose total is only a few of its steps, and so within the gate.
func (f *Filter) isLargeFall(change float64) bool {
	const leastSteps = 3
	return -change > leastSteps*float64(f.steps.largest)*f.steps.unit
}

// isUsualStep reports whether a surprise is only what a state or a counter does.
func (f *Filter) isUsualStep(kind Kind, z *reading) bool {
	const (
		stateReach   = 10  // times the largest recent step
		counterReach = 100 // A meter that has idled for long may suddenly run.
	)
	change := z.value - f.last
	largest := float64(f.steps.largest) * f.steps.unit
	switch {
	case f.steps.resolution == 0 && kind != Noisy:
		return !isWildFirstChange(f.last, z.value)
	case kind == State:
		return math.Abs(change) <= stateReach*largest
	case kind == Counter:
		return change > 0 && change <= counterReach*largest*max(1, f.intervalsIn(z.gap))
	}
	return false
}

func (f *Filter) intervalsIn(gap float64) float64 {
	if f.interval == 0 {
		return 1
	}
	return min(gap/f.interval, mostIntervals)
}

// stir counts an error towards the unrest, which widens the gate while errors are larger than forecast.
func (f *Filter) stir(e float64, next *forecast, z *reading) {
	const firstCounted = 12 // Before this reading the forecast's variance is too rough.
	spread := next.expectedSpread(z)
	if spread > 0 && f.count > firstCounted {
		unrest := float64(f.unrest)
		f.unrest = narrow(unrest + (min(e*e/spread, unrestCap)-unrest)/unrestMemory)
	}
	f.crowd = narrow(float64(f.crowd) * crowdKept)
}

// crowdKept is the share of the crowd that is left a reading later.
const crowdKept = 0.75

// joinCrowd counts a surprise, and reports whether so many have come in a row that they must be a burst of noise.
func (f *Filter) joinCrowd() (isBurst bool) {
	const leastCrowd = 2.25 // Three in a row are 2.31.
	f.crowd = f.crowd*crowdKept + 1
	return f.crowd > leastCrowd
}

// fitsCrowd reports whether a surprise is of about the size of those just before. A far larger one is no part of
// their burst.
func (f *Filter) fitsCrowd(g *gate) bool {
	const mostLarger = 8
	return g.size < mostLarger*max(g.limit, math.Abs(float64(f.lastChange))*f.steps.unit)
}
