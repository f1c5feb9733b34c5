package integration

import (
	"fmt"
	"math"
	"math/rand/v2"
	"testing"
	"time"

	. "fleetfilter/test/testbed"
)

// naiveGaps walks through all of a series' readings, however far they are from the range.
func naiveGaps(samples []sample, span, pause int) (rows []string) {
	const farAway = 1 << 40
	previous := -farAway
	for _, s := range append(samples, sample{at: farAway}) {
		if math.IsNaN(s.estimate) {
			continue
		}
		since, until := max(previous, 0), min(s.at, span)
		if s.at-previous > pause && until > since {
			rows = append(rows, fmt.Sprintf("%d %d %d", since, until, until-since))
		}
		previous = s.at
	}
	return rows
}

func TestGapsAgreeWithNaiveGo(t *testing.T) {
	t.Parallel()
	p := New(t)
	p.Run("setup")
	for seed, pause := range []int{5, 45, 900, 30_000} {
		rng := rand.New(rand.NewPCG(uint64(seed), 28))
		span := 3000 + rng.IntN(20_000)
		series := map[string][]sample{
			"dead":    {{-90 * 86400, 4}},
			"dying":   {{-1, 4}, {span / 2, 4}},
			"new":     {{span / 2, 4}, {span / 2, 4}, {span + 1, 4}},
			"invalid": {{10, math.NaN()}},
			"edges":   {{1 - pause, 4}, {1, 4}, {span - 1, 4}, {span - 1 + pause, 4}},
		}
		for i := range 10 {
			series[fmt.Sprint("uneven", i)] = unevenSeries(rng, span)
		}
		for name, samples := range series {
			insertSamples(p, fmt.Sprintf("site%d.%s", seed, name), "t", 0, samples)
		}
		got := numbersBySeries(p, fmt.Sprintf("SELECT sensor, toInt64(since) - %d, toInt64(until) - %[1]d, seconds "+
			"FROM gaps(match = 'site%d.*.t', %s, pause = %d)", gridStart, seed, rangeOf(span), pause), "%.0f %.0f %.0f")
		for name, samples := range series {
			sensor := fmt.Sprintf("site%d.%s", seed, name)
			Equal(t, "the gaps of "+sensor, got[sensor], naiveGaps(samples, span, pause))
			delete(got, sensor)
		}
		equal(t, "the other series", len(got), 0)
	}
}

func TestAGapThatLastsEndsAtThePresent(t *testing.T) {
	t.Parallel()
	p := New(t)
	p.Run("setup")
	present := int(time.Now().Unix()) - gridStart
	insertSamples(p, "quiet", "", 0, []sample{{present - 7200, 4}})
	insertSamples(p, "alive", "", 0, []sample{{present - 7200, 4}, {present - 3700, 4}, {present - 200, 4}})
	const query = "SELECT sensor, round(seconds / 3600) " +
		"FROM gaps(match = '>', start = now() - 7000, stop = now() + 86400, pause = 3600)"
	equal(t, "the hours without a reading", p.Run("sql", query), "quiet\t2\n")
}
