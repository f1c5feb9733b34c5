package integration

import (
	"cmp"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	. "fleetfilter/test/testbed"
)

const gridStart = 1780272000 // 2026-06-01

// sample is a result whose time is in whole seconds from gridStart. Its estimate is NaN if it is missing.
type sample struct {
	at       int
	estimate float64
}

func unevenSeries(rng *rand.Rand, span int) (samples []sample) {
	pace := []int{3, 20, 300, 5000, 40_000}[rng.IntN(5)]
	level := 5 + 3*rng.NormFloat64()
	for at := -4*pace - rng.IntN(pace); at < span+pace; at += 1 + rng.IntN(2*pace) {
		level += rng.NormFloat64() - (level-5)/20
		samples = append(samples, sample{at, level})
		if rng.IntN(25) == 0 {
			samples[len(samples)-1].estimate = math.NaN()
		}
		if at > 0 && rng.IntN(60) == 0 {
			at += pace * rng.IntN(60)
		}
	}
	return samples
}

// heldBySecond is the naive form of the views: the estimate that holds in each second of a range, or NaN.
func heldBySecond(samples []sample, span int) []float64 {
	first := max(slices.IndexFunc(append(samples, sample{at: span}), func(s sample) bool { return s.at >= 0 })-3, 0)
	var pauses []int
	for i := first + 1; i < len(samples) && samples[i].at < span; i++ {
		pauses = append(pauses, samples[i].at-samples[i-1].at)
	}
	slices.Sort(pauses)
	held := slices.Repeat([]float64{math.NaN()}, span)
	for _, s := range samples {
		for second := max(s.at, 0); second < span; second++ {
			held[second] = math.NaN()
			if second < s.at+10*pauses[len(pauses)/2] {
				held[second] = s.estimate
			} else if math.IsNaN(held[min(second+1, span-1)]) {
				break
			}
		}
	}
	return held
}

func naiveGrid(held []float64, step int, wrap float64) (rows []string) {
	for from := 0; from < len(held); from += step {
		all := held[from:min(from+step, len(held))]
		known := slices.DeleteFunc(slices.Clone(all), math.IsNaN)
		if len(known) == 0 {
			rows = append(rows, fmt.Sprintf("%d NaN NaN NaN NaN 0.00000", from))
			continue
		}
		var sum, sines, cosines float64
		for _, v := range known {
			sum += v
			sines += math.Sin(2 * math.Pi * v / wrap)
			cosines += math.Cos(2 * math.Pi * v / wrap)
		}
		mean := sum / float64(len(known))
		if wrap != 0 {
			mean = math.Mod(math.Atan2(sines, cosines)/(2*math.Pi)+1, 1) * wrap
		}
		rows = append(rows, fmt.Sprintf("%d %.5f %.5f %.5f %.5f %.5f", from, mean, slices.Min(known), slices.Max(known),
			known[len(known)-1], float64(len(known))/float64(len(all))))
	}
	return rows
}

func naiveExcursions(held []float64, above, below float64) (rows []string) {
	side := func(second int) int {
		if second == len(held) || !(held[second] > above || held[second] < below) {
			return 0
		}
		return cmp.Compare(held[second], above)
	}
	for since, until := 0, 1; since < len(held); until++ {
		if side(until) == side(since) && until < len(held) {
			continue
		}
		if side(since) > 0 {
			rows = append(rows, fmt.Sprintf("%d %d %d %.5f", since, until, until-since, slices.Max(held[since:until])))
		} else if side(since) < 0 {
			rows = append(rows, fmt.Sprintf("%d %d %d %.5f", since, until, until-since, slices.Min(held[since:until])))
		}
		since = until
	}
	return rows
}

func insertSamples(p *Pipeline, sensor, field string, wrap float64, samples []sample) {
	batch, err := p.DB.PrepareBatch(p.T.Context(),
		"INSERT INTO readings (pipeline, sensor, field, ts, value, estimate, status, wrap, received)")
	Must(p.T, err)
	for _, s := range samples {
		status, estimate, value := "ok", s.estimate, &s.estimate
		if math.IsNaN(s.estimate) {
			status, estimate, value = "missing", 99, nil
		}
		ts := time.Unix(int64(gridStart+s.at), 0)
		Must(p.T, batch.Append("sensors", sensor, field, ts, value, estimate, status, wrap, time.Now()))
	}
	Must(p.T, batch.Send())
}

