//go:build faults

// Package faults hurts real processes under load, and lets one checker judge the outcome.
package faults

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nats-io/nats.go/jetstream"

	"fleetfilter/internal/health"
	"fleetfilter/internal/simulate"
	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// groupRules has a track, a particle filter, a fusion whose members lie in several partitions, and alerts.
const groupRules = `conversions:
  - {match: sim.008, table: [[-1, 0], [0, 5], [1, 20]], unit: kg}
  - {match: trouble.meter, since: 2026-05-28T20:40:00Z, formula: x / 1000, unit: kWh}
  - {match: trouble.meter, unit: Wh}
  - {match: "sim.*", unit: °C}
alerts:
  - {name: high, match: "sim.*", above: 0.5, confidence: 0.6}
  - {name: low, match: fused, below: 0, for: 2s, confidence: 0.5}
  - {name: warm, match: "trouble.*", above: 8, for: 2s, clear_for: 1s, labels: {severity: page}}
groups:
  - {match: trouble.room, name: mean, model: fuse, of: [a, b, c]}
  - {match: "truck.*", name: gps, model: track}
  - {match: trouble.meter, name: energy, model: meter, of: value}
  - {match: trouble.meter, name: ahead, model: forecast, of: energy.total, horizon: 5m, above: 1e6}
  - {match: sim.007, name: speed, model: rate, of: value}
  - {name: gap, model: formula, formula: sim.010 - sim.011}
  - {name: fused, model: fuse, of: [sim.001, sim.002, sim.003, sim.004, sim.005, gateway0.s.v]}
  - {match: sim.006, name: pf, model: state-space, method: particle, particles: 200, states: [x], readings: [value],
     next: [x], expect: [x], q: 0.01*dt, r: 1, x0: [value], p0: 1}
`

var ruleFiles = []string{
	// Only auto takes the probe's 85 for a fault code, and so is overruled.
	strings.Replace(WalkRules, "\n", "\n  - {match: trouble.probe}\n", 1) + groupRules,
	"rules:\n  - {match: sim.001, wrap: 360}\n" + strings.NewReplacer("sim.004", "sim.009", "200", "150", "x / 1000", "x / 999").
		Replace(groupRules),
	"rules:\n  - {match: 'sim.*.t', model: ema, alpha: 0.3}\n" +
		"  - {match: '>', model: trend, q: 0.01, q_slope: 1e-5, r: 1, gate: 3}\n",
}

// arena is a pipeline with workers that reach their servers through proxies.
type arena struct {
	*Pipeline
	t         *testing.T
	rng       *rand.Rand
	nodes     []*NATS
	proxies   []*Proxy // to each node, and last to ClickHouse
	workers   []*Worker
	failpoint string
	rules     int
	changes   int // of the number of shards
	forgets   []state.Forget
	allowed   []string // the kinds of damage that the faults so far may rightly have caused

	downstream *downstream // nil unless the load is odd

	stopLoad func()
	acked    map[checker.Ack]string
	sent     atomic.Int64
	sending  sync.Mutex // held while readings are on their way
}

// servers says which NATS an arena has.
type servers int

const (
	oneServer servers = iota
	oldestServer
	threeServers
)

// shardsIn returns the number that some settings ask for.
func shardsIn(settings []string) int {
	count, _ := strconv.Atoi((&Pipeline{Env: settings}).Setting("SHARDS"))
	return max(count, 1)
}

func newArena(t *testing.T, seed uint64, kind servers, workers int, settings ...string) *arena {
	a := &arena{
		t: t, rng: rand.New(rand.NewPCG(seed, 0)), failpoint: filepath.Join(t.TempDir(), "failpoint"),
		acked: map[checker.Ack]string{},
	}
	config := NATSConfig{Oldest: kind == oldestServer, Account: "max_file: 4GB", Mappings: MappingFor(shardsIn(settings))}
	if kind == threeServers {
		a.nodes, settings = StartCluster(t, config), append(settings, "REPLICAS=3")
	} else {
		a.nodes = []*NATS{StartNATSWith(t, config)}
	}
	var direct, proxied []string
	for _, n := range a.nodes {
		proxy := StartProxy(t, n.Port)
		a.proxies = append(a.proxies, proxy)
		direct = append(direct, n.URL())
		proxied = append(proxied, "nats://"+Addr(proxy.Port))
	}
	database := StartClickHouse(t)
	a.proxies = append(a.proxies, StartProxy(t, database.Port))
	a.Pipeline = Attach(t, strings.Join(direct, ","), database.DSN,
		append(settings, "RULES_FILE="+File(t, "rules.yaml", ruleFiles[0]))...)
	a.ClickHouse = database
	a.Run("setup")
	env := slices.Concat(a.Env, []string{
		"NATS_URL=" + strings.Join(proxied, ","), "FAILPOINT_FILE=" + a.failpoint,
		"CLICKHOUSE_DSN=" + strings.Replace(database.DSN, Addr(database.Port), Addr(a.toClickHouse().Port), 1),
	})
	for range workers {
		a.workers = append(a.workers, StartWorker(t, ProcessorWithFailpoints(t), env).AwaitReady())
	}
	return a
}

func (a *arena) toClickHouse() *Proxy { return a.proxies[len(a.proxies)-1] }

