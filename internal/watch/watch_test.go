package watch_test

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/binio"
	"fleetfilter/internal/record"
	"fleetfilter/internal/watch"
)

// bench is one series under a watcher, with results that the test makes up.
type bench struct {
	*watch.Watcher
	series         watch.Series
	last, estimate float64
}

func newBench(profile watch.Profile) *bench {
	b := &bench{Watcher: watch.New(), last: math.NaN()}
	b.Now = int64(1000 * time.Hour)
	b.series = watch.Series{Key: record.Key(record.AppendKey(nil, "s", "")), Profile: &profile, SeenAt: b.Now}
	return b
}

// give shows a result a second after the last. Unless it is set aside, its estimate is its value, give or take 1.
func (b *bench) give(status record.Status, values ...float64) {
	for _, value := range values {
		b.Now += int64(time.Second)
		in := &watch.Reading{
			TS: b.Now, Value: value, Previous: b.last, Noise: 1, Interval: 1, StatusInRun: record.OK,
			Before: watch.Standing{Value: b.last, Estimate: b.estimate},
		}
		if status != record.Outlier && status != record.Missing {
			b.estimate = value
		}
		b.See(&b.series, in, &record.Result{TS: b.Now, Value: value, Estimate: b.estimate, Variance: 1, Status: status})
		b.last = value
	}
}

// listen lets time pass with ticks, and wakes the series as a fleet would.
func (b *bench) listen(span time.Duration) {
	for range span / record.TickPeriod {
		b.Now += int64(record.TickPeriod)
		if now, mayWake := b.Tick(false, 10); mayWake && b.series.DueAt(0) <= now {
			b.Wake(&b.series, now, 0, &watch.Standing{Value: b.last, Estimate: b.estimate})
		}
	}
}

// want checks the events since its last call. Each is + or -, and its kind.
func (b *bench) want(t *testing.T, when, want string) {
	t.Helper()
	var got []string
	for _, e := range b.TakeEvents() {
		got = append(got, map[bool]string{true: "+", false: "-"}[e.IsFiring]+e.Kind)
	}
	if strings.Join(got, " ") != want {
		t.Errorf("%s: got %q, want %q", when, got, want)
	}
}

func high(wait time.Duration) watch.Profile {
	return watch.Profile{Alerts: []*watch.Alert{{Name: "high", Above: 10, Below: math.Inf(-1), Margin: 2, For: wait}}}
}

func TestAnAlertNeedsItsWholeMarginOnOneSide(t *testing.T) {
	b := newBench(high(2 * time.Second))
	b.give(record.OK, 5, 11.9, 11.9, 11.9, 13, 13, 11, 13, 13)
	b.want(t, "never beyond for 2 s", "")
	b.give(record.OK, 13)
	b.want(t, "beyond for 2 s", "+high")
	b.give(record.OK, 8.1, 10, 13)
	b.want(t, "astride the limit", "")
	b.give(record.OK, 8)
	b.want(t, "back", "-high")
}

func TestASeriesIsSilentAfterThreeOfItsPauses(t *testing.T) {
	b := newBench(watch.Profile{Traits: watch.Traits{Interval: time.Minute}})
	b.listen(time.Minute)
	b.give(record.OK, 1)
	b.listen(178 * time.Second)
	b.want(t, "before the third", "")
	b.listen(6 * time.Second)
	b.want(t, "after it", "+silent")
	b.give(record.Late, 1)
	b.want(t, "after any reading", "-silent")
}

func TestANoisySeriesThatStopsIsStuckUnlessThatIsMutedOrExpected(t *testing.T) {
	for want, all := range map[string][]watch.Traits{
		"+stuck -stuck": {{}},
		"":              {{Muted: watch.KindNamed("stuck")}, {IsExact: true}, {IsDerived: true}, {IsOff: true}},
	} {
		for _, traits := range all {
			b := newBench(watch.Profile{Traits: traits})
			b.give(record.OK, slices.Repeat([]float64{3, 5, 4, 6}, 20)...)
			b.give(record.OK, slices.Repeat([]float64{4}, 100)...)
			b.give(record.OK, 5)
			b.want(t, "a frozen value", want)
		}
	}
}

