// Package kalman is the mathematics: models, self-tuning, the gate, fitting and
// smoothing. It has no clock, I/O or goroutine. Times are in seconds, and NaN is
// an unknown number.
package kalman

import "math"

// Kind names a model.
type Kind uint8

// The models.
const (
	Auto Kind = iota
	Constant
	RandomWalk
	EMA
	Linear
	GaussMarkov
	Trend
)

// KindNames holds each model's name in a rules file, indexed by Kind.
var KindNames = []string{"auto", "constant", "random-walk", "ema", "linear", "gauss-markov", "trend"}

func (k Kind) String() string { return KindNames[k] }

// DefaultGate is auto's gate, in standard deviations.
const DefaultGate = 5

// MaxValue bounds the readings that are applied: beyond it, squares would overflow.
const MaxValue = 1e100

// maxVariance stands for "nothing is known". The product of two is still finite.
const maxVariance = 1e150

// Model is a kind of filter with its parameters. Variances are at least 0.
type Model struct {
	Kind      Kind
	Q, R      float64
	QSlope    float64 // Trend
	Alpha     float64 // EMA, in (0, 1]
	A, C      float64 // Linear; C is not 0
	Tau, Mean float64 // GaussMarkov; Tau is above 0
	X0, P0    float64
	HasPrior  bool
	Gate      float64 // in standard deviations; 0 is off
	Wrap      float64 // the period of a circular quantity; 0 is none
}

// c is the factor from the state to a reading.
func (m *Model) c() float64 {
	if m.Kind == Linear {
		return m.C
	}
	return 1
}

// belief is a Gaussian over a level x and, for Trend, a slope v.
type belief struct {
	x, p        float64
	v, pxv, pvv float64
}

// predict moves b ahead by dt. It also returns how the new level depends on the old one.
func (m *Model) predict(b belief, dt float64) (next belief, a float64) {
	a = 1
	switch m.Kind {
	case RandomWalk:
		b.p += m.Q * dt
	case EMA:
		// The prior variance at which the gain is alpha.
		b.p = maxVariance
		if m.Alpha < 1 {
			b.p = m.Alpha * m.R / (1 - m.Alpha)
		}
	case Linear:
		a = m.A
		b.x = max(-MaxValue, min(a*b.x, MaxValue))
		b.p = a*a*b.p + m.Q
	case GaussMarkov:
		a = math.Exp(-dt / m.Tau)
		b.x += math.Expm1(-dt/m.Tau) * m.difference(b.x, m.Mean)
		b.p = a*a*b.p - m.Q*(m.Tau*math.Expm1(-2*dt/m.Tau))/2
	case Trend:
		b.x += b.v * dt
		b.p = max(0, b.p+dt*(2*b.pxv+dt*b.pvv)) + m.Q*dt + m.QSlope*dt*dt*dt/3
		b.pxv += dt*b.pvv + m.QSlope*dt*dt/2
		b.pvv += m.QSlope * dt
	}
	b.p = min(b.p, maxVariance)
	return b, a
}

// update conditions b on a reading that is e above c·x and has variance r.
func (b belief) update(e, c, r float64) (next belief, gain float64) {
	s := c*c*b.p + r
	if s == 0 {
		b.x += e / c
		return b, 1 / c
	}
	gain = c * b.p / s
	b.x += gain * e
	b.p *= r / s
	b.v += b.pxv / s * e
	b.pvv = max(0, b.pvv-b.pxv/s*b.pxv)
	b.pxv *= r / s
	return b, gain
}

// difference is a − b, the short way round for a circular quantity.
func (m *Model) difference(a, b float64) float64 {
	if m.Wrap == 0 {
		return a - b
	}
	return math.Remainder(a-b, m.Wrap)
}

// principal brings a circular quantity into [0, Wrap).
func (m *Model) principal(x float64) float64 {
	if m.Wrap == 0 {
		return x
	}
	if x = math.Mod(x, m.Wrap); x < 0 {
		x += m.Wrap
	}
	if x == m.Wrap {
		return 0
	}
	return x
}

// SteadyState returns the variance and gain at which a random walk settles when
// it gains the variance step between readings of variance r:
// P = (−Q + √(Q² + 4Qr))/2 and K = (P+Q)/(P+Q+r).
func SteadyState(step, r float64) (p, gain float64) {
	if step == 0 {
		return 0, 0
	}
	gain = 2 / (1 + math.Sqrt(1+4*r/step)) // the same, without cancellation
	return gain * r, gain
}
