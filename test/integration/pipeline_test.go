// Package integration tests the program on real servers.
package integration

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/nats-io/nats.go"

	"fleetfilter/internal/record"
	"fleetfilter/internal/resultcsv"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

const noDatabase = "CLICKHOUSE_DSN=off"

func walkRules(t *testing.T) string { return "RULES_FILE=" + File(t, "rules.yaml", WalkRules) }

func contains(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Fatalf("%q is not in:\n%s", part, text)
		}
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s: got %v, want %v", what, got, want)
	}
}

// results drains a pipeline, and returns its results and its rejections.
func results(p *Pipeline) (all []record.Result, rejections []record.Rejection) {
	p.Drain()
	for _, out := range checker.Gather(p).Output {
		if r, err := record.ParseResult(out.JSON); err == nil {
			all = append(all, r)
		} else {
			r, _ := record.ParseRejection(out.JSON)
			rejections = append(rejections, r)
		}
	}
	return all, rejections
}

// equalsOffline wants a pipeline's results to be the rows that `filter` printed, in any order.
func equalsOffline(t *testing.T, p *Pipeline, offline string, hasUnits bool) {
	t.Helper()
	var live strings.Builder
	out := resultcsv.NewWriter(&live, hasUnits)
	all, _ := results(p)
	for i := range all {
		Must(t, out.Write(&all[i]))
	}
	Must(t, out.Flush())
	sorted := func(text string) []string { return slices.Sorted(strings.Lines(text)) }
	equal(t, "live equals offline", slices.Equal(sorted(live.String()), sorted(offline)), true)
}

func TestWalksAreExactWithAndWithoutAKill(t *testing.T) {
	t.Parallel()
	for _, kill := range []bool{false, true} {
		t.Run(fmt.Sprint("kill=", kill), func(t *testing.T) {
			p := New(t, walkRules(t))
			p.Run("simulate", "--sensors=1000", "--count=100000", "--rate=0", "--q=0.01", "--r=1")
			w := p.Worker()
			if kill {
				Eventually(t, Patience, func() error {
					return Unless(w.Metric("fleetfilter_results_total") > 30_000, "not midway")
				})
				w.Restart()
			}
			e := checker.Verify(p)
			equal(t, "results", len(e.Output), 100_000)
			Must(t, errors.Join(e.Textbook(0.01, 1), e.Views(p)))
			contains(t, p.Run("status"), "healthy, 1000 series")
			w.Stop()
		})
	}
}

func TestTheCheckerCanFail(t *testing.T) {
	t.Parallel()
	p := New(t, walkRules(t))
	p.Feed(Walks(1, 1), 10)
	p.Worker()
	good := checker.Verify(p)
	for _, c := range []struct {
		want  error
		spoil func([]checker.Record) []checker.Record
	}{
		{checker.ErrLost, func(r []checker.Record) []checker.Record { return slices.Delete(r, 4, 5) }},
		{checker.ErrDoubled, func(r []checker.Record) []checker.Record { return append(r, r[9]) }},
		{checker.ErrReordered, func(r []checker.Record) []checker.Record { r[3], r[4] = r[4], r[3]; return r }},
		{checker.ErrWrong, func(r []checker.Record) []checker.Record {
			x, _ := record.ParseResult(r[5].JSON)
			x.Estimate *= 1 + 3e-16
			r[5].JSON = x.AppendJSON(nil)
			return r
		}},
	} {
		stream, table := *good, *good
		stream.Output = c.spoil(slices.Clone(good.Output))
		table.Table = c.spoil(slices.Clone(good.Table))
		if !errors.Is(stream.Check(), c.want) || c.want != checker.ErrReordered && !errors.Is(table.Check(), c.want) {
			t.Errorf("want %v; the stream gave %v, the table %v", c.want, stream.Check(), table.Check())
		}
	}
}

func TestNoInputStopsAPartitionOrVanishes(t *testing.T) {
	t.Parallel()
	for _, mode := range []string{"readings", "batches"} {
		t.Run(mode, func(t *testing.T) {
			p := New(t, "OUTPUT_MODE="+mode, "RULES_FILE="+File(t, "rules.yaml", "rules: [{match: wind, wrap: 360}]"))
			workers := []*Worker{p.Worker().AwaitReady(), p.Worker().AwaitReady()}
			p.Send("big", strings.Repeat("\x01", 1<<20))
			p.Send("many", "["+strings.Repeat(`{"value":1.5},`, 49_999)+`{"value":2}]`)
			p.Send("a.*", "1")
			p.Send("a.>", "2")
			p.Send("bad\xff", "3")
			p.Send("odd",
				`{"":1,"a b":{"*":2,">":3,"%":4,".":5},"x'); DROP TABLE readings; --\n":6,"`+strings.Repeat("k", 513)+
					`":7}`)
			p.Send(strings.Repeat("%", 512), `{"`+strings.Repeat(" ", 512)+`":8}`)
			p.Send("wind", "[350, 10, null, 1e308]")
			longest := 4096
			for ; ; longest-- {
				conn, err := nats.Connect(p.NATS.URL(), nats.NoReconnect(),
					nats.ErrorHandler(func(*nats.Conn, *nats.Subscription, error) {}))
				Must(t, err)
				err = errors.Join(conn.Publish("sensors.raw."+strings.Repeat("%", longest-12), []byte("9")),
					conn.Flush())
				conn.Close()
				if err == nil {
					break
				}
			}
			p.Send("last", "10")
			Must(t, checker.Verify(p).Views(p))
			all, rejections := results(p)
			equal(t, "results", len(all), 50_000+2+6+1+4+1)
			equal(t, "rejections", len(rejections), 4)
			equal(t, "the large payload",
				p.Run("sql", "SELECT size, length(payload) FROM rejected WHERE sensor = 'big'"), "1048576\t4096\n")
			equal(t, "wildcards", p.Run("sql", "SELECT sensor FROM readings WHERE sensor LIKE 'a.%' ORDER BY 1"),
				"a.*\na.>\n")
			for _, w := range workers {
				w.AwaitReady()
			}
		})
	}
}

