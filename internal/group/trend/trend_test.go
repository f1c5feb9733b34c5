package trend

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"gonum.org/v1/gonum/stat"
)

// series draws readings of a truth that is given by the reading's number, in units of the noise.
type series struct {
	*rand.Rand
	pace, unit, offset float64
}

func forSeries(t *testing.T, check func(s series) error) {
	t.Helper()
	for seed := range uint64(40) {
		rng := rand.New(rand.NewPCG(seed, 25))
		s := series{rng, math.Pow(10, 5*rng.Float64()-2), math.Pow(10, 8*rng.Float64()-4), 1000 * rng.NormFloat64()}
		if err := check(s); err != nil {
			t.Errorf("seed %d: %v", seed, err)
		}
	}
}

// slopes returns the slope for each reading, and its standard deviation.
func (s series) slopes(count int, reading func(i int) float64) (slopes, deviations []float64) {
	var f Filter
	for i := range count {
		f.Wait(s.pace)
		f.Take(s.unit * (s.offset + reading(i)))
		t, _ := f.Trend()
		slopes = append(slopes, t.Slope*s.pace/s.unit)
		deviations = append(deviations, math.Sqrt(t.SlopeVariance)*s.pace/s.unit)
	}
	return slopes, deviations
}

func worstError(slopes []float64, truth float64) (worst float64) {
	for _, slope := range slopes {
		worst = max(worst, math.Abs(slope-truth))
	}
	return worst
}

func TestJumpsAndSpikesAreNoRate(t *testing.T) {
	forSeries(t, func(s series) error {
		noise, slope := float64(s.IntN(2)), float64(s.IntN(3)-1)*s.Float64()
		leap := math.Pow(10, 1.5+3*s.Float64())
		slopes, _ := s.slopes(900, func(i int) float64 {
			value := slope*float64(i) + noise*s.NormFloat64() + leap*float64(i/200%2)
			if i == 300 || i == 500 || i == 501 || i == 700 {
				value -= leap * 3
			}
			return value
		})
		if worst := worstError(slopes[100:], slope); !(worst < 1e-6+1.5*noise) {
			return fmt.Errorf("with a noise of %v and leaps of %v, a slope of %v is off by %v", noise, leap, slope, worst)
		}
		return nil
	})
}

func TestASteadySlopeIsFoundAboutAsWellAsByRegression(t *testing.T) {
	var errors, ofRegression []float64
	inBand, all := 0, 0
	forSeries(t, func(s series) error {
		slope := s.NormFloat64()
		var xs, ys []float64
		slopes, deviations := s.slopes(500, func(i int) float64 {
			xs, ys = append(xs, float64(i)), append(ys, slope*float64(i)+s.NormFloat64())
			return ys[i]
		})
		for i := 1; i < len(slopes); i++ {
			all++
			if math.Abs(slopes[i]-slope) <= 1.96*deviations[i] {
				inBand++
			}
			if i >= 100 {
				_, fitted := stat.LinearRegression(xs[i-40:i], ys[i-40:i], nil, false)
				errors, ofRegression = append(errors, slopes[i]-slope), append(ofRegression, fitted-slope)
			}
		}
		return nil
	})
	got, rival, share := stat.StdDev(errors, nil), stat.StdDev(ofRegression, nil), float64(inBand)/float64(all)
	t.Logf("error %.4f, of a line through 40 readings %.4f; %.3f in the band", got, rival, share)
	if !(got < 1.2*rival && share >= 0.95) {
		t.Fail()
	}
}

func TestANewSlopeIsFollowedAsSoonAsItShows(t *testing.T) {
	var delays []float64
	for round := range 10 {
		forSeries(t, func(s series) error {
			slope := math.Pow(10, 4*s.Float64()-2)
			start := 100 + 50*round
			slopes, _ := s.slopes(start+800, func(i int) float64 { return slope*float64(max(0, i-start)) + s.NormFloat64() })
			// Even a line that knows where the slope began needs so many readings for an error of a tenth.
			needed := 3 + math.Cbrt(1200/(slope*slope))
			shownAt := slices.IndexFunc(slopes[start:], func(found float64) bool { return found > 0.7*slope })
			if shownAt < 0 {
				return fmt.Errorf("a slope of %v never shows", slope)
			}
			delays = append(delays, float64(shownAt)/needed)
			return nil
		})
	}
	mean, worst := stat.Mean(delays, nil), slices.Max(delays)
	t.Logf("a slope shows after %.2f of those readings, and at the latest after %.2f", mean, worst)
	if mean > 1 || worst > 2.5 {
		t.Fail()
	}
}

func TestTheStepsOfACoarseSensorAddUpToItsSlope(t *testing.T) {
	forSeries(t, func(s series) error {
		slope := math.Pow(10, -1.7*s.Float64())
		slopes, _ := s.slopes(2000, func(i int) float64 { return math.Round(slope * float64(i)) })
		if mean := stat.Mean(slopes[1000:], nil); !(math.Abs(mean/slope-1) < 0.1) || worstError(slopes[1000:], slope) > slope {
			return fmt.Errorf("a slope of %v gives %v, and is off by up to %v", slope, mean, worstError(slopes[1000:], slope))
		}
		return nil
	})
}

func TestAWaveAndARiseOfTheNoiseAreFollowed(t *testing.T) {
	forSeries(t, func(s series) error {
		period, size := 50+500*s.Float64(), math.Pow(10, 1.5+2*s.Float64())
		steepest := size * 2 * math.Pi / period
		slopes, _ := s.slopes(1500, func(i int) float64 {
			return size*math.Sin(2*math.Pi*float64(i)/period) + s.NormFloat64()
		})
		var errors []float64
		for i := 500; i < 1500; i++ {
			errors = append(errors, slopes[i]/steepest-math.Cos(2*math.Pi*float64(i)/period))
		}
		slopes, deviations := s.slopes(800, func(i int) float64 { return (1 + 300*float64(i/400)) * s.NormFloat64() })
		if got := stat.StdDev(errors, nil); !(got < 0.35) || !(math.Abs(slopes[500]) < 3*deviations[500]) {
			return fmt.Errorf("a wave is off by %v; in more noise, the slope is %v ± %v", got, slopes[500], deviations[500])
		}
		return nil
	})
}

func TestASlopeFarBelowTheNoiseShowsInTheEnd(t *testing.T) {
	var shares []float64
	forSeries(t, func(s series) error {
		slope := math.Pow(10, -1.5-1.5*s.Float64())
		slopes, deviations := s.slopes(8000, func(i int) float64 { return slope*float64(i) + s.NormFloat64() })
		shown := 0.0
		for i := 3000; i < 8000; i++ {
			if math.Abs(slopes[i]/slope-1) < 0.15 && slopes[i] > 2*deviations[i] {
				shown++
			}
		}
		shares = append(shares, shown/5000)
		return nil
	})
	t.Logf("it is clear and within 15%% for %.3f of the time, and at least for %.3f", stat.Mean(shares, nil), slices.Min(shares))
	if stat.Mean(shares, nil) < 0.95 || slices.Min(shares) < 0.8 {
		t.Fail()
	}
}
