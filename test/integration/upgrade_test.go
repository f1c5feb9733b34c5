package integration

import (
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"fleetfilter/internal/simulate"
	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	"fleetfilter/test/tahu"
	. "fleetfilter/test/testbed"
)

// upgradeRules puts some series under each model, so that every kind of stored state is carried over.
const upgradeRules = `rules:
  - {match: sim.001, model: constant, r: 1}
  - {match: sim.002, model: ema, alpha: 0.2}
  - {match: sim.003, model: linear, a: 0.9, c: 2, q: 1, r: 1}
  - {match: sim.004, model: gauss-markov, tau: 9, mean: 1, q: 1, r: 1}
  - {match: sim.005, model: trend, q: 0.1, q_slope: 0.01, r: 1, gate: 3}
  - {match: sim.006, wrap: 360}
  - {match: sim.007}
  - {match: ">", model: random-walk, q: 0.01, r: 1}
`

// upgradeRulesOf adds what a release has beyond the first.
func upgradeRulesOf(release string) string {
	if release == FirstRelease {
		return upgradeRules
	}
	return upgradeRules + "alerts: [{name: high, match: '>', above: 20}]\n"
}

func feedSome(p *Pipeline, next func() simulate.Sample) {
	p.Feed(next, 998)
	p.Send("odd", "rubbish")
	p.Send("a.*", "1")
}

// isExactAndHealthy wants the records of an uninterrupted run, which a series that was reset would not give.
// Those of auto need only be near, since each release has bettered that filter.
func isExactAndHealthy(t *testing.T, p *Pipeline, records int) {
	t.Helper()
	p.Drain()
	e := checker.Gather(p)
	e.Loose = []string{"sim.006", "sim.007"}
	Must(t, e.Check())
	equal(t, "records", len(e.Output)-len(e.Events()), records)
	Must(t, e.Views(p))
	// A replay after a kill crosses the releases, which is reported. Nothing else may be.
	faults, err := p.Faults(t.Context())
	Must(t, err)
	for _, fault := range faults {
		equal(t, "a fault's kind", fault.Kind, state.ResultsChanged)
	}
	if len(faults) > 0 {
		p.Run("resume")
	}
	awaitStatus(p, ": healthy")
}

func TestAnUpgradeGoesOnFromWhatAReleaseStored(t *testing.T) {
	t.Parallel()
	for _, release := range []string{FirstRelease, SecondRelease} {
		t.Run(release+"/stop", func(t *testing.T) { upgrade(t, release, (*Process).Stop) })
		t.Run(release+"/kill", func(t *testing.T) { upgrade(t, release, (*Process).Kill) })
	}
}

func upgrade(t *testing.T, release string, end func(*Process)) {
	env := builtIn(t, "RULES_FILE="+File(t, "rules.yaml", upgradeRulesOf(release)), "TABLE_TTL=30d", "CHECKPOINT_INTERVAL=1s")
	old := StartWorker(t, ProcessorAt(t, release), env).AwaitReady()
	p, next := attachToBuiltIn(t, env), Walks(20, 8)
	feedSome(p, next)
	p.Drain()
	feedSome(p, next) // The worker is most likely still busy with these.
	end(old.Process)
	w := StartWorker(t, Processor(t), env).AwaitReady()
	Eventually(t, Patience, func() error { _, err := p.Shape(t.Context()); return err })
	feedSome(p, next)
	isExactAndHealthy(t, p, 3000)
	contains(t, p.Run("sql", "SHOW CREATE TABLE readings"), "toIntervalSecond(2592000) WHERE pipeline IN")
	w.Stop()
}

func attachToBuiltIn(t *testing.T, env []string) *Pipeline {
	settings := Pipeline{Env: env}
	password, err := os.ReadFile(filepath.Join(settings.Setting("DATA_DIR"), "clickhouse", "password"))
	Must(t, err)
	dsn := fmt.Sprintf("clickhouse://fleetfilter:%s@127.0.0.1:%s/fleetfilter",
		password, settings.Setting("CLICKHOUSE_PORT"))
	return Attach(t, "nats://127.0.0.1:"+settings.Setting("NATS_PORT"), dsn, env...)
}

// madeBy returns a pipeline on servers of its own, with a worker of a release.
func madeBy(t *testing.T, release string, settings ...string) (*Pipeline, *Worker) {
	settings = append(settings, "RULES_FILE="+File(t, "rules.yaml", upgradeRulesOf(release)))
	p := Attach(t, StartNATS(t).URL(), StartClickHouse(t).DSN, settings...)
	return p, StartWorker(t, ProcessorAt(t, release), p.Env).AwaitReady()
}

func TestOldAndNewWorkersRunSideBySide(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"readings", "batches"} {
		t.Run(mode, func(t *testing.T) { runSideBySide(t, SecondRelease, mode) })
	}
}

