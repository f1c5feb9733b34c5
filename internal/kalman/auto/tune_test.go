//go:build tune

package auto

import (
	"flag"
	"fmt"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"fleetfilter/test/fielddata"
)

var (
	factor = flag.Float64("factor", 1.3, "by which the search moves a constant")
	only   = flag.String("only", "", "search only the constants whose names hold this")
)

func constants() map[string]*float64 {
	all := map[string]*float64{
		"switchRate":       &switchRate,
		"evenShare":        &evenShare,
		"usualMemory":      &usualMemory,
		"noiseMemory":      &noiseMemory,
		"noiseCeiling":     &noiseCeiling,
		"agileMemory":      &agileMemory,
		"agileGain":        &agileGain,
		"agileFade":        &agileFade,
		"agileCap":         &agileCap,
		"agileBoost":       &agileBoost,
		"loudGain":         &loudGain,
		"loudLevel":        &loudLevel,
		"loudMemory":       &loudMemory,
		"stillBand":        &stillBand,
		"movingBand":       &movingBand,
		"bandKnee":         &bandKnee,
		"quickBand":        &quickBand,
		"cycleDays":        &cycleDays,
		"echoRate":         &echoRate,
		"regressionMemory": &regressionMemory,
		"gateMargin":       &gateMargin,
		"leastTypicals":    &leastTypicals,
		"unrestMemory":     &unrestMemory,
		"unrestCap":        &unrestCap,
		"sameLevel":        &sameLevel,
		"stayOdds":         &stayOdds,
		"snapOdds":         &snapOdds,
		"movedOdds":        &movedOdds,
		"recallWidth":      &recallWidth,
		"recallIntervals":  &recallIntervals,
		"jumpPrior":        &jumpPrior,
		"smallBonus":       &smallBonus,
		"unrestBonus":      &unrestBonus,
		"jumpVote":         &jumpVote,
		"levelVote":        &levelVote,
		"returnVote":       &returnVote,
		"spikeVote":        &spikeVote,
		"pulseVote":        &pulseVote,
		"sizeWidth":        &sizeWidth,
		"levelWidth":       &levelWidth,
		"returnMemory":     &returnMemory,
		"jumpMemory":       &jumpMemory,
		"spikeMemory":      &spikeMemory,
		"decisiveOdds":     &decisiveOdds,
		"spikeLongShare":   &spikeLongShare,
		"longWeight":       &longWeight,
	}
	for i := range models {
		all[fmt.Sprintf("models[%d].drift", i)] = &models[i].drift
	}
	for i := range numPaired {
		all[fmt.Sprintf("models[%d].secondDrift", i)] = &models[i].secondDrift
		all[fmt.Sprintf("models[%d].damping", i)] = &models[i].damping
	}
	return all
}

// realSeries is a series of the corpus, and copies of it with noise, and with spikes too.
type realSeries struct {
	isSpiky                     bool
	hindsight, denoise, despike float64 // the rivals' errors
	plain, noisy                *trial
	spiked                      []*trial
}

func seconds(t *testing.T, stamps []string) []float64 {
	times := fielddata.Numbers(stamps)
	for i, stamp := range stamps {
		if math.IsNaN(times[i]) {
			at, err := time.Parse(time.RFC3339Nano, stamp)
			if err != nil {
				t.Fatal(err)
			}
			times[i] = float64(at.UnixNano()) / 1e9
		}
	}
	return times
}

// spoiled adds noise, and to a share of the readings a spike of 10 to 50 deviations. A fifth of those last two.
func spoiled(plain *trial, seed uint64, noise, spikeShare float64) *trial {
	rng := rand.New(rand.NewPCG(seed, uint64(len(plain.truth))))
	t := newTrial(rng, len(plain.truth), noise, func(i int) float64 { return plain.truth[i] })
	t.times = plain.times
	for i := range len(t.values) - 1 {
		if rng.Float64() < spikeShare {
			size := float64(2*rng.IntN(2)-1) * (10 + 40*rng.Float64()) * noise
			t.values[i] += size
			if rng.IntN(5) == 0 {
				t.values[i+1] += size
			}
		}
	}
	return t
}

func loadCorpus(t *testing.T) (corpus []realSeries) {
	rivals := fielddata.Table(t, fielddata.Path(t, "data/corpus/rivals.csv"))
	for i, name := range rivals["name"] {
		figure := func(column string) float64 { return fielddata.Numbers(rivals[column])[i] }
		table := fielddata.Table(t, fielddata.Path(t, "data/corpus/"+name+".csv"))
		values := fielddata.Numbers(table["value"])
		s := realSeries{
			isSpiky:   strings.HasPrefix(name, "spiky"),
			hindsight: figure("hindsight"), denoise: figure("denoise"), despike: figure("despike"),
			plain: &trial{settings: defaults, times: seconds(t, table["ts"]), truth: values, values: values},
		}
		if noise := figure("sigma"); noise > 0 {
			s.noisy = spoiled(s.plain, 1, noise, 0)
			s.spiked = []*trial{spoiled(s.plain, 2, noise, 0.005), spoiled(s.plain, 3, noise, 0.005)}
		}
		corpus = append(corpus, s)
	}
	return corpus
}

