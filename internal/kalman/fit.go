package kalman

import (
	"errors"
	"math"
	"sync"
)

// Sample is a reading, DT seconds after the one before it.
type Sample struct {
	DT, Z float64
	R     float64 // the reading's own variance, or NaN; Fit ignores it
	Fresh bool    // the series jumped here, so Fit starts again
}

// Fitted is the random walk under which a series is most likely.
type Fitted struct {
	Q, R     float64
	Interval float64 // the mean seconds between readings

	// Of the standardised prediction errors, which are white and Gaussian if the model suits:
	Correlation float64 // the strongest autocorrelation within ten lags
	Correlated  bool    // a Ljung–Box test refutes whiteness at 0.1%, and Correlation is at least 0.1 in size
	Kurtosis    float64 // 3 for a Gaussian
}

// Fit finds the maximum-likelihood q and r of a random walk with a diffuse
// start, including optima at q = 0 and r = 0. Wrap is 0 unless the series is circular.
func Fit(samples []Sample, wrap float64) (Fitted, error) {
	if len(samples) < 3 {
		return Fitted{}, errors.New("it has fewer than 3 readings")
	}
	var span float64
	varies := false
	for i, s := range samples[1:] {
		span += s.DT
		varies = varies || !s.Fresh && s.Z != samples[i].Z
	}
	switch {
	case !varies:
		return Fitted{}, errors.New("its readings do not vary")
	case span == 0:
		return Fitted{}, errors.New("all its readings have the same time")
	}
	interval := span / float64(len(samples)-1)
	// The overall scale has a closed form, which leaves a search over t = ln(q·interval/r).
	model := func(t float64) candidate {
		return candidate{
			walk: randomWalk{q: 1 / (1 + math.Exp(-t)) / interval}, r: 1 / (1 + math.Exp(t)), circle: circle(wrap),
		}
	}
	best := model(maximise(func(t float64) float64 {
		l, _ := likelihood(model(t), samples, nil)
		return l
	}))
	residuals := make([]float64, 0, len(samples))
	_, scale := likelihood(best, samples, &residuals)
	fit := Fitted{Q: best.walk.q * scale, R: best.r * scale, Interval: interval}
	fit.diagnose(residuals)
	return fit, nil
}

// candidate is a random walk that Fit tries.
type candidate struct {
	walk   randomWalk
	r      float64
	circle circle
}

// likelihood returns the log-likelihood, up to a constant, at the best common factor of q and r, and that factor.
// The search calls it a hundred times, so it spells the filter out, with one division for each sample.
func likelihood(m candidate, samples []Sample, residuals *[]float64) (l, scale float64) {
	const farFromOne = 1e100
	x, p := samples[0].Z, m.r
	var squares, logs, n float64
	product := 1.0 // of the spreads whose logarithm has yet to be taken
	for i := 1; i < len(samples); i++ {
		sample := &samples[i]
		if sample.Fresh {
			x = sample.Z
			p = m.r
			continue
		}
		p += m.walk.q * sample.DT
		spread := p + m.r
		if spread == 0 {
			return math.Inf(-1), 0 // Two readings at one time need some noise.
		}
		e := m.circle.difference(sample.Z, x)
		weight := 1 / spread
		squares += e * e * weight
		n++
		product *= spread
		if product > farFromOne || product < 1/farFromOne {
			logs += math.Log(product)
			product = 1
		}
		if residuals != nil {
			*residuals = append(*residuals, e/math.Sqrt(spread))
		}
		x += p * weight * e
		p *= m.r * weight
	}
	return -(n*math.Log(squares/n) + logs + math.Log(product)) / 2, squares / n
}

// maximise scans a grid, since the likelihood may have several peaks, refines
// the best by golden section, and prefers either infinite end if that is as good.
func maximise(f func(float64) float64) float64 {
	const first, last, step = -36, 24, 1
	var grid [(last-first)/step + 1]float64
	var scanning sync.WaitGroup
	for i := range grid {
		scanning.Go(func() { grid[i] = f(float64(first + i*step)) })
	}
	scanning.Wait()
	best, top := 0.0, math.Inf(-1)
	for i, v := range grid {
		if v > top {
			best = float64(first + i*step)
			top = v
		}
	}
	// Each round tries a point in the wider side of the bracket, and keeps the better of the two inside it.
	low, high := best-step, best+step
	for high-low > 1e-7 {
		far := high
		if best-low > high-best {
			far = low
		}
		worse := best + (far-best)/(math.Phi*math.Phi)
		if v := f(worse); v > top {
			best, worse = worse, best
			top = v
		}
		if worse < best {
			low = worse
		} else {
			high = worse
		}
	}
	for _, end := range []float64{math.Inf(-1), math.Inf(1)} {
		if f(end) >= top-1e-6 {
			return end
		}
	}
	return best
}

func (fit *Fitted) diagnose(residuals []float64) {
	const lags, critical = 10, 29.59 // chi-squared with 10 degrees of freedom, at 0.1%
	n := float64(len(residuals))
	var second, fourth, ljungBox float64
	for _, e := range residuals {
		second += e * e
	}
	for _, e := range residuals {
		fourth += (e * e / second) * (e * e / second)
	}
	fit.Kurtosis = n * fourth
	for lag := 1; lag <= lags && lag < len(residuals); lag++ {
		var rho float64
		for i, e := range residuals[lag:] {
			rho += e * residuals[i] / second
		}
		ljungBox += n * (n + 2) * rho * rho / (n - float64(lag))
		if math.Abs(rho) > math.Abs(fit.Correlation) {
			fit.Correlation = rho
		}
	}
	fit.Correlated = ljungBox > critical && math.Abs(fit.Correlation) >= 0.1
}