// load publishes about rate messages a second until limit are acknowledged. Odd
// adds arrays, fields, spikes, gaps, shared subjects, late readings and rubbish.
// What is not acknowledged is not sent again.
func (a *arena) load(rate, limit int, odd bool) {
	js, err := jetstream.New(a.Conn, jetstream.WithPublishAsyncTimeout(2*time.Second))
	Must(a.t, err)
	ctx, cancel := context.WithTimeout(a.t.Context(), time.Hour)
	var loading sync.WaitGroup
	a.stopLoad = func() { cancel(); loading.Wait() }
	a.t.Cleanup(a.stopLoad)
	if odd {
		a.startDownstream()
	}
	next := Walks(300, a.rng.Uint64())
	rng := rand.New(rand.NewPCG(a.rng.Uint64(), 0))
	troubled := 0
	loading.Go(func() {
		for len(a.acked) < limit && health.Sleep(ctx, 20*time.Millisecond) {
			a.sending.Lock()
			var futures []jetstream.PubAckFuture
			for range min(rate/50, limit-len(a.acked)) {
				s := next()
				payload := string(s.Payload())
				if kind := rng.IntN(300); odd && kind < 5 {
					payload = []string{
						"rubbish", `{"value":null}`, fmt.Sprintf(`{"ts":%d,"value":900}`, s.TS),
						fmt.Sprintf(`{"ts":%d,"t":%v,"h":1}`, s.TS, s.Value),
						`{"ts":` + fmt.Sprint(s.TS) + `,"burst":[` + strings.Repeat("1.5,",
							rng.IntN(20)*rng.IntN(2)*rng.IntN(120)/20) + "2]}",
					}[kind]
				} else if odd && kind < 35 {
					// A few subjects are shared by several devices, which send batches and send some again.
					s.Sensor = fmt.Sprint("gateway", kind%6)
					at := s.TS/1e9 - int64(rng.IntN(2)*rng.IntN(60))
					payload = fmt.Sprintf(`{%q:"d%d","s":[{"ts":%d,"v":%v},{"ts":%d,"v":%v}]}`,
						[]string{"deviceId", "mac"}[kind%2], rng.IntN(3+kind%6*8), at-1, s.Value, at, s.Value+1)
				} else if odd && kind < 41 {
					lat, lon := simulate.Truck(s.TS/1e9, rng)
					s.Sensor = fmt.Sprint("truck.", kind%3)
					payload = fmt.Sprintf(`{"ts":%d,"lat":%v,"lon":%v}`, s.TS, lat, lon)
				} else if odd && kind < 79 {
					s.Sensor, payload = troubledMessage(troubled, rng)
					troubled++
				} else if odd && rng.IntN(20_000) == 0 {
					payload = "[" + strings.Repeat(payload+",", 2500) + "0]" // more than one commit
				}
				if f, err := js.PublishAsync("sensors.raw."+s.Sensor, []byte(payload),
					jetstream.WithRetryAttempts(0)); err == nil {
					futures = append(futures, f)
				}
			}
			for _, f := range futures {
				select {
				case ack := <-f.Ok():
					a.acked[checker.Ack{Stream: ack.Stream, Seq: ack.Sequence}] = string(f.Msg().Data)
					a.sent.Add(1)
				case err := <-f.Err():
					_ = err // it may or may not be stored; the checker goes by the stream
				}
			}
			a.sending.Unlock()
		}
	})
}

// revive starts whatever is down, and kills and starts the subscriber.
func (a *arena) revive() {
	for _, n := range a.nodes {
		n.Start()
	}
	a.ClickHouse.Start()
	for _, w := range a.workers {
		w.Start()
	}
	if a.downstream != nil {
		a.downstream.subscriber.Restart()
	}
}

// awaitRecovery waits until the pipeline is whole and moving.
func (a *arena) awaitRecovery() {
	a.t.Helper()
	a.revive()
	Eventually(a.t, 2*Patience, func() error {
		status, err := a.Status(a.t.Context())
		isWhole := err == nil && len(status.Problems)+len(a.unexpected(status.Faults)) == 0 &&
			len(status.Workers) == len(a.workers)
		return Unless(isWhole, "%+v (%v)", status, err)
	})
	a.AwaitRows(max(a.Rows(), 0) + 1)
}

func (a *arena) unexpected(faults []state.Fault) []state.Fault {
	return slices.DeleteFunc(faults, func(f state.Fault) bool { return slices.Contains(a.allowed, f.Kind) })
}

// check stops the load, and returns the checker's verdict.
func (a *arena) check() (*checker.Evidence, error) {
	a.t.Helper()
	_ = os.Remove(a.failpoint)
	a.stopLoad()
	a.revive()
	a.Drain()
	// A loss of rows is found a few seconds after ClickHouse is back.
	if slices.Contains(a.allowed, state.TableLostRows) {
		Eventually(a.t, 2*Patience, func() error {
			e := checker.Gather(a.Pipeline)
			return Unless(len(e.Table) >= len(e.Output), "%d rows for %d records", len(e.Table), len(e.Output))
		})
		a.Drain()
	}
	e := checker.Gather(a.Pipeline)
	e.Acked = a.acked
	e.Rules = ruleFiles
	e.Forgets = a.forgets
	faults, err := a.Faults(a.t.Context())
	faults = a.unexpected(faults)
	kinds := map[string]int{}
	for _, event := range e.Events() {
		kinds[event.Kind]++
	}
	a.t.Logf("%d acknowledged messages, %d records, events %v", len(e.Acked), len(e.Output), kinds)
	err = errors.Join(err, Unless(len(kinds) > 0, "there was no event to check"))
	if a.downstream != nil {
		err = errors.Join(err, a.checkDownstream(e))
	}
	if err = errors.Join(err, e.Check(), Unless(len(faults) == 0, "damage was reported: %+v", faults)); err == nil {
		err = e.Views(a.Pipeline)
	}
	return e, err
}