// numbersBySeries returns the rows of a query whose first column is a name, and whose others are numbers.
func numbersBySeries(p *Pipeline, query, format string) map[string][]string {
	all := map[string][]string{}
	for line := range strings.Lines(p.Run("sql", query)) {
		cells := strings.Fields(line)
		var numbers []any
		for _, cell := range cells[1:] {
			number := math.NaN()
			_, _ = fmt.Sscan(cell, &number) // NULL stays NaN.
			numbers = append(numbers, number)
		}
		all[cells[0]] = append(all[cells[0]], fmt.Sprintf(format, numbers...))
	}
	return all
}

func rangeOf(span int) string {
	return fmt.Sprintf("start = '2026-06-01 00:00:00', stop = '%s'", time.Unix(int64(gridStart+span), 0).UTC().Format(time.DateTime))
}

func TestGridAndExcursionsAgreeWithNaiveGo(t *testing.T) {
	t.Parallel()
	p := New(t)
	p.Run("setup")
	for seed := range uint64(4) {
		rng := rand.New(rand.NewPCG(seed, 26))
		span, step := 3000+rng.IntN(20_000), []int{60, 7, 900, 3600}[seed]
		wantGrid, wantExcursions := map[string][]string{}, map[string][]string{}
		for i := range 12 {
			sensor, wrap := fmt.Sprintf("site%d.s%d", seed, i), float64(i%4/3*7)
			samples := unevenSeries(rng, span)
			insertSamples(p, sensor, "t", wrap, samples)
			held := heldBySecond(samples, span)
			if slices.ContainsFunc(held, func(v float64) bool { return !math.IsNaN(v) }) {
				wantGrid[sensor] = naiveGrid(held, step, wrap)
			}
			if rows := naiveExcursions(held, 8, 2); rows != nil {
				wantExcursions[sensor] = rows
			}
		}
		parameters := fmt.Sprintf("match = 'site%d.*.t', %s", seed, rangeOf(span))
		grid := numbersBySeries(p, fmt.Sprintf("SELECT sensor, toInt64(bucket) - %d, mean, min, max, last, coverage "+
			"FROM grid(%s, step = %d) WHERE sensor IN (SELECT sensor FROM grid(%[2]s, step = %[3]d) WHERE coverage > 0)",
			gridStart, parameters, step), "%.0f %.5f %.5f %.5f %.5f %.5f")
		excursions := numbersBySeries(p, fmt.Sprintf("SELECT sensor, toInt64(since) - %d, toInt64(until) - %[1]d, seconds, peak "+
			"FROM excursions(%s, above = 8, below = 2)", gridStart, parameters), "%.0f %.0f %.0f %.5f")
		equal(t, "the series", fmt.Sprint(len(grid), len(excursions)), fmt.Sprint(len(wantGrid), len(wantExcursions)))
		for sensor, want := range wantGrid {
			equal(t, "the steps of "+sensor, len(grid[sensor]), len(want))
			for i := range want {
				equal(t, "a step of "+sensor, grid[sensor][i], want[i])
			}
			Equal(t, "the excursions of "+sensor, excursions[sensor], wantExcursions[sensor])
		}
	}
}

func TestAGridsPatternAndACountersIncrease(t *testing.T) {
	t.Parallel()
	p := New(t)
	p.Run("setup")
	var samples []sample
	for i := -5; i < 200; i++ {
		reading := float64(1000 + 2*i)
		switch {
		case i >= 150:
			reading = float64(2 * (i - 149))
		case i == 20 || i >= 55 && i < 70:
			reading = 0
		case i == 100 || i == 101:
			reading = 65535
		}
		samples = append(samples, sample{60 * i, reading})
	}
	for _, name := range [][2]string{{"m", ""}, {"m.a", "b.c"}, {"m", "a.b"}, {"m+", "x"}, {"ma", "b"}, {"n.a", "b"}} {
		insertSamples(p, name[0], name[1], 0, samples)
	}
	equal(t, "the increases", p.Run("sql", "SELECT round(increase, 6) FROM grid(match = 'm', "+rangeOf(3*3600)+", step = 3600)"),
		"120\n120\n120\n")
	for pattern, want := range map[string]string{
		">": "6", "*": "1", "m.>": "2", "*.*.*": "2", "m.a.b": "1", "m.*.b.c": "1", "m+.*": "1", "m*": "0", "*.a.>": "3",
	} {
		query := "SELECT count() FROM grid(match = '" + pattern + "', " + rangeOf(3600) + ", step = 3600)"
		equal(t, "the series of "+pattern, p.Run("sql", query), want+"\n")
	}
}
