package series_test

import (
	"math"
	"math/rand/v2"
	"strings"
	"testing"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/kalman"
	"fleetfilter/internal/record"
	"fleetfilter/internal/rules"
	"fleetfilter/internal/series"
)

const plainModel = "model: random-walk, q: 1, r: 1, missing: [-999]"

func ruleOf(t *testing.T, keys string) *rules.Rule {
	t.Helper()
	set, err := rules.Parse("rules: [{match: s, " + keys + "}]")
	if err != nil {
		t.Fatal(err)
	}
	return set.Rule("s", "")
}

// sent is a reading of a second, and the second at which it arrives.
type sent struct {
	second, arrives int64
	value           float64
}

func take(s *series.Series, m sent) (kalman.Output, record.Status) {
	in := record.Reading{TS: m.second * 1e9, Value: m.value, Clock: record.DeviceClock}
	how := series.Arrival{Source: series.FromDevice, Received: m.arrives * 1e9, EndsMessage: true}
	out := s.Take(&in, how, new(kalman.Scalar))
	return out.Output, out.Status
}

func TestWhatBecomesOfAReading(t *testing.T) {
	for name, c := range map[string]struct {
		readings []sent
		want     string
	}{
		"in order":   {[]sent{{1, 1, 5}, {2, 2, 5}}, "ok ok"},
		"sent twice": {[]sent{{1, 1, 5}, {1, 2, 5}, {1, 3, 6}}, "ok duplicate ok"},
		"no value":   {[]sent{{1, 1, 5}, {2, 2, math.NaN()}, {3, 3, -999}}, "ok missing missing"},
		"a backlog": {
			[]sent{{99, 1, 5}, {1, 2, 5}, {2, 2, 5}, {3, 2, 5}, {4, 2, 5}, {5, 2, 5}},
			"ok late late late late late",
		},
		"a clock was set back": {
			[]sent{{99, 1, 5}, {1, 2, 5}, {2, 3, 5}, {3, 4, 5}, {4, 5, 5}, {5, 6, 5}, {6, 7, 5}},
			"ok late late late late reset ok",
		},
	} {
		s := series.New(ruleOf(t, plainModel))
		var got []string
		for _, m := range c.readings {
			_, status := take(&s, m)
			got = append(got, status.String())
		}
		if strings.Join(got, " ") != c.want {
			t.Errorf("%s: got %v, want %s", name, got, c.want)
		}
	}
}

// The oracle is the textbook filter of a random walk, which sees only the readings that are in order and have a value.
func TestOnlyCurrentValuesMoveTheEstimate(t *testing.T) {
	for seed := range uint64(50) {
		rng := rand.New(rand.NewPCG(seed, 0))
		s := series.New(ruleOf(t, plainModel+", gate: 0"))
		take(&s, sent{100, 0, 0})
		estimate, variance, applied := 0.0, 1.0, int64(100)
		for second := int64(101); second < 300; second++ {
			take(&s, sent{rng.Int64N(second - 1), 0, 1000})
			if rng.IntN(4) == 0 {
				take(&s, sent{second, 0, -999})
				continue
			}
			value := rng.NormFloat64()
			variance += float64(second - applied)
			gain := variance / (variance + 1)
			estimate += gain * (value - estimate)
			variance *= 1 - gain
			applied = second
			got, _ := take(&s, sent{second, 0, value})
			if !(math.Abs(got.Estimate-estimate) < 1e-9 && math.Abs(got.Variance-variance) < 1e-9) {
				t.Fatalf("seed %d, second %d: got %+v, want %v with the variance %v", seed, second, got, estimate, variance)
			}
		}
	}
}

func TestTheFirstValueAfterAFreshStartIsAReset(t *testing.T) {
	s := series.New(ruleOf(t, plainModel))
	take(&s, sent{1, 1, 5})
	s.StartAfresh()
	if _, status := take(&s, sent{2, 2, -999}); status != record.Missing {
		t.Errorf("no value is %v", status)
	}
	if got, status := take(&s, sent{3, 3, 70}); status != record.Reset || got.Estimate != 70 {
		t.Errorf("the first value is %v, with the estimate %v", status, got.Estimate)
	}
}

func TestALateRunGoesOnFromItsBytes(t *testing.T) {
	rule := ruleOf(t, plainModel)
	live, loaded := series.New(rule), series.New(rule)
	take(&live, sent{99, 1, 5})
	take(&loaded, sent{99, 1, 5})
	for second := range int64(4) {
		take(&live, sent{second, second + 2, float64(second)})
	}
	var stored binio.Codec
	live.TransferRare(&stored)
	loaded.TransferRare(&binio.Codec{Buf: stored.Buf, Reading: true})
	want, _ := take(&live, sent{4, 6, 4})
	if got, status := take(&loaded, sent{4, 6, 4}); got != want || status != record.Reset {
		t.Errorf("got %+v as %v, want %+v as a reset", got, status, want)
	}
}
