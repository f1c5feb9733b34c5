package watch_test

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/record"
	"fleetfilter/internal/watch"
)

// bench is one series under a watcher, with results that the test makes up.
type bench struct {
	*watch.Watcher
	series watch.Series
	last   float64
}

func newBench(profile watch.Profile) *bench {
	b := &bench{Watcher: watch.New(), last: math.NaN()}
	b.Now = int64(1000 * time.Hour)
	b.series = watch.Series{Key: record.Key(record.AppendKey(nil, "s", "")), Profile: &profile, SeenAt: b.Now}
	return b
}

// give shows a result a second after the last. Its estimate is its value, give or take 1.
func (b *bench) give(status record.Status, values ...float64) {
	for _, value := range values {
		b.Now += int64(time.Second)
		b.Note(&b.series, &watch.Reading{TS: b.Now, Value: value, Previous: b.last, Status: status})
		b.Judge(&b.series, &record.Result{TS: b.Now, Value: value, Estimate: value, Variance: 1, Status: status})
		b.last = value
	}
}

// listen lets time pass with ticks, and wakes the series as a fleet would.
func (b *bench) listen(span time.Duration) {
	for range span / record.TickPeriod {
		b.Now += int64(record.TickPeriod)
		if now, mayWake := b.Tick(false, 10); mayWake && b.series.DueAt(0) <= now {
			b.Wake(&b.series, b.last, b.last)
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
	stored, isNeeded := b.SaveEndings()
	loaded := newBench(high(0))
	if err := loaded.LoadEndings(stored); err != nil || !isNeeded || len(b.Firing()) > 0 {
		t.Fatalf("%v; needed %v; firing %v", err, isNeeded, b.Firing())
	}
	loaded.listen(record.TickPeriod)
	loaded.want(t, "at the next tick", "-mixed -high")
}

func TestFlagsComeGravestFirst(t *testing.T) {
	const released = "alert silent stuck outliers member reset clock mixed"
	if got := strings.Join(watch.AllFlags.Names(), " "); got != released {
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
	for place, name := range []string{"silent", "stuck", "outliers", "mixed", "member"} {
		if got := watch.KindNamed(name); got != 1<<place {
			t.Errorf("%s is stored as %b", name, got)
		}
	}
}
