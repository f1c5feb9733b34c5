//go:build faults

package faults

import (
	"errors"
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"fleetfilter/internal/record"
	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

var (
	seed  = flag.Uint64("seed", 1, "of the load and the order of the faults")
	mixed = flag.Int("faults", 10, "faults in each mixed run")
)

type fault struct {
	name string
	do   func(*arena)
}

func allFaults() []fault {
	faults := []fault{
		{"kill a worker", func(a *arena) { a.anyWorker().Restart() }},
		{"kill both workers", (*arena).killWorkers},
		{"kill NATS", (*arena).killNATS},
		{"kill ClickHouse", func(a *arena) { a.ClickHouse.Kill(); a.pause() }},
		{"kill ClickHouse in an insert", func(a *arena) {
			w := a.at("insert.before", "freeze")
			w.Signal(syscall.SIGCONT)
			time.Sleep(100*time.Millisecond + time.Duration(a.rng.IntN(30))*time.Millisecond)
			a.ClickHouse.Kill()
		}},
		{"cut NATS", func(a *arena) {
			for _, p := range a.proxies[:len(a.nodes)] {
				p.Cut()
			}
		}},
		{"cut ClickHouse", func(a *arena) { a.toClickHouse().Cut() }},
		{"drop the reply to a commit", func(a *arena) {
			a.dropReply("Nats-Batch-Commit", a.proxies[:len(a.nodes)]...)
		}},
		{"drop the reply to a head", func(a *arena) {
			a.dropReply("HPUB $KV."+a.anyShard().Broker.State+".head", a.proxies[:len(a.nodes)]...)
		}},
		{"drop the reply to a range", func(a *arena) {
			a.dropReply("HPUB $KV."+a.anyShard().Broker.State+".sink", a.proxies[:len(a.nodes)]...)
		}},
		{"drop the reply to an insert", func(a *arena) { a.dropReply("sim.0", a.toClickHouse()) }},
		{"freeze the filter owner", func(a *arena) { a.freezePastLease("commit.before") }},
		{"freeze the sink owner", func(a *arena) { a.freezePastLease("insert.before") }},
		{"change the rules amid kills", (*arena).changeRules},
		{"forget amid kills", (*arena).forget},
		{"kill at claim.marker", func(a *arena) { a.anyWorker().Restart(); a.at("claim.marker", "kill") }},
	}
	faults = append(faults, storageFaults...)
	for _, step := range []string{
		"commit.before", "commit.staged", "commit.after", "checkpoint.before", "checkpoint.chunks", "checkpoint.head",
		"insert.recorded", "insert.before", "insert.after",
	} {
		faults = append(faults, fault{"kill at " + step, func(a *arena) { a.at(step, "kill") }})
	}
	return faults
}

func (a *arena) anyWorker() *Worker { return a.workers[a.rng.IntN(len(a.workers))] }

// anyShard returns one that takes readings, once no change of their number is under way.
func (a *arena) anyShard() state.Store {
	shards := a.SensorShards(a.AwaitShape().Layout.Current)
	return state.Store{Broker: shards[a.rng.IntN(len(shards))]}
}

func (a *arena) pause() { time.Sleep(time.Duration(a.rng.IntN(800)) * time.Millisecond) }

func frozen(w *Worker) bool {
	stat, _ := os.ReadFile(fmt.Sprintf("/proc/%d/stat", w.PID()))
	return strings.Contains(string(stat), ") T ")
}

// at waits until some worker has killed or frozen itself at a step, and returns it.
func (a *arena) at(step, action string) *Worker {
	a.t.Helper()
	Must(a.t, os.WriteFile(a.failpoint, []byte(step+" "+action), 0o600))
	return a.awaitStrike(step)
}

func (a *arena) awaitStrike(step string) (hit *Worker) {
	a.t.Helper()
	nudged := time.Now()
	Eventually(a.t, 2*Patience, func() error {
		i := slices.IndexFunc(a.workers, func(w *Worker) bool { return !w.Running() || frozen(w) })
		if i >= 0 {
			hit = a.workers[i]
		} else if step == "claim.marker" && time.Since(nudged) > 5*time.Second { // the claims came too soon
			a.anyWorker().Restart()
			nudged = time.Now()
		}
		return Unless(i >= 0, "no worker came to %s", step)
	})
	return hit
}

// killNATS kills an output stream's leader, or the only server.
func (a *arena) killNATS() {
	victim := a.nodes[0]
	if len(a.nodes) > 1 {
		output := a.anyShard().Broker.Output
		Eventually(a.t, Patience, func() error {
			info, err := a.Info(a.t.Context(), output)
			if err == nil {
				victim = a.nodes[slices.IndexFunc(a.nodes, func(n *NATS) bool { return n.Name == info.Cluster.Leader })]
			}
			return err
		})
	}
	victim.Kill()
	a.pause()
}

func (a *arena) dropReply(to string, proxies ...*Proxy) {
	dropped := func() (n int32) {
		for _, p := range proxies {
			n += p.Dropped.Load()
		}
		return n
	}
	before := dropped()
	for _, p := range proxies {
		p.DropReplyTo(to)
	}
	Eventually(a.t, 2*Patience, func() error { return Unless(dropped() > before, "no request held %q", to) })
}

// freezePastLease resumes a worker only when the other has taken all its work and moved on.
func (a *arena) freezePastLease(step string) {
	w := a.at(step, "freeze")
	Eventually(a.t, 2*Patience, func() error {
		generation := a.AwaitShape().Layout.Current
		roster, err := a.Roster(a.t.Context())
		for unit := state.SinkUnit; unit < state.UnitsOf(generation, 8).Count; unit++ {
			n := max(unit, 0) // A unit always has the partition of its own number.
			marker, _, _ := a.Store.In(generation.ShardOf(n, 8)).Marker(a.t.Context(), n)
			err = errors.Join(err,
				Unless(roster.Leases[unit] != "" && !w.Is(roster.Leases[unit]) && !w.Is(marker.Owner),
					"unit %d has not moved", unit))
		}
		return err
	})
	a.AwaitRows(max(a.Rows(), 0) + 1)
	w.Signal(syscall.SIGCONT)
}

func (a *arena) changeRules() {
	a.rules = (a.rules + 1 + a.rng.IntN(2)) % len(ruleFiles)
	Must(a.t, os.Rename(File(a.t, "next", ruleFiles[a.rules]), a.Setting("RULES_FILE")))
	for _, w := range a.workers {
		w.Signal(syscall.SIGHUP) // one that has only just started dies of it, which is fair
	}
	a.killAtACheckpoint()
}

func (a *arena) forget() {
	pattern := []string{"sim.>", "sim.007", "sim.*.t"}[a.rng.IntN(3)]
	Eventually(a.t, Patience, func() error { _, err := a.AddForget(a.t.Context(), pattern, 0); return err })
	a.killAtACheckpoint()
	Eventually(a.t, Patience, func() (err error) { a.forgets, err = a.Forgets(a.t.Context()); return err })
}

func (a *arena) killAtACheckpoint() {
	a.at([]string{"checkpoint.chunks", "checkpoint.head", "commit.after"}[a.rng.IntN(3)], "kill").Start()
	a.pause()
	a.anyWorker().Restart()
}

func TestEachFaultAlone(t *testing.T) {
	t.Parallel()
	const workers = 2
	for _, mode := range []string{"readings", "batches"} {
		t.Run(mode, func(t *testing.T) {
			t.Parallel()
			a := newArena(t, *seed, oneServer, workers, "OUTPUT_MODE="+mode)
			a.load(1000, 5_000_000, true)
			for _, f := range allFaults() {
				began := time.Now()
				f.do(a)
				a.awaitRecovery()
				t.Logf("%s: over after %.1f s", f.name, time.Since(began).Seconds())
			}
			e, err := a.check()
			Must(t, err)
			events := e.Events()
			for _, kind := range troubledKinds {
				isOfKind := func(event record.Event) bool { return event.Kind == kind }
				Must(t, Unless(slices.ContainsFunc(events, isOfKind), "there was no event of the kind %s", kind))
			}
		})
	}
}

func TestFaultsMixedAtRandom(t *testing.T) {
	t.Parallel()
	// Two workers share the one output stream, and so commit atomic batches. Each shard has one writer, and fast ones.
	for i, run := range []struct {
		name    string
		kind    servers
		workers int
		shards  int
	}{
		{"readings", oneServer, 2, 1},
		{"batches", oneServer, 2, 1},
		{"readings-cluster", threeServers, 2, 1},
		{"batches-cluster-shards", threeServers, 3, 3},
		{"readings-oldest", oldestServer, 2, 1},
		{"readings-cluster-shards", threeServers, 3, 3},
		{"readings-changing-shards", oneServer, 2, 1},
	} {
		t.Run(run.name, func(t *testing.T) {
			t.Parallel()
			mode, _, _ := strings.Cut(run.name, "-")
			kind := run.kind
			a := newArena(t, *seed+uint64(i), kind, run.workers, "OUTPUT_MODE="+mode, fmt.Sprint("SHARDS=", run.shards))
			faults := allFaults()
			a.load(1000, 5_000_000, true)
			for n := range *mixed {
				f := faults[a.rng.IntN(len(faults))]
				switch {
				case strings.Contains(run.name, "changing") && n%3 == 0 && a.changes < len(shardCounts):
					f = fault{"change the number of shards", (*arena).changeShards}
				case n%4 == 2: // Even short runs get each of these between them.
					f = storageFaults[(n/4+i)%len(storageFaults)]
				case kind == threeServers && n%6 == 1:
					f = fault{"kill the leader", (*arena).killNATS}
				}
				t.Log(f.name)
				f.do(a)
				a.revive() // and no waiting: the next fault strikes during the recovery
				a.pause()
			}
			t.Logf("%d faults", *mixed)
			_, err := a.check()
			Must(t, err)
		})
	}
}

func TestThreeKillsEachIn400000Readings(t *testing.T) {
	const total = 400_000
	a := newArena(t, *seed, oneServer, 1) // A worker that is alone commits fast batches, and feeds its sink from memory.
	a.load(25_000, total, false)
	for i := range 9 {
		Eventually(t, 2*Patience, func() error {
			return Unless(a.sent.Load() > int64(i+1)*total/11, "the load stalls")
		})
		[]*Process{a.workers[0].Process, a.nodes[0].Process, a.ClickHouse.Process}[i%3].Restart()
	}
	Eventually(t, 2*Patience, func() error { return Unless(a.sent.Load() == total, "the load stalls") })
	e, err := a.check()
	e.Output = slices.DeleteFunc(e.Output, func(r checker.Record) bool {
		result, _ := record.ParseResult(r.JSON)
		return result.Idx >= 1<<23 || result.HasRaw // The textbook knows neither groups nor conversions.
	})
	Must(t, errors.Join(err, e.Textbook(0.01, 1)))
}

func TestWithoutTheFenceTheCheckerFails(t *testing.T) {
	a := newArena(t, *seed, oneServer, 2, "FAILPOINT_UNFENCED=1")
	a.load(1000, 5_000_000, false)
	for doubled := false; !doubled; { // a commit of markers alone would double nothing
		a.freezePastLease("commit.before")
		time.Sleep(time.Second)
		e := checker.Gather(a.Pipeline)
		e.Table = nil
		doubled = errors.Is(e.Check(), checker.ErrDoubled)
		if a.sent.Load() > 120_000 {
			t.Fatal("the checker saw nothing doubled")
		}
	}
}
