package fuse

import (
	"math"
	"slices"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/group"
)

// firstReadings is the number of comparisons from whose median a member's offset starts. Nonsense among them is harmless.
const firstReadings = 7

// longMiss is the number of disagreements in a row that set a member aside. Fewer are a spike.
const longMiss = 3

// member is what is known of one sensor. Its offset is from the filter's level.
type member struct {
	offset             float64
	noise, recentNoise float64 // its usual variance, and that of its last few readings
	lastError          float64 // against the trusted member
	first              [firstReadings]float64
	compared           uint16 // It stops at the longest memory.

	value      float64 // its last reading; NaN before the first
	resolution float64 // its smallest change, or 0
	age, pause float64 // the seconds since that reading, and the longest recent wait for one

	// These are about the run of equal readings that it is in.
	repeats, usualRun float64
	levelAtChange     float64
	isStuck           bool

	misses     uint8 // readings in a row that disagreed with the others
	isOutvoted bool  // Since the first of those, another member has contradicted it.
	isRefuted  bool  // That member has done so with a new value, so it was not just stuck.
	isPresent  bool  // It is in the present observation. This is not stored.
	isBarred   bool  // It has no say in the present observation. This is not stored.

	drift drift
}

func (m *member) transfer(c *binio.Codec) {
	c.Float64(&m.offset, &m.noise, &m.recentNoise, &m.lastError, &m.value, &m.resolution)
	c.Float64(&m.age, &m.pause, &m.repeats, &m.usualRun, &m.levelAtChange)
	c.Floats(m.first[:])
	c.Uint16(&m.compared)
	c.Uint8(&m.misses)
	c.Bool(&m.isStuck, &m.isOutvoted)
	c.Since(3).Bool(&m.isRefuted)
	m.drift.transfer(c.Since(3))
}

func (m *member) isKnown() bool { return m.compared >= firstReadings }

func (m *member) isSeen() bool { return !math.IsNaN(m.value) }

func (m *member) isSilent() bool {
	const pauses = 3
	return m.pause > 0 && m.age > pauses*m.pause
}

func (m *member) corrected() float64 { return m.value - m.offset }

// variance is that of a reading, which is at least that of rounding it.
func (m *member) variance() float64 { return max(m.noise, m.resolution*m.resolution/12) }

// take notes a reading. Level is the estimate before it.
func (m *member) take(value, level float64) {
	const pauseKept = 0.95
	if m.isSeen() {
		// An outage counts for little, or the next one would take far longer to notice.
		wait := m.age
		if m.isSilent() {
			wait = 2 * m.pause
		}
		m.pause = max(pauseKept*m.pause, wait)
	}
	m.age = 0
	if value == m.value {
		m.repeats++
		m.isStuck = m.isStuck || m.standsStill(level)
		return
	}
	if change := math.Abs(value - m.value); change < m.resolution || m.resolution == 0 && m.isSeen() {
		m.resolution = change
	}
	if !m.isStuck {
		m.usualRun += (m.repeats + 1 - m.usualRun) / 8
	}
	m.value = value
	m.repeats = 0
	m.isStuck = false
	m.levelAtChange = level
}

// isRepeating reports whether the member has kept one value for longer than it usually does.
func (m *member) isRepeating() bool { return m.repeats >= 1+2*m.usualRun }

// standsStill reports whether the level has moved on without the member, or the member has lost its noise.
func (m *member) standsStill(level float64) bool {
	const (
		leastMove = 3  // times its noise, or its resolution
		longRun   = 30 // readings, for a member that hardly ever repeats one
		hardly    = 1.5
		shortRun  = 5 // This is enough if its resolution is so many times finer than its noise.
		fine      = 20
	)
	if m.repeats == 1 {
		m.levelAtChange = level // Only now has the level taken in the time at which the run began.
	}
	if !m.isKnown() || !m.isRepeating() {
		return false
	}
	hasMovedOn := math.Abs(level-m.levelAtChange) > leastMove*max(math.Sqrt(m.noise), m.resolution)
	enough := float64(longRun)
	if fine*m.resolution < math.Sqrt(m.noise) {
		enough = shortRun
	}
	return hasMovedOn || m.repeats >= enough && m.usualRun < hardly && m.resolution > 0
}

// meet learns from one of the member's first readings, which was so far above the level.
func (m *member) meet(above float64) {
	m.first[m.compared] = above
	m.compared++
	sorted := m.first
	seen := sorted[:m.compared]
	m.offset = median(seen)
	for i := range seen {
		seen[i] = math.Abs(seen[i] - m.offset)
	}
	// The median distance is two thirds of a standard deviation. A few readings say little, so this allows for more.
	deviation := 3 * median(seen)
	m.noise = deviation * deviation
}

const (
	// The readings over which a member's offset, its usual noise and its recent noise are averaged.
	offsetMemory = 300
	noiseMemory  = 200
	recentMemory = 3
	// One error counts for at most so many usual variances, so that a burst hardly raises the usual noise.
	mostSquares = 6
	// Recent noise is a burst beyond so many usual variances. Chance alone seldom gets there.
	burstRatio = 3
)

// learn takes an error of the member, and what that says of its variance.
func (m *member) learn(e, square float64) {
	m.recentNoise += (square - m.recentNoise) / recentMemory
	if m.misses > 0 {
		return // A fault must not become the member's usual way.
	}
	m.compared = min(m.compared+1, offsetMemory)
	if usual := m.variance(); usual > 0 {
		e *= usual / m.presentVariance()
		square = min(square, mostSquares*usual)
	}
	m.offset += e / float64(m.compared)
	m.noise += (square - m.noise) / min(float64(m.compared), noiseMemory)
}

// offsetVariance is that of a plain mean at first, and then that of a fading one.
func (m *member) offsetVariance() float64 {
	if m.compared < offsetMemory {
		return m.variance() / float64(m.compared)
	}
	return m.variance() / (2 * offsetMemory)
}

// presentVariance is the usual one, but for a burst of noise.
func (m *member) presentVariance() float64 {
	return max(m.variance(), m.recentNoise-(burstRatio-1)*m.variance())
}

func (m *member) state() group.MemberState {
	switch {
	case !m.isSeen():
		return group.Unseen
	case m.isSilent():
		return group.Silent
	case m.isStuck:
		return group.Stuck
	case m.misses >= longMiss:
		return group.Jumped
	case !m.isKnown():
		return group.Learning
	}
	return group.InUse
}

// median sorts the numbers, of which there must be some.
func median(numbers []float64) float64 {
	slices.Sort(numbers)
	return numbers[(len(numbers)-1)/2]/2 + numbers[len(numbers)/2]/2
}
