package integration

import (
	"bytes"
	"fmt"
	"io"
	"math"
	"math/rand/v2"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"fleetfilter/internal/health"
	"fleetfilter/internal/record"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// plainAlert fires at any reading above 20, and resolves at any below.
const plainAlert = `rules: [{match: ">", model: ema, alpha: 1, r: 0, mute: [silent]}]
alerts: [{name: high, match: ">", above: 20}]`

func TestASwellGivesTheSameEventsInAFileAndLive(t *testing.T) {
	t.Parallel()
	rng, rows := rand.New(rand.NewPCG(1, 1)), "ts,level\n"
	for i := range 4300 {
		value := 20 - 4*math.Cos(2*math.Pi*float64(i)/4000) + rng.NormFloat64()
		if i > 4100 {
			value = 16.5
		}
		rows += fmt.Sprintf("%d,%v\n", 1700000000+i, value)
	}
	file, events := File(t, "tank.csv", rows), filepath.Join(t.TempDir(), "events.jsonl")
	rules := File(t, "rules.yaml", "alerts: [{name: high, match: '>', above: 20}]")
	p := New(t, "OUTPUT_MODE=batches", "RULES_FILE="+rules)
	p.Run("filter", "--events", events, file)
	p.Run("replay", file)
	w := p.Worker()
	e := checker.Verify(p)
	Must(t, e.Views(p))
	lines, err := os.ReadFile(events)
	Must(t, err)
	live, changes := e.Events(), ""
	equal(t, "events", bytes.Count(lines, []byte("\n")), len(live))
	for i, line := range slices.Collect(bytes.Lines(lines)) {
		offline, err := record.ParseEvent(line)
		Must(t, err)
		offline.Origin = live[i].Origin
		equal(t, "an event", offline, live[i])
		changes += offline.Kind + " " + offline.State() + ", "
	}
	equal(t, "the changes", changes, "high firing, high resolved, stuck firing, ")
	last, err := p.Last(t.Context(), p.Output, "sensors.event.stuck.tank.level")
	equal(t, "the subject has it", last != nil && err == nil, true)
	active := Run(t, p.Env, "SELECT kind, sensor, field\nFROM events_active;\n", "sql").OK(t)
	equal(t, "the view", active, "stuck\ttank\tlevel\n")
	_, body := w.Get("/api/events?active=true&search=TANK")
	contains(t, body, `"kind":"stuck"`, `"matched":1`)
	_, body = w.Get("/api/events?sensor=tank&field=level&limit=1")
	contains(t, body, `"kind":"stuck"`, `"matched":3`)
	_, body = w.Get("/api/series?sensor=tank&field=level")
	contains(t, body, `"flags":["stuck"]`, `"alerts":[{"name":"high","above":20,"below":null,"firing":false}]`)
	Eventually(t, Patience, func() error {
		return Unless(w.Metric(`fleetfilter_events_firing{kind="stuck"}`) == 1, "the metric does not count it")
	})
	contains(t, Run(t, nil, "", "filter", "--events", file, file).Stderr, "is to be read")
}

// sender publishes for some sensors twice a second, and loses what it cannot send.
func sender(t *testing.T, p *Pipeline, sensors ...string) (isOn *atomic.Bool) {
	isOn = new(atomic.Bool)
	isOn.Store(true)
	var sending sync.WaitGroup
	t.Cleanup(sending.Wait)
	sending.Go(func() {
		for health.Sleep(t.Context(), 500*time.Millisecond) {
			for _, sensor := range sensors {
				if isOn.Load() && p.Conn.IsConnected() {
					_ = p.Conn.Publish("sensors.raw."+sensor, fmt.Append(nil, rand.Float64()))
				}
			}
		}
	})
	return isOn
}

func awaitActive(p *Pipeline, limit time.Duration, want string) {
	p.T.Helper()
	Eventually(p.T, limit, func() error {
		got := p.Run("sql", "SELECT kind, sensor FROM events_active ORDER BY 1, 2")
		return Unless(got == want, "active: %q", got)
	})
}

// The eight sensors lie in the partitions of both workers, only one of which stores the ticks.
func TestSensorsFallSilentButNotInAnOutage(t *testing.T) {
	t.Parallel()
	outage := 25 * time.Second
	if os.Getenv("TEST_LONG") != "" {
		outage = 2 * time.Minute
	}
	p := New(t)
	workers := []*Worker{p.Worker(), p.Worker()}
	p.AwaitShares(workers...)
	sensors := strings.Fields("a b c d e f g h")
	isOn := sender(t, p, sensors...)
	p.AwaitRows(80)

	isOn.Store(false) // As devices that write over HTTP would.
	for _, w := range workers {
		w.Stop()
	}
	time.Sleep(outage)
	for _, w := range workers {
		w.Start()
	}
	isOn.Store(true)
	p.AwaitRows(p.Rows() + 80)
	p.NATS.Kill()
	time.Sleep(outage)
	p.NATS.Start()
	p.AwaitRows(p.Rows() + 200)
	equal(t, "events after the outages", p.Run("sql", "SELECT count() FROM events"), "0\n")

	isOn.Store(false)
	stopped := time.Now()
	awaitActive(p, Patience, "silent\t"+strings.Join(sensors, "\nsilent\t")+"\n")
	for _, event := range checker.Verify(p).Events() {
		if after := time.Unix(0, event.TS).Sub(stopped); after > 20*time.Second {
			t.Errorf("%s was silent only after %v", event.Sensor, after)
		}
	}
	isOn.Store(true)
	awaitActive(p, Patience, "")
	equal(t, "events", p.Run("sql", "SELECT count() FROM events"), fmt.Sprintln(2*len(sensors)))
}

func TestAlertmanagerGetsAndResolvesAnAlertAcrossAKill(t *testing.T) {
	t.Parallel()
	manager := StartAlertmanager(t)
	p := New(t, "CLICKHOUSE_DSN=off", "ALERTMANAGER_URL="+manager.URL, "RULES_FILE="+File(t, "rules.yaml", plainAlert))
	w := p.Worker().AwaitReady()
	p.Send("a", "25")
	p.Send("b", `{"wärme \"1\"":25}`)
	manager.Await("high a", `high b.wärme "1"`)
	w.Kill()
	p.Send("a", "15")
	p.Send("c", "25")
	w.Start()
	manager.Await(`high b.wärme "1"`, "high c")
	manager.Restart() // It keeps alerts only in memory.
	manager.Await(`high b.wärme "1"`, "high c")
	p.Run("forget", "c")
	manager.Await(`high b.wärme "1"`)
}

func TestAWebhookGetsEachEventInOrder(t *testing.T) {
	t.Parallel()
	var mu sync.Mutex
	var got []string
	var isUp atomic.Bool
	hook := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		mu.Lock()
		defer mu.Unlock()
		if _, password, _ := r.BasicAuth(); !isUp.Load() || password != "hush" || rand.IntN(20) == 0 {
			http.Redirect(w, r, "/elsewhere", http.StatusFound)
		} else if !slices.Contains(got, string(body)) {
			got = append(got, string(body))
		}
	}))
	t.Cleanup(hook.Close)
	p := New(t, "RULES_FILE="+File(t, "rules.yaml", plainAlert),
		"WEBHOOK_URL="+strings.Replace(hook.URL, "//", "//me:hush@", 1)+"/hush")
	workers := []*Worker{p.Worker(), p.Worker()}
	for i := range 300 {
		p.Send(fmt.Sprint("s", i%5), fmt.Sprint(25-i%2*10))
	}
	events := checker.Verify(p).Events()
	awaitStatus(p, "delivering to webhook: the answer is 302")
	workers[0].AwaitReady()
	isUp.Store(true)
	count := func() int { mu.Lock(); defer mu.Unlock(); return len(got) }
	for _, least := range []int{50, len(events)} {
		Eventually(t, Patience, func() error { return Unless(count() >= least, "%d of %d", count(), least) })
		workers[0].Restart()
		workers[1].Restart()
	}
	for i, event := range events {
		equal(t, "an event", got[i], string(event.AppendJSON(nil)))
	}
	equal(t, "the log has the secret", strings.Contains(workers[0].Log()+workers[1].Log(), "hush"), false)
	refusal := Run(t, []string{"WEBHOOK_URL=ftp://hush"}, "", "run").Stderr
	contains(t, refusal, "WEBHOOK_URL is not allowed")
	equal(t, "the error has the secret", strings.Contains(refusal, "hush"), false)
}