func TestACleanStopAndAPurgeGoOnFromKVAlone(t *testing.T) {
	t.Parallel()
	p, next := New(t, noDatabase), Walks(50, 2)
	w := p.Worker()
	p.Feed(next, 3000)
	before := checker.Verify(p)
	w.Stop()
	stream, err := p.JS.Stream(t.Context(), p.Input)
	Must(t, err)
	Must(t, stream.Purge(t.Context()))
	w.Start()
	p.Feed(next, 3000)
	p.Drain()
	e := checker.Gather(p)
	e.Input = append(before.Input, e.Input...)
	Must(t, e.Check())
	equal(t, "readings replayed", w.Metric("fleetfilter_replayed_total"), 0)
	p.Run("status")
}

func TestRulesReloadAndForget(t *testing.T) {
	t.Parallel()
	path := File(t, "rules.yaml", "rules: [{match: '>', model: constant, r: 1}]")
	p := New(t, noDatabase, "RULES_FILE="+path)
	w := p.Worker()
	last := func(sensor, payload string) record.Result {
		p.Send(sensor, payload)
		all, _ := results(p)
		return all[len(all)-1]
	}
	reload := func(text string) {
		Must(t, os.WriteFile(path, []byte(text), 0o600))
		w.Signal(syscall.SIGHUP)
	}
	p.Send("b", "100")
	equal(t, "the mean", last("a", "[10, 20]").Estimate, 15)
	reload("rules: [{match: '>', model: ema, alpha: 7}]")
	w.AwaitLog("line 1: alpha must be")
	equal(t, "under the old rules", last("a", "30").Estimate, 20)
	Must(t, os.WriteFile(path, []byte("rules: [{match: '>', model: ema, alpha: 0.5}]"), 0o600))
	awaitStatus(p, "RULES_FILE has changed")
	w.Signal(syscall.SIGHUP)
	w.AwaitLog("rules reloaded")
	Eventually(t, Patience, func() error {
		status := Run(t, p.Env, "", "status")
		return Unless(status.Err == nil && !strings.Contains(status.Stdout, "RULES_FILE"), "%v", status)
	})
	contains(t, p.Run("forget", "b"), "1 series matched")
	equal(t, "the estimate carried over", last("a", "40").Estimate, 30)
	equal(t, "a forgotten series", last("b", "2").Estimate, 2)

	p.Worker("RULES_FILE=")
	w.AwaitLog("different rules")
	status := Run(t, p.Env, "", "status", "--json")
	contains(t, fmt.Sprint(status), `"healthy":false`, "different rules", "exit status 1")
}

func TestLimitsHoldUnderReplay(t *testing.T) {
	t.Parallel()
	p := New(t, noDatabase, "PARTITIONS=1", "MAX_SERIES=2", "FORGET_AFTER=3s", "CHECKPOINT_INTERVAL=1h")
	w := p.Worker().AwaitReady()
	for _, sensor := range []string{"a", "b", "c"} {
		p.Send(sensor, "1")
	}
	time.Sleep(3500 * time.Millisecond)
	p.Send("c", "5")
	p.Send("a", "7")
	Eventually(t, Patience, func() error { return Unless(w.Metric("fleetfilter_results_total") == 4, "not done") })
	w.Kill()
	p.Send("b", "1")
	w.Env = append(w.Env, "CHECKPOINT_INTERVAL=1s")
	w.Start()
	all, rejections := results(p)
	equal(t, "rejected", len(rejections), 2)
	equal(t, "who", rejections[0].Sensor+rejections[1].Sensor, "cb")
	equal(t, "a series that was dropped", all[3].Estimate, 7)
}

func TestChangingTheModeUnderLoadLosesNothing(t *testing.T) {
	t.Parallel()
	p := New(t)
	p.Worker()
	live, err := p.Conn.SubscribeSync("sensors.filtered.probe")
	Must(t, err)
	load := Start(t, p.Env, Processor(t), "simulate", "--sensors=100", "--rate=3000", "--count=500000")
	for i, mode := range []string{"batches", "readings", "batches"} {
		p.AwaitRows(p.Rows() + 2000)
		contains(t, Run(t, append(p.Env, "OUTPUT_MODE="+mode), "", "setup").OK(t), mode)
		p.AwaitRows(p.Rows() + 6000)
		p.Send("probe", fmt.Sprint(i))
		for text := ""; !strings.Contains(text, fmt.Sprintf(`"value":%d,`, i)); {
			m, err := live.NextMsg(Patience)
			Must(t, err)
			text = string(m.Data)
		}
	}
	load.Stop()
	checker.Verify(p)
}

func TestPipelinesShareTablesAndStartAtOnce(t *testing.T) {
	t.Parallel()
	server, database := StartNATS(t), StartClickHouse(t)
	dsn := strings.TrimSuffix(database.DSN, "fleetfilter") + "made_at_start"
	var pipelines []*Pipeline
	for _, name := range []string{"east", "west"} {
		p := Attach(t, server.URL(), dsn, "PIPELINE="+name, "TABLE_TTL=30d")
		p.Worker()
		p.Worker()
		pipelines = append(pipelines, p)
	}
	for _, p := range pipelines {
		p.Run("simulate", "--count=500", "--rate=0")
		equal(t, "rows", len(checker.Verify(p).Table), 500)
	}
	contains(t, pipelines[0].Run("sql", "SHOW CREATE TABLE readings"), "toIntervalSecond(2592000)")
}
