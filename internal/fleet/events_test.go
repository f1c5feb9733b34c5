package fleet

import (
	"fmt"
	"math"
	"math/rand/v2"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/listing"
	"fleetfilter/internal/record"
	"fleetfilter/internal/watch"
	"fleetfilter/test/fielddata"
)

// watched is a fleet with events, and a clock that the test moves.
type watched struct {
	*Fleet
	now    time.Duration
	events []record.Event
}

const noon = 1780315200 * time.Second

func newWatched(t testing.TB, rules string) *watched {
	return &watched{Fleet: New(Settings{Rules: parse(t, rules), HasEvents: true}), now: noon}
}

func (w *watched) process(m decode.Message) {
	m.Received = int64(w.now)
	w.Process(&m, func(r *record.Record) {
		if r.Kind == record.EventKind {
			w.events = append(w.events, r.Event)
		}
	})
}

func (w *watched) send(sensor string, payload any) {
	w.process(decode.Message{Sensor: sensor, Payload: fmt.Append(nil, payload)})
}

// feed sends so many values, a second apart.
func (w *watched) feed(count int, value func(i int) float64) {
	for i := range count {
		w.now += time.Second
		w.send("s", value(i))
	}
}

// pass lets time go by in steps of half a second, with ticks of some payload unless that is empty.
func (w *watched) pass(span time.Duration, tick string, each func()) {
	for end := w.now + span; w.now < end; {
		w.now += time.Second / 2
		if tick != "" && w.now%record.TickPeriod == 0 {
			w.process(decode.Message{IsTick: true, Payload: []byte(tick)})
		}
		if each != nil {
			each()
		}
	}
}

// want checks the events since its last call. Each is its series, then + or -, and its kind.
func (w *watched) want(t *testing.T, when, want string) {
	t.Helper()
	if got := w.brief(); got != want {
		t.Errorf("%s: got %q, want %q", when, got, want)
	}
}

func (w *watched) brief() string {
	var words []string
	for _, e := range w.events {
		words = append(words, record.SeriesName(e.Sensor, e.Field)+map[bool]string{true: "+", false: "-"}[e.IsFiring]+e.Kind)
	}
	w.events = nil
	return strings.Join(words, " ")
}

func (w *watched) flags(sensor string) string {
	return strings.Join(w.List(&listing.Query{Only: &record.Name{Sensor: sensor}, Now: int64(w.now)}).Rows[0].Flags, " ")
}

const above20 = "alerts: [{name: high, match: s, above: 20}]"

func TestASwellFiresOnceAndResolvesOnce(t *testing.T) {
	shapes := []func(x float64) float64{
		func(x float64) float64 { return 1 - math.Abs(2*x-1) },
		func(x float64) float64 { return (1 - math.Cos(2*math.Pi*x)) / 2 },
		func(x float64) float64 { return math.Sin(math.Pi * x) },
	}
	for seed := range uint64(300) {
		w, rng := newWatched(t, above20), rand.New(rand.NewPCG(seed, 0))
		w.feed(4000, func(i int) float64 { return 16 + 8*shapes[seed%3](float64(i)/4000) + rng.NormFloat64() })
		w.want(t, fmt.Sprint("seed ", seed), "s+high s-high")
	}
}

func TestSpikesAndLateReadingsLeaveTheLiveAlertAlone(t *testing.T) {
	w, rng := newWatched(t, above20), rand.New(rand.NewPCG(1, 2))
	w.feed(1000, func(i int) float64 { return 10 + rng.NormFloat64() + float64(i%200/199*80) })
	for i := range 20 {
		w.send("s", fmt.Sprintf(`{"ts":%d,"value":90}`, int(noon.Seconds())+i))
	}
	w.want(t, "spikes and late readings", "s+high:late")
}

func TestAnAlertOnASwitchResolvesAtItsLimit(t *testing.T) {
	w := newWatched(t, "rules: [{match: s, kind: state}]\nalerts: [{name: open, match: s, above: 0}]")
	w.feed(5, func(i int) float64 { return float64(i % 2) })
	w.want(t, "a door", "s+open s-open s+open s-open")
}

