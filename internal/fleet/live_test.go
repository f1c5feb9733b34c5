package fleet

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/record"
)

// These tests are about what only a live pipeline has: ticks, backlogs, and a broker's clock beside the device's.

const (
	plainWalk   = "rules: [{match: '>', model: random-walk, q: 1, r: 0.01, mute: silent}]\n"
	highFor30s  = plainWalk + "alerts: [{name: high, match: s, above: 20, for: 30s}]"
	whileItRuns = record.TickListening
)

func (w *watched) sendAt(ts time.Duration, value float64) {
	w.send("s", fmt.Sprintf(`{"ts":%d,"value":%v}`, ts.Milliseconds(), value))
}

// sendEach lets time pass with ticks, and sends a reading each second.
func (w *watched) sendEach(span time.Duration, reading func() (ts time.Duration, value float64)) {
	w.pass(span, whileItRuns, func() {
		if w.now%time.Second == 0 {
			w.sendAt(reading())
		}
	})
}

func TestATickRunsOutForOnlyIfReadingsArriveAsTheyAreTaken(t *testing.T) {
	for lag, isLive := range map[time.Duration]bool{
		0: true, 5 * time.Second: true, -15 * time.Second: true, 2 * time.Minute: false, -time.Hour: false,
	} {
		w := newWatched(t, highFor30s)
		w.sendEach(time.Minute, func() (time.Duration, float64) { return w.now - lag, 5 })
		w.sendEach(time.Second, func() (time.Duration, float64) { return w.now - lag, 30 })
		ranOut := w.now - lag + 30*time.Second
		w.pass(29*time.Second, whileItRuns, nil)
		w.want(t, "before its time", "")
		w.pass(6*time.Second, whileItRuns, nil)
		if hasFired := len(w.events) > 0; hasFired != isLive {
			t.Errorf("with a lag of %v, a tick gave %v", lag, w.events)
		}
		w.pass(time.Hour, whileItRuns, nil)
		w.sendAt(w.now-lag, 5)
		if len(w.events) == 0 || w.events[0].TS != int64(ranOut) || w.events[0].Value != 30 {
			t.Errorf("with a lag of %v: got %+v, want it at %d", lag, w.events, ranOut)
		}
		w.want(t, "in all", "s+high s-high")
	}
}

func TestAnOutageRunsOutNoAlert(t *testing.T) {
	w := newWatched(t, highFor30s)
	w.sendEach(time.Minute, func() (time.Duration, float64) { return w.now, 5 })
	w.sendEach(time.Second, func() (time.Duration, float64) { return w.now, 30 })
	cut := w.now
	w.pass(time.Hour, record.TickCutOff, nil)
	w.pass(15*time.Second, whileItRuns, nil)
	w.sendAt(cut+time.Second, 5) // The device has kept what it could not send.
	w.want(t, "an excursion of a second", "")
}

func TestABacklogIsJudgedApartFromTheLiveReadings(t *testing.T) {
	for name, c := range map[string]struct {
		warmFrom, warmTo, liveEach int
		want                       string
	}{
		"an excursion within it":     {20, 60, 1000, "s+high:late s-high:late"},
		"one that is too short":      {20, 21, 1000, ""},
		"one up to its end":          {20, 100, 1000, "s+high:late s-high:late"},
		"one from its start":         {0, 60, 1000, "s+high:late s-high:late"},
		"with live readings between": {20, 60, 1, "s+high:late s-high:late"},
	} {
		for _, endsInSilence := range []bool{false, true} {
			w := newWatched(t, highFor30s)
			live := func() (time.Duration, float64) { return w.now, 5 }
			w.sendEach(time.Minute, live)
			start := w.now - 5*time.Hour
			for i := range 100 {
				w.sendAt(start+time.Duration(i)*20*time.Second, map[bool]float64{true: 30}[i >= c.warmFrom && i < c.warmTo])
				if (i+1)%c.liveEach == 0 {
					w.sendEach(time.Second, live)
				}
			}
			if endsInSilence {
				w.pass(15*time.Second, whileItRuns, nil)
			} else {
				w.sendEach(time.Second, live)
			}
			ranOut := start + time.Duration(c.warmFrom)*20*time.Second + 30*time.Second
			if len(w.events) > 0 && w.events[0].TS != int64(ranOut) {
				t.Errorf("%s fires at %d, want %d", name, w.events[0].TS, ranOut)
			}
			w.want(t, name, c.want)
		}
	}
}

