package fleet

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"fleetfilter/internal/decode"
	"fleetfilter/internal/decode/sparkplug"
	"fleetfilter/internal/record"
	"fleetfilter/test/tahu"
)

var everyFeature = []string{
	everyGroup + `
  - ` + mean + `
rules:
  - {match: s.m.x, interval: 5s}
  - {match: s.pump, interval: 7s}
  - {match: s.c, model: trend, q: 1, q_slope: 0.1, r: 1, gate: 3, mute: [stuck]}
alerts: [{name: high, match: ">", above: 3, for: 2s}]`,
	`groups: [{match: "g.*", name: both, model: fuse, of: [x, y]}, {name: across, model: fuse, of: [g.n.x, s.b]}]
rules: [{match: g.n.y, interval: 4s}, {match: s.a, model: random-walk, q: 1, r: 1, missing: [0]}]
alerts:
  - {name: high, match: "s.*", below: 1, clear_for: 3s, labels: {a: b}}
  - {name: drift, match: ">", above: 5, judge: value}`,
	`inputs: [{match: s, switches: true}]
conversions:
  - {match: s.a, since: 2026-06-01T12:05:00Z, formula: 2 * x, unit: new}
  - {match: s.b, table: [[0, 0], [5, 50]]}
  - {match: "*.a", unit: old}
groups:
  - {match: s, name: sum, model: formula, formula: "if(door, a, a + b)"}
  - {match: ">", name: speed, model: rate, of: a}
  - {match: s, name: count, model: meter, of: a}
  - {match: g.n, name: ahead, model: forecast, of: x, horizon: 20s, above: 5}
  - {name: across, model: forecast, of: s.a, horizon: 1m, below: 0}
alerts: [{name: high, match: ">", above: 3, for: 2s}]`,
}

func sparkplugMessage(m tahu.Message) decode.Message {
	message := decode.Message{Sensor: sparkplug.ParseTopic(m.Topic).Node, Payload: m.Payload}
	message.SetHeaders(map[string][]string{record.TopicHeader: {record.Escape(m.Topic)}})
	return message
}

// plant draws the messages of sensors that use every feature, and that each pause now and then.
type plant struct {
	*rand.Rand
	now    time.Duration
	level  float64
	seq    int
	awake  []int // the senders
	isDown bool  // No ticks come.
}

func (p *plant) senders() []func() decode.Message {
	text := func(sensor, format string, args ...any) decode.Message {
		return decode.Message{Sensor: sensor, Payload: fmt.Appendf(nil, format, args...)}
	}
	value := func() float64 { return p.level + p.NormFloat64() }
	return []func() decode.Message{
		func() decode.Message { return text("s", `{"a":%v,"b":%v,"c":7,"z":%v}`, value(), value(), value()) },
		func() decode.Message { return text("s", `{"u":%v,"want":2,"door":%v}`, value(), value() > 3) },
		func() decode.Message { return text("s", `{"lat":%v,"lon":8,"b":null}`, 50+value()/1e4) },
		func() decode.Message {
			return text("s", `{"ts":%d,"a":%v}`, int((p.now-time.Hour)/time.Second), value())
		},
		func() decode.Message { return text("frozen", `{"ts":1780000000,"a":%v,"b":%.0f}`, value(), p.level) },
		func() decode.Message { return text("s", `{"a":1e200,"b":null}`) },
		func() decode.Message { return text("shared", `{"mac":"m%d","v":%v}`, p.IntN(3), value()) },
		func() decode.Message { return text("shared", `{"devEUI":"d%d","w":%v}`, p.IntN(2), value()) },
		func() decode.Message { return sparkplugMessage(p.sparkplug(value())) },
		func() decode.Message { return sparkplugMessage(p.sparkplug(value())) },
	}
}

func (p *plant) sparkplug(value float64) tahu.Message {
	p.seq = (p.seq + 1) % 256
	x, y := tahu.Metric{Name: "x", Alias: 1, Value: value, Unit: "bar"}, tahu.Metric{Name: "y", Alias: 2, Value: value}
	switch p.IntN(20) {
	case 0, 1:
		p.seq = 0
		return tahu.Make("NBIRTH/n", p.seq, x, y)
	case 2:
		return tahu.Make("NDEATH/n", tahu.NoSeq)
	case 3:
		return tahu.Make("DBIRTH/n/d", p.seq, x)
	case 4:
		return tahu.Make("DDEATH/n/d", p.seq)
	case 5:
		p.seq = p.IntN(256)
	}
	return tahu.Make([]string{"NDATA/n", "DDATA/n/d"}[p.IntN(2)], p.seq, tahu.Metric{Alias: 1, Value: value})
}

// next returns the messages of the next second.
func (p *plant) next() (messages []decode.Message) {
	p.now += time.Second
	senders := p.senders()
	if p.IntN(15) == 0 {
		p.awake = p.Perm(len(senders))[:p.IntN(4)]
		p.level = 6 * p.Float64()
		p.isDown = p.IntN(10) == 0
	}
	if p.now%record.TickPeriod == 0 && !p.isDown {
		messages = append(messages, decode.Message{IsTick: true, Payload: []byte(record.TickListening)})
	}
	for _, sender := range p.awake {
		if p.IntN(2) == 0 {
			messages = append(messages, senders[sender]())
		}
	}
	return messages
}