func TestSilence(t *testing.T) {
	w := newWatched(t, "rules: [{match: hourly, interval: 1h}, {match: door, mute: silent}]")
	both := func() { w.send("a", 1); w.send("b", 1); w.send("door", 1) }
	onlyB := func() { w.send("b", 1) }
	w.send("hourly", 1)
	w.pass(time.Minute, record.TickListening, both)
	for outage := range 3 {
		w.pass(9*time.Second, record.TickListening, onlyB)
		w.want(t, "after 9 s", "")
		w.pass(5*time.Second, record.TickListening, onlyB)
		w.want(t, "after 14 s", "a+silent")
		w.pass(time.Minute<<outage, record.TickListening, onlyB) // Equal ones would be a rhythm.
		if w.flags("a") != "silent" || w.Firing()[watch.Silent] != 1 {
			t.Errorf("flags %q, counts %v", w.flags("a"), w.Firing())
		}
		w.pass(5*time.Second, record.TickListening, both)
		w.want(t, "after its next reading", "a-silent")
	}
	for _, tick := range []string{"", record.TickCutOff} {
		w.pass(4*time.Hour, tick, nil)
		w.pass(8*time.Second, record.TickListening, nil)
		w.pass(20*time.Second, record.TickListening, both)
		w.want(t, "after an outage", "")
	}
	w.pass(3*time.Hour, record.TickListening, onlyB)
	w.want(t, "after three hours", "a+silent hourly+silent")
}

func TestASeriesThatReportsAtRandomIsSeldomSilent(t *testing.T) {
	w, rng := newWatched(t, ""), rand.New(rand.NewPCG(3, 3))
	for range 2000 {
		w.pass(time.Duration(rng.ExpFloat64()*float64(time.Minute)), record.TickListening, nil)
		w.send("s", 1)
	}
	if len(w.events) > 6 {
		t.Errorf("got %s", w.brief())
	}
}

func TestASilentFleetIsAnnouncedAPartAtATime(t *testing.T) {
	const sensors = 1000
	w := newWatched(t, "")
	w.Partitions = eventsPerTick / 300
	w.pass(2*time.Second, record.TickListening, func() {
		for i := range sensors {
			w.send(fmt.Sprint(i), 1)
		}
	})
	for _, want := range []int{sensors, 0} {
		before := len(w.events)
		w.pass(30*time.Second, record.TickListening, func() {
			if len(w.events) > before+300 {
				t.Fatalf("one tick gave %d events", len(w.events)-before)
			}
			before = len(w.events)
		})
		if len(w.events) != sensors || w.Firing()[watch.Silent] != want {
			t.Fatalf("%d events, and %v firing", len(w.events), w.Firing())
		}
		w.events = nil
		w.Forget(">")
	}
}

func TestAFrozenValueIsAlwaysFound(t *testing.T) {
	for seed := range uint64(300) {
		w, rng := newWatched(t, ""), rand.New(rand.NewPCG(seed, 4))
		step := []float64{1e-6, 0.1, 1, 2}[seed%4]
		level := []float64{20, 1e9, 0.3}[seed%3]
		value := 0.0
		for round := range 2 {
			w.feed(50+rng.IntN(300), func(int) float64 {
				value = step * math.Round((level+rng.NormFloat64())/step)
				return value
			})
			w.events = nil
			w.feed(100, func(int) float64 { return value })
			if got := w.brief(); !strings.Contains(got, "s+stuck") {
				t.Errorf("seed %d, round %d: %v gives %q", seed, round, value, got)
			}
		}
	}
}