func TestAClockThatStandsStillIsReplacedByTheBrokers(t *testing.T) {
	const slowWalk = "rules: [{match: s, model: random-walk, q: 0.1, r: 1, mute: stuck}]\n" +
		"alerts: [{name: high, match: s, above: 20, for: 30s}]"
	for _, setBack := range []time.Duration{0, 400 * 24 * time.Hour} {
		w, rng := newWatched(t, slowWalk), rand.New(rand.NewPCG(1, 9))
		w.sendEach(time.Minute, func() (time.Duration, float64) { return w.now, 5 + rng.NormFloat64() })
		frozen := w.now - setBack
		w.sendEach(10*time.Minute, func() (time.Duration, float64) { return frozen, 5 + rng.NormFloat64() })
		w.sendEach(30*time.Second, func() (time.Duration, float64) { return frozen, 30 })
		w.want(t, "before `for` has run out", "")
		w.sendEach(5*time.Second, func() (time.Duration, float64) { return frozen, 30 })
		w.want(t, "after that", "s+high")
		row := w.Describe(record.Name{Sensor: "s"})
		if math.Abs(float64(row.Estimate)-30) > 0.1 || float64(row.TS) != frozen.Seconds() {
			t.Errorf("got %+v", row)
		}
		w.sendEach(20*time.Second, func() (time.Duration, float64) { frozen += time.Second; return frozen, 5 })
		w.want(t, "once it runs again, from where it stood", "s-high")
	}
}

func TestTheClockOfAReplayNeverStandsStill(t *testing.T) {
	w := newWatched(t, "rules: [{match: s, model: random-walk, q: 1, r: 1}]")
	for i := range 100 {
		w.now += time.Second
		in := record.Reading{Sensor: "s", TS: int64(noon), Value: float64(i)}
		w.process(decode.Message{Sensor: "s", Payload: in.AppendJSON(nil), Format: decode.FormatReadings})
	}
	if got := w.Describe(record.Name{Sensor: "s"}).Estimate; math.Abs(float64(got)-49.5) > 1e-9 {
		t.Errorf("the estimate is %v, and not the mean of readings of one time", got)
	}
}

func TestASleeperIsLearnedAfterTwoCyclesAndStillMissedWhenItStops(t *testing.T) {
	forSeeds(t, func(rng *rand.Rand) error {
		w := newWatched(t, "")
		readings, pace := oneOf(rng, 4, 10, 25, 200), oneOf(rng, time.Second/2, time.Second, 5*time.Second)
		sleep := oneOf(rng, 40*time.Second, 3*time.Minute, 20*time.Minute)
		wake := func(readings int) {
			for range readings {
				w.pass(pace, whileItRuns, nil)
				w.send("s", rng.Float64())
			}
		}
		w.pass(20*time.Second, whileItRuns, nil)
		for cycle := range 8 {
			wake(readings + rng.IntN(1+readings/5))
			if cycle == 2 {
				w.events = nil
			}
			w.pass(time.Duration(between(rng, 0.95, 1.05)*float64(sleep)), whileItRuns, nil)
		}
		wake(readings)
		if got := w.brief(); got != "" {
			return fmt.Errorf("%d readings %v apart, and a sleep of %v: %s", readings, pace, sleep, got)
		}
		w.pass(4*sleep, whileItRuns, nil)
		if got := w.brief(); got != "s+silent" {
			return fmt.Errorf("after its end: %q", got)
		}
		return nil
	})
}

func TestLabelsStayAsTheyFiredAndExceptionsMakeRoom(t *testing.T) {
	rules := func(severity string) string {
		return plainWalk + "alerts:\n" +
			"- {name: missing, match: '*', except: [b], above: 20, labels: {severity: " + severity + "}}\n" +
			"- {name: missing, match: b, above: 50, judge: value}"
	}
	w := newWatched(t, rules("page"))
	for _, sensor := range []string{"a", "b", "c"} {
		w.send(sensor, 30)
	}
	w.Configure(Settings{Rules: parse(t, rules("mail")), HasEvents: true})
	w.Forget("c")
	w.reload(t, nil, true)
	w.pass(record.TickPeriod, whileItRuns, nil)
	w.send("a", 0)
	w.send("b", 50.001)
	for range 20 {
		w.send("a", `{"value":null}`)
	}
	var got []string
	for _, e := range w.events {
		got = append(got, fmt.Sprint(e.Sensor, " ", e.State(), " ", e.Labels.Map()))
	}
	want := []string{
		"a firing map[severity:page]", "c firing map[severity:page]", "c resolved map[severity:page]",
		"a resolved map[severity:page]", "b firing map[]",
	}
	if !slices.Equal(got, want) {
		t.Errorf("got %q", got)
	}
}