// reloading is a fleet that is saved, and loaded from what was saved, after each change.
type reloading struct {
	*Fleet
	stored []byte
}

func (r *reloading) reload(t *testing.T, isFull bool) {
	if isFull {
		r.stored = nil
	}
	snapshot := r.Snapshot(isFull, 1<<16)
	for chunk := snapshot.Next(); chunk != nil; chunk = snapshot.Next() {
		r.stored = append(r.stored, chunk...)
	}
	loaded := New(r.settings)
	loaded.Role = r.Role
	if err := loaded.Load(r.stored, snapshot.Format); err != nil {
		t.Fatal(err)
	}
	if err := loaded.Loaded(snapshot.Clock); err != nil {
		t.Fatal(err)
	}
	r.Fleet = loaded
}

func recordsOf(f *Fleet, m decode.Message) (lines []string) {
	f.Process(&m, func(r *record.Record) { lines = append(lines, string(r.AppendJSON(nil))) })
	return append(lines, fmt.Sprint(f.Len(), f.table.room.used, f.Firing()))
}

func TestAFleetThatIsLoadedAfterEveryMessageGivesTheSameRecords(t *testing.T) {
	var all strings.Builder
	for seed := range uint64(42) {
		p := &plant{Rand: rand.New(rand.NewPCG(seed, 21)), now: noon}
		settings := Settings{
			Rules: parse(t, everyFeature[seed%2]), HasEvents: true,
			Limits: Limits{ForgetAfter: 3 * time.Minute, MaxSeries: []int{0, 0, 0, 0, 25}[seed%5]},
		}
		// An upgrade ends halfway through some runs.
		settings.IsUpgrading = seed%7 < 3 && seed%2 == 0
		if seed >= 30 {
			settings.Rules = parse(t, everyFeature[2])
			settings.IsUpgrading = false
		}
		live, other := New(settings), &reloading{Fleet: New(settings)}
		live.Role = Role(seed % 3)
		other.Role = live.Role
		for second := range 600 {
			for _, m := range p.next() {
				m.Received = int64(p.now)
				want, got := recordsOf(live, m), recordsOf(other.Fleet, m)
				if !slices.Equal(got, want) {
					t.Fatalf("seed %d, second %d:\n got %s\nwant %s", seed, second, got, want)
				}
				fmt.Fprint(&all, want)
				other.reload(t, p.IntN(5) == 0)
			}
			if second == 300 && settings.IsUpgrading {
				settings.IsUpgrading = false
				live.Configure(settings)
				other.Configure(settings)
				other.reload(t, true)
			}
			switch p.IntN(300) {
			case 0:
				if next := parse(t, everyFeature[p.IntN(2)]); next.Version == 0 || !settings.IsUpgrading {
					settings.Rules = next
				}
				live.Configure(settings)
				other.reload(t, other.Configure(settings))
			case 1:
				live.Forget("s.a")
				other.Forget("s.a")
				other.reload(t, true)
			}
		}
	}
	for _, want := range []string{
		`"silent"`, `"high"`, `"mixed"`, `"member"`, `"late"`, `"kind":"missing"`, `"overruled"`, `"high:late"`, `"labels"`,
		"MAX_SERIES", "started again",
	} {
		if !strings.Contains(all.String(), want) {
			t.Errorf("no record has %s", want)
		}
	}
}

func TestADeathIsNoPauseOfItsSeries(t *testing.T) {
	w := newWatched(t, "")
	x := tahu.Metric{Name: "x", Value: 1}
	w.process(sparkplugMessage(tahu.Make("NBIRTH/n", 0, x)))
	for seq := 1; seq < 10; seq++ {
		w.pass(6*time.Second, record.TickListening, nil)
		w.process(sparkplugMessage(tahu.Make("NDATA/n", seq, x)))
	}
	w.pass(11*time.Second, record.TickListening, nil)
	w.process(sparkplugMessage(tahu.Make("NDEATH/n", tahu.NoSeq)))
	w.reload(t, nil, true)
	w.pass(10*time.Second, record.TickListening, nil)
	w.want(t, "three pauses after the last reading", "g.n.x+silent")
}

func TestAGroupThatHasHadOnlyInputsIsNotSilent(t *testing.T) {
	w := newWatched(t, "groups: ["+mean+"]\nrules: [{match: s.m.x, interval: 1s}, {match: s.u, mute: silent}]")
	w.send("s", `{"u":1}`)
	w.reload(t, nil, true)
	w.pass(time.Minute, record.TickListening, nil)
	w.want(t, "with no result", "")
}

func TestAnAlertOnAnySeriesOfAGroupIsLoaded(t *testing.T) {
	w := newWatched(t, "groups: [{match: s, name: gps, model: track}]\nalerts: [{name: east, match: s.gps.lon, above: 7}]")
	for range 3 {
		w.now += time.Second
		w.send("s", `{"lat":50,"lon":8}`)
		w.reload(t, nil, true)
	}
	w.want(t, "through checkpoints", "s.gps.lon+east")
}