func TestHealthySeriesNeedNoAttention(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 5))
	total := 0.0
	for name, value := range map[string]func(i int) float64{
		"a switch that stays off": func(i int) float64 { return float64(i / 7 % 2 * (1 - min(i/100, 1))) },
		"a meter that stops":      func(i int) float64 { total += rng.Float64() * float64(i/300%2); return total },
		"a kettle":                func(i int) float64 { return float64(i%400/300) * (2000 + 10*rng.NormFloat64()) },
	} {
		w := newWatched(t, "")
		w.feed(2010, value)
		w.want(t, name, "")
		if got := w.flags("s"); got != "" {
			t.Errorf("%s is flagged %s", name, got)
		}
	}
}

func TestAReplayedFileNeedsNoAttention(t *testing.T) {
	w, rng, i := newWatched(t, ""), rand.New(rand.NewPCG(6, 6)), 0
	w.pass(100*time.Second, record.TickListening, func() {
		i++
		in := record.Reading{Sensor: "s", TS: int64(1e9+i) * 1e9, Value: rng.NormFloat64() + float64(i/150*50)}
		w.process(decode.Message{Sensor: "s", Payload: in.AppendJSON(nil), Format: decode.FormatReadings, DeviceClock: true})
	})
	w.pass(time.Minute, record.TickListening, nil)
	if got := w.flags("s") + w.brief(); got != "" {
		t.Errorf("got %s", got)
	}
}

func TestTheOtherBuiltInEvents(t *testing.T) {
	w, rng := newWatched(t, "groups: [{match: g, name: all, model: fuse, of: [a, b, c]}]\n"+
		"alerts: [{name: high, match: g.all, above: 30}]"), rand.New(rand.NewPCG(7, 7))
	w.feed(1500, func(i int) float64 {
		if i > 200 && i < 600 && i%10 == 0 {
			return 50 + 50*rng.Float64()
		}
		return rng.NormFloat64()
	})
	w.want(t, "spikes", "s+outliers s-outliers")

	w.send("m", `{"devEUI":"a","v":1}`)
	w.send("m", `{"devEUI":"b","v":1}`)
	w.want(t, "two devices", "m.v+mixed")
	w.Forget("m.>")
	w.send("m", `{"devEUI":"a","v":1}`)
	w.send("m", `{"devEUI":"b","v":1}`)
	w.want(t, "after forget", "m.v-mixed m.v+mixed")

	fused := func(level, fault float64) {
		for range 100 {
			w.now += time.Second
			w.send("g", fmt.Sprintf(`{"a":%v,"b":%v,"c":%v}`,
				level+rng.NormFloat64(), level+fault+rng.NormFloat64(), level+rng.NormFloat64()))
		}
	}
	fused(20, 0)
	fused(20, 40)
	if len(w.events) != 1 || w.events[0].Detail != "left: g.b; set aside: g.b" {
		t.Errorf("got %+v", w.events)
	}
	fused(20, 0)
	fused(50, 0)
	w.want(t, "a member", "g.all+member g.all-member g.all+high")
	w.Configure(Settings{Rules: parse(t, ""), HasEvents: true})
	w.pass(2*time.Second, record.TickListening, nil)
	w.want(t, "new rules", "g.all-high")
}