func TestEventsBeginWhenAnUpgradeEnds(t *testing.T) {
	t.Parallel()
	const grant = "GRANT SELECT, INSERT ON fleetfilter.%s"
	database := StartClickHouse(t, WithUser(t, "worker", fmt.Sprintf(grant, "readings"), fmt.Sprintf(grant, "rejected"),
		fmt.Sprintf(grant, "events"), "GRANT SELECT ON fleetfilter.fleetfilter_migrations"))
	p := Attach(t, StartNATS(t).URL(), database.DSN)
	old := StartWorker(t, ProcessorAt(t, FirstRelease), p.Env).AwaitReady()
	isOn := sender(t, p, "dies")
	p.AwaitRows(10)
	isOn.Store(false)
	old.Stop()

	p.Worker("CLICKHOUSE_DSN=" + database.DSNOf("worker", "fleetfilter"))
	rows := p.Rows()
	p.Send("b", "1")
	p.AwaitRows(rows + 1)
	Eventually(t, 2*Patience, func() error {
		status := Run(t, p.Env, "", "status").Stdout
		return Unless(strings.Contains(status, "events: they wait, because the table events is missing"), "%s", status)
	})
	p.Run("setup")
	awaitActive(p, 2*Patience, "silent\tdies\n")
	old.Start()
	old.AwaitLog("from a newer release")
	awaitStatus(p, ": healthy")
}