func TestWhatASeriesLeavesFiringIsResolvedByATickEvenAfterALoad(t *testing.T) {
	b := newBench(high(0))
	b.give(record.OK, 20)
	b.SeeMixed(&b.series, &record.Reading{})
	b.want(t, "at first", "+high +mixed")
	b.End(&b.series)
	stored, isNeeded := b.SaveEndings(0)
	loaded := newBench(high(0))
	err := loaded.LoadEndings(&binio.Codec{Buf: stored, Reading: true})
	if err != nil || !isNeeded || len(b.Firing()) > 0 {
		t.Fatalf("%v; needed %v; firing %v", err, isNeeded, b.Firing())
	}
	loaded.listen(record.TickPeriod)
	loaded.want(t, "at the next tick", "-mixed -high")
}

func TestFlagsComeGravestFirst(t *testing.T) {
	const want = "alert overruled silent missing stuck outliers member drift reset clock mixed"
	if got := strings.Join(watch.AllFlags.Names(), " "); got != want {
		t.Errorf("got %s", got)
	}
	b := newBench(high(0))
	b.SeeMixed(&b.series, &record.Reading{})
	mild := b.series.Flags(b.Now)
	b.give(record.Reset, 20)
	grave := b.series.Flags(b.Now)
	if got := strings.Join(grave.Names(), " "); got != "alert reset mixed" || grave <= mild {
		t.Errorf("got %s, which ranks %d against %d", got, grave, mild)
	}
}

func TestCheckpointsKeepTheirNumbersOfTheKinds(t *testing.T) {
	for place, name := range []string{"silent", "stuck", "outliers", "mixed", "member", "missing", "overruled", "drift"} {
		if got := watch.KindNamed(name); got != 1<<place {
			t.Errorf("%s is stored as %b", name, got)
		}
	}
}

func TestReadingsThatAreSetAsideOverruleTheEstimate(t *testing.T) {
	profile := high(0)
	profile.Muted = watch.KindNamed("outliers")
	b := newBench(profile)
	b.give(record.OK, 5, 5, 5)
	b.give(record.Outlier, 20, 20, 12.9, 20, 20)
	b.want(t, "a streak that noise has broken", "+overruled")
	b.give(record.Missing, math.NaN())
	b.give(record.Outlier, 20)
	b.want(t, "three in a row that have a value", "+high")
	b.give(record.Outlier, 11)
	b.want(t, "a reading that is not back", "")
	b.give(record.OK, 5)
	b.want(t, "one that is", "-overruled -high")
}

func TestAnAlertResolvesOnlyAfterItsTimeBack(t *testing.T) {
	profile := high(0)
	profile.Alerts[0].ClearFor = 20 * time.Second
	profile.Muted = watch.KindNamed("silent")
	b := newBench(profile)
	b.listen(time.Minute)
	b.give(record.OK, 20, 5, 5, 10, 5)
	b.listen(18 * time.Second)
	b.want(t, "back for 18 s", "+high")
	b.listen(6 * time.Second)
	b.want(t, "with no further reading", "-high")
}

func TestOnlyASeriesThatHasHadValuesIsMissing(t *testing.T) {
	b, none := newBench(watch.Profile{}), slices.Repeat([]float64{math.NaN()}, 40)
	b.give(record.Missing, none...)
	b.give(record.OK, 1)
	b.give(record.Missing, none[:5]...)
	b.want(t, "with no value yet, and after a hiccup", "")
	b.give(record.Missing, none...)
	b.give(record.Outlier, 99)
	b.want(t, "after many", "+missing -missing")
}

func TestMembersAreNamedAsTheyLeaveComeBackAndDrift(t *testing.T) {
	b := newBench(watch.Profile{})
	for _, aside := range [][]string{{"a"}, {"a"}, {"a", "b"}, {"b"}, nil} {
		b.SeeMembers(&b.series, aside, &record.Result{})
	}
	for _, drifting := range [][]string{{"c"}, {"c", "d"}, {"d"}, nil} {
		b.SeeDrift(&b.series, drifting, &record.Result{})
	}
	var got []string
	for _, e := range b.TakeEvents() {
		got = append(got, e.State()+" "+e.Detail)
	}
	want := []string{
		"firing left: a; set aside: a", "resolved left: b", "firing left: b; set aside: a, b", "resolved came back: a",
		"firing came back: a; set aside: b", "resolved came back: b",
		"firing drifting away from the others: c", "resolved another member drifts",
		"firing drifting away from the others: c, d", "resolved no member drifts any more",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}
