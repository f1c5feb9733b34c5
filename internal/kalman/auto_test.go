package kalman

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/kalman/auto"
)

// hostile gives readings in stretches of every kind and size, at any pace.
type hostile struct {
	*rand.Rand
	level, scale, dt float64
	style, left      int
}

func (h *hostile) magnitude() float64 { return math.Pow(10, 30*h.NormFloat64()*float64(h.IntN(3))) }

func (h *hostile) next() (dt, z, own float64) {
	if h.left == 0 {
		h.left = 1 + h.IntN(1+h.IntN(60))
		h.style = h.IntN(6)
		h.scale = min(h.magnitude(), 1e99)
		h.dt = math.Pow(10, 18*h.Float64()-9) * float64(min(h.IntN(8), 1))
		if h.IntN(3) == 0 {
			h.level = h.scale * h.NormFloat64()
		}
	}
	h.left--
	own = nan
	switch h.style {
	case 0:
		z = h.level
	case 1:
		h.level += h.scale
		z = h.level
	case 2:
		z = []float64{0, 85, 1e308, -1e308, MaxValue, -MaxValue, 5e-324}[h.IntN(7)]
	case 3:
		own = h.magnitude() * float64(h.IntN(2))
		fallthrough
	default:
		z = h.level + h.scale*h.NormFloat64()
	}
	return h.dt, z, own
}

func anyAuto(rng *rand.Rand) Spec {
	spec := defaultAuto()
	if rng.IntN(2) == 0 {
		spec.Gate = []float64{0, 0.1, 5, 1e9}[rng.IntN(4)]
		spec.Kind = []auto.Kind{auto.Unknown, auto.Noisy, auto.State, auto.Counter}[rng.IntN(4)]
		spec.Wrap = []float64{0, 0, 360}[rng.IntN(3)]
		spec.HasPrior = rng.IntN(2) == 0
		spec.X0 = 7
		spec.P0 = float64(rng.IntN(2))
	}
	return spec
}

func resumed(t *testing.T, spec Spec, f *series) *series {
	var out binio.Codec
	f.filter.Transfer(&out)
	in := binio.Codec{Buf: out.Buf, Reading: true}
	next := newSeries(spec)
	next.filter.Transfer(&in)
	if in.Short || len(in.Buf) > 0 {
		t.Fatal("what was written is not what is read")
	}
	return next
}

func TestAutoStaysFiniteResumesAndRecoversAfterAnyInput(t *testing.T) {
	for seed := range uint64(1500) {
		rng := rand.New(rand.NewPCG(seed, 12))
		spec, input := anyAuto(rng), hostile{Rand: rng}
		straight, restarted := newSeries(spec), newSeries(spec)
		hasStarted := false
		var since float64
		step := func(dt, z, own float64) answer {
			since += dt
			if rng.IntN(4) == 0 {
				restarted = resumed(t, spec, restarted)
			}
			got, want := restarted.Update(since, z, own), straight.Update(since, z, own)
			if got != want && fmt.Sprint(got) != fmt.Sprint(want) {
				t.Fatalf("seed %d: after a checkpoint %+v, want %+v", seed, got, want)
			}
			sum := got.Predicted + got.Estimate + got.Variance
			if hasStarted && (math.IsNaN(sum) || math.IsInf(sum, 0) || got.Variance < 0 ||
				!(got.Gain >= 0 && got.Gain <= 1)) {
				t.Fatalf("seed %d, %+v: %v gives %+v", seed, spec, z, got)
			}
			if got.Verdict != Outlier {
				hasStarted = hasStarted || !math.IsNaN(got.Variance)
				since = 0
			}
			return got
		}
		for range 200 {
			step(input.next())
		}
		var last answer
		for i := range 200 {
			if z := 100 + 0.1*rng.NormFloat64(); spec.Kind == auto.Counter {
				last = step(1, 100+float64(i)/1000, nan)
			} else {
				last = step(1, z, nan)
			}
		}
		if !(math.Abs(last.Estimate-100) < 1) {
			t.Fatalf("seed %d, %+v: it is stuck at %+v", seed, spec, last)
		}
	}
}

func TestAutoWeighsReadingsByTheirOwnVariance(t *testing.T) {
	truth, _ := walk(1, 5000, 0.01, 0)
	rng := rand.New(rand.NewPCG(2, 2))
	f := newSeries(defaultAuto())
	known := newSeries(Spec{Family: RandomWalk, Parameters: numbers{"q": 0.01, "r": 1}})
	var ours, best, covered float64
	for k, x := range truth {
		own := []float64{0.1, 1, 25}[rng.IntN(3)]
		z := x + math.Sqrt(own)*rng.NormFloat64()
		got, want := f.Update(1, z, own), known.Update(1, z, own)
		if k >= 500 {
			ours += square(got.Estimate - x)
			best += square(want.Estimate - x)
			if square(got.Estimate-x) <= square(1.96)*got.Variance {
				covered += 1.0 / 4500
			}
		}
	}
	if excess := math.Sqrt(ours / best); !(excess <= 1.05 && covered >= 0.93 && covered <= 0.98) {
		t.Errorf("the error is %.3f of the best, and the band holds %.3f", excess, covered)
	}
}