func TestEventsAlternateAndSurviveCheckpoints(t *testing.T) {
	ruleSets := []string{
		"alerts: [{name: a, match: '>', above: 1, for: 1s}, {name: b, match: s1, below: 0}]",
		"rules: [{match: s1, mute: [silent, stuck]}, {match: '>', interval: 4s}]\nalerts: [{name: a, match: '*', above: 2}]",
		"groups: [{name: all, model: fuse, of: [s0, s1, s2]}]\nalerts: [{name: a, match: all, above: 1}]",
	}
	for seed := range uint64(40) {
		var outcomes [2][]record.Event
		for run := range outcomes {
			rng := rand.New(rand.NewPCG(seed, 8))
			w := newWatched(t, ruleSets[0])
			w.settings.Limits.ForgetAfter = 40 * time.Second
			var chunks [][]byte
			for range 60 {
				busy, level, noise := rng.IntN(8), 3*rng.Float64(), float64(rng.IntN(2))
				w.pass(time.Duration(rng.IntN(30))*time.Second, record.TickListening, func() {
					for i := range 3 {
						if busy>>i&1 == 1 {
							w.send(fmt.Sprint("s", i), level+noise*rng.NormFloat64())
						}
					}
				})
				change := rng.IntN(10)
				if settings := w.settings; change < len(ruleSets) {
					settings.Rules = parse(t, ruleSets[change])
					w.Configure(settings)
				} else if change == len(ruleSets) {
					w.Forget("s1")
				}
				if run == 1 {
					chunks = w.reload(t, chunks, change <= len(ruleSets))
				}
			}
			outcomes[run] = w.events
			w.checkAlternation(t)
		}
		if len(outcomes[0]) < 10 || fmt.Sprint(outcomes[0]) != fmt.Sprint(outcomes[1]) {
			t.Fatalf("seed %d: %d events, and %d through checkpoints", seed, len(outcomes[0]), len(outcomes[1]))
		}
	}
}

// reload replaces the fleet by one that is loaded from its checkpoint, whose chunks it returns.
func (w *watched) reload(t *testing.T, chunks [][]byte, isFull bool) [][]byte {
	if isFull {
		chunks = nil
	}
	snapshot := w.Snapshot(isFull, 1<<14)
	for chunk := snapshot.Next(); chunk != nil; chunk = snapshot.Next() {
		chunks = append(chunks, chunk)
	}
	w.Fleet = New(w.settings)
	for _, chunk := range slices.Backward(chunks) {
		if err := w.Load(chunk, Newest); err != nil {
			t.Fatal(err)
		}
	}
	if err := w.Loaded(snapshot.Clock); err != nil {
		t.Fatal(err)
	}
	return chunks
}

// checkAlternation wants each event to change its state, and the last ones to be what the fleet says is firing.
func (w *watched) checkAlternation(t *testing.T) {
	w.pass(record.TickPeriod, record.TickListening, nil)
	isFiring := map[listing.Active]bool{}
	counts := map[string]int{}
	for _, e := range w.events {
		key := listing.Active{Name: record.Name{Sensor: e.Sensor, Field: e.Field}, Kind: e.Kind}
		if isFiring[key] == e.IsFiring {
			t.Fatalf("%+v changes nothing", e)
		}
		isFiring[key] = e.IsFiring
		counts[e.Kind] += map[bool]int{true: 1, false: -1}[e.IsFiring]
	}
	for _, a := range w.List(&listing.Query{MostActive: 100}).Active {
		if !isFiring[listing.Active{Name: a.Name, Kind: a.Kind}] {
			t.Fatalf("%+v has had no event", a)
		}
	}
	for kind, count := range counts {
		if w.Firing()[kind] != count {
			t.Fatalf("the fleet counts %v, and the events %v", w.Firing(), counts)
		}
	}
}

func TestRealSeriesSeldomFire(t *testing.T) {
	series, fired := 0, 0
	for _, kind := range []string{"slow", "daily", "load", "counter", "state"} {
		paths, _ := filepath.Glob(fielddata.Path(t, "data/corpus/"+kind+"_*.csv"))
		for _, path := range paths {
			w, table := newWatched(t, ""), fielddata.Table(t, path)
			counts := map[string]int{}
			for i, value := range fielddata.Numbers(table["value"]) {
				ts, err := time.Parse(time.RFC3339Nano, table["ts"][i])
				if err != nil {
					t.Fatal(err)
				}
				w.ProcessRow([]record.Reading{{Sensor: "s", TS: ts.UnixNano(), Value: value}}, func(r *record.Record) {
					if r.Kind == record.EventKind && r.Event.IsFiring {
						counts[r.Event.Kind]++
						fired++
					}
				})
			}
			series++
			t.Log(filepath.Base(path), counts)
		}
	}
	t.Logf("%d events in %d series", fired, series)
	if series == 0 || fired > series {
		t.Error("that is more than one for each")
	}
}