func runSideBySide(t *testing.T, release, mode string) {
	t.Parallel()
	p, old := madeBy(t, release, "OUTPUT_MODE="+mode)
	next := Walks(20, 9)
	feedSome(p, next)
	current := p.Worker()
	// Every partition and the sink go from each release to the other, cleanly and by a kill.
	for _, handOver := range []func(){old.Stop, current.Kill, old.Kill, current.Stop} {
		p.AwaitShares(old, current)
		feedSome(p, next)
		handOver()
		feedSome(p, next)
		p.Drain()
		old.Start()
		current.Start()
	}
	p.AwaitShares(old, current)
	for _, w := range []*Worker{old, current} {
		_, page := w.Get("/api/fleet")
		contains(t, page, `"silent_workers":0`)
	}
	old.Stop()
	feedSome(p, next)
	isExactAndHealthy(t, p, 10_000)
}

func TestABackupOfTheFirstReleaseIsRestored(t *testing.T) {
	t.Parallel()
	p, old := madeBy(t, FirstRelease)
	next := Walks(20, 10)
	feedSome(p, next)
	p.Drain()
	old.Stop()
	p.Restore(p.BackUp(p.Streams()...))
	p.Worker().AwaitReady()
	feedSome(p, next)
	isExactAndHealthy(t, p, 2000)
}

func TestASourceThatTheFirstReleaseTookInIsNotTakenAgain(t *testing.T) {
	t.Parallel()
	s := newSourced(t, StartNATS(t), ProcessorAt(t, FirstRelease))
	s.worker.Stop()
	s.listen("plant.>")
	s.Run("setup") // The server copies the source again before any worker has seen the checkpoints.
	Eventually(t, Patience, func() error {
		input, err := s.Info(t.Context(), s.Input)
		return Unless(err == nil && int(input.State.Msgs) == 2*s.sent, "the source is not copied again (%v)", err)
	})
	s.Worker().AwaitReady()
	s.publish("plant.b")
	s.hasEachOnce()
}

func TestAWorkerWaitsUntilOneOfTheFirstReleaseIsStopped(t *testing.T) {
	t.Parallel()
	p, old := madeBy(t, FirstRelease)
	current, next := p.Worker(), Walks(20, 11)
	current.AwaitLog("is of the first release, beside which this one cannot run; stop it")
	awaitStatus(p, "UNHEALTHY", "is of the first release")
	feedSome(p, next)
	p.Drain()
	equal(t, "the results of the worker that waits", current.Metric("fleetfilter_results_total"), 0)
	old.Kill()
	current.AwaitReady()
	feedSome(p, next)
	p.Drain()
	current.Restart() // It now loads chunks of both formats.
	feedSome(p, next)
	isExactAndHealthy(t, p, 3000)
}

// The last release could not load the counts of Sparkplug nodes.
func TestCountsAreKeptOnlyOnceTheLastReleaseIsGone(t *testing.T) {
	t.Parallel()
	broker := StartMosquitto(t)
	p, old := madeBy(t, SecondRelease, "MQTT_URL="+broker.URL(), "MQTT_TOPICS=spBv1.0/#")
	node := ConnectMQTT(t, broker.URL())
	sent := 0
	send := func(verb string, seq int) {
		for i := range 8 {
			m := tahu.Make(fmt.Sprint(verb, "/n", i), seq, tahu.Metric{Name: "a", Value: 1})
			node.Send(m.Topic, m.Payload)
			sent++
		}
		p.AwaitRows(sent)
	}
	current := p.Worker()
	p.AwaitShares(old, current)
	send("NBIRTH", 0)
	awaitStatus(p, ": healthy", "an upgrade is under way")
	contains(t, askCurrent(p, `{"match":">"}`).Error, "cannot answer")
	current.Stop()
	send("NDATA", 1)
	old.Stop()
	current.Start()
	current.AwaitLog("the pipeline's version is raised")
	Eventually(t, Patience, func() error {
		for n := range 8 {
			if head, _, err := p.Head(t.Context(), n); err != nil || head.Settings.Version != 3 {
				return fmt.Errorf("partition %d has version %d (%v)", n, head.Settings.Version, err)
			}
		}
		return nil
	})
	old.Start()
	old.AwaitLog("from a newer release")
	Eventually(t, Patience, func() error {
		page := askCurrent(p, `{"match":">"}`)
		return Unless(page.Unknown == 8 && len(page.Results) == 0, "got %+v", page)
	})
	_, scraped := current.Get("/metrics/series?match=>")
	contains(t, scraped, "fleetfilter_series_unknown 8")
	notices := Run(t, p.Env, "", "watch", "--once", ">").Stderr
	equal(t, "the notices of watch", notices,
		"8 matching series have had no reading since the upgrade, and show from their next one\n")
	send("NDATA", 2)
	equal(t, "current values", len(awaitCurrentValues(p, ">")), 8)
	isExactAndHealthy(t, p, sent)
	send("NDATA", 9)
	awaitStatus(p, "fault sparkplug-gap")
}