// The figures of docs/models.md, which leave out the first readings.
const (
	predict = iota
	harm
	denoise
	despike
	band
	numFigures

	leftOut = 200
)

// coverage returns the share of the truth that the 95% band holds.
func (t *trial) coverage(from int) (share float64) {
	for i := from; i < len(t.truth); i++ {
		if t.errorAt(i) <= 1.96*math.Sqrt(t.results[i].Variance) {
			share += 1 / float64(len(t.truth)-from)
		}
	}
	return share
}

// score leaves a figure at 0 if the series does not have it.
func (s *realSeries) score() (figures [numFigures]float64) {
	z, results := s.plain.values, s.plain.run().results
	var predicted, estimated, raw float64
	for i := leftOut + 1; i < len(z); i++ {
		predicted += square(results[i].Predicted - z[i])
		estimated += square(results[i-1].Estimate - z[i])
		raw += square(z[i-1] - z[i])
	}
	figures[predict] = math.Sqrt(predicted/float64(len(z)-leftOut-1)) / s.hindsight
	figures[harm] = math.Sqrt(estimated / raw)
	if s.noisy != nil {
		figures[denoise] = s.noisy.run().rmse(leftOut) / s.denoise
		figures[band] = s.noisy.coverage(leftOut)
		figures[despike] = math.Sqrt(s.spiked[0].run().rmse(leftOut)*s.spiked[1].run().rmse(leftOut)) / s.despike
	}
	return figures
}

func excess(got, limit float64) float64 { return max(0, got-limit) }

// walkPenalty rises as random walks are filtered worse than by the best filter, or get the wrong band.
func walkPenalty() (penalty float64) {
	const seeds, n, from = 8, 3000, 500
	for _, q := range []float64{1e-3, 3e-3, 1e-2, 0.03, 0.1, 0.3, 1, 3, 10} {
		var squares, covered float64
		for seed := range uint64(seeds) {
			rng, level := rand.New(rand.NewPCG(seed, 7)), 0.0
			t := newTrial(rng, n, 1, func(int) float64 {
				level += math.Sqrt(q) * rng.NormFloat64()
				return level
			}).run()
			squares += square(t.rmse(from)) / seeds
			covered += t.coverage(from) / seeds
		}
		best := 2 / (1 + math.Sqrt(1+4/q)) // the steady variance of the filter that knows q
		penalty += excess(math.Sqrt(squares/best), 1.04) + excess(math.Abs(covered-0.951), 0.013)
	}
	return penalty
}

// loss is what the search lowers. It also returns the figures' geometric means.
func loss(corpus []realSeries) (total float64, means [numFigures]float64) {
	scores := make([][numFigures]float64, len(corpus))
	var running sync.WaitGroup
	for i := range corpus {
		running.Go(func() { scores[i] = corpus[i].score() })
	}
	total = 2 * walkPenalty()
	for _, check := range behaviours {
		for seed := range uint64(3) {
			if check(rand.New(rand.NewPCG(seed, 1))) != nil {
				total += 0.02
			}
		}
	}
	running.Wait()

	var logs, counts [numFigures]float64
	for i, figures := range scores {
		for k, figure := range figures {
			if figure > 0 {
				logs[k] += math.Log(figure)
				counts[k]++
			}
		}
		total += 0.5*excess(figures[denoise], 1.06) + 0.4*excess(figures[despike], 1.27)
		if !corpus[i].isSpiky {
			total += 0.5 * excess(figures[harm], 1.04)
		}
	}
	for k, weight := range [numFigures]float64{predict: 1, harm: 3, denoise: 0.8, despike: 1.2} {
		means[k] = math.Exp(logs[k] / counts[k])
		total += weight * math.Log(means[k])
	}
	return total + 15*excess(means[harm], 0.913) + 6*excess(0.934, means[band]), means
}

// TestTune makes one pass over the constants, and prints each value that lowers the loss.
func TestTune(t *testing.T) {
	const leastGain, mostMoves = 3e-4, 4
	corpus := loadCorpus(t)
	best, means := loss(corpus)
	if math.IsNaN(best) {
		t.Fatalf("the figures are %v", means)
	}
	t.Logf("at first: loss %.4f; predict, harm, denoise, despike, band %.3f", best, means)
	all := constants()
	for _, name := range slices.Sorted(maps.Keys(all)) {
		if !strings.Contains(name, *only) {
			continue
		}
		value, original := all[name], *all[name]
		for _, step := range []float64{*factor, 1 / *factor} {
			for range mostMoves {
				before := *value
				*value, _ = strconv.ParseFloat(fmt.Sprintf("%.3g", before*step), 64)
				tried, figures := loss(corpus)
				if !(tried < best-leastGain) {
					*value = before
					break
				}
				best, means = tried, figures
			}
			if *value != original {
				t.Logf("%s = %v, not %v: loss %.4f; %.3f", name, *value, original, best, means)
				break
			}
		}
	}
}

func square(v float64) float64 { return v * v }