func TestAClockThatStopsAtAnEarlierTimeHidesNoSteadyExcursion(t *testing.T) {
	w := newWatched(t, highFor30s)
	w.sendEach(time.Minute, func() (time.Duration, float64) { return w.now, 5 })
	frozen := w.now - time.Hour
	w.sendEach(time.Minute, func() (time.Duration, float64) { return frozen, 30 })
	w.want(t, "one value under one earlier time", "s+high")
}

func TestForLosesNoTimeUnderAClockThatCountsMinutes(t *testing.T) {
	for _, pace := range []time.Duration{time.Second, 10 * time.Second, 15 * time.Second} {
		w := newWatched(t, plainWalk+"alerts: [{name: high, match: s, above: 20, for: 10m}]")
		rng := rand.New(rand.NewPCG(2, 9))
		began := w.now
		for len(w.events) == 0 && w.now < began+time.Hour {
			w.sendAt(w.now.Truncate(time.Minute), 30+rng.Float64())
			w.pass(pace, whileItRuns, nil)
		}
		if took := w.now - began; took < 10*time.Minute || took > 11*time.Minute {
			t.Errorf("at a pace of %v, it fired after %v", pace, took)
		}
	}
}

func TestABacklogThatComesNewestFirstIsJudged(t *testing.T) {
	for length, want := range map[int]string{1: "", 40: "s+high:late s-high:late"} {
		w := newWatched(t, highFor30s)
		w.sendEach(time.Minute, func() (time.Duration, float64) { return w.now, 5 })
		for i := range 100 {
			w.sendAt(w.now-time.Hour-time.Duration(i)*20*time.Second, map[bool]float64{true: 30}[i >= 20 && i < 20+length])
		}
		if len(w.events) == 2 && w.events[1].TS <= w.events[0].TS {
			t.Errorf("it resolves before it fires: %+v", w.events)
		}
		w.want(t, fmt.Sprint(length, " readings"), want)
	}
}

func TestNoTickSpeaksForADeviceThatUploadsInBursts(t *testing.T) {
	w := newWatched(t, plainWalk+"alerts: [{name: high, match: s, above: 20, for: 5m}]")
	for burst := range 4 {
		w.pass(9*time.Minute+30*time.Second, whileItRuns, nil)
		taken := w.now - 9*time.Minute - 30*time.Second
		for i := range 60 {
			w.pass(time.Second/2, whileItRuns, nil)
			w.sendAt(taken+time.Duration(i+1)*10*time.Second, map[bool]float64{true: 30}[burst == 2 && i > 53])
		}
	}
	w.want(t, "an excursion of a minute", "")
}

func TestAnExcursionOwesNothingToOldLimitsOrToAnUpgrade(t *testing.T) {
	for limit, want := range map[string]string{"20": "s+high", "25": "s+high", "80": ""} {
		w := newWatched(t, highFor30s)
		w.sendEach(20*time.Second, func() (time.Duration, float64) { return w.now, 30 })
		w.Configure(Settings{Rules: parse(t, strings.Replace(highFor30s, "20", limit, 1)), HasEvents: true})
		w.pass(20*time.Second, whileItRuns, nil)
		w.want(t, "under the limit "+limit, want)
	}
	w := newWatched(t, highFor30s)
	w.settings.IsUpgrading = true
	w.sendEach(20*time.Second, func() (time.Duration, float64) { return w.now - time.Hour, 30 })
	w.Configure(Settings{Rules: w.Rules(), HasEvents: true})
	w.pass(time.Minute, whileItRuns, nil)
	w.want(t, "a series that lags, after an upgrade", "")
}

func TestAClockThatStandsStillIsFlaggedAtOnce(t *testing.T) {
	w, rng := newWatched(t, plainWalk), rand.New(rand.NewPCG(3, 9))
	frozen := w.now
	w.sendEach(10*time.Second, func() (time.Duration, float64) { return frozen, rng.Float64() })
	if got := w.flags("s"); got != "clock" {
		t.Errorf("while it stands still, the flags are %q", got)
	}
	w.sendEach(time.Second, func() (time.Duration, float64) { return w.now, rng.Float64() })
	if got := w.flags("s"); got != "" {
		t.Errorf("once it moves, the flags are %q", got)
	}
}
