package integration

import (
	"fmt"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"fleetfilter/internal/state"
	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

func TestRowsThatClickHouseLosesAreRefilled(t *testing.T) {
	t.Parallel()
	more := func(s *scene) {
		s.Feed(s.next, 500)
		s.Send("a", "rubbish")
		s.Drain()
	}
	for name, lose := range map[string]func(s *scene){
		"an older copy under a running worker": func(s *scene) {
			s.ClickHouse.Kill()
			older := s.ClickHouse.Copy()
			s.ClickHouse.Start()
			more(s)
			s.ClickHouse.Kill()
			s.ClickHouse.PutBack(older)
		},
		"a power cut": func(s *scene) {
			synced := time.Now()
			more(s)
			s.worker.Kill()
			s.ClickHouse.CutPower(synced)
		},
		"an empty folder": func(s *scene) {
			more(s)
			s.ClickHouse.Kill()
			Must(s.t, os.RemoveAll(s.ClickHouse.Store()))
		},
		"older rows, while the newest stay": func(s *scene) {
			more(s)
			s.worker.Stop()
			s.Run("sql", "DELETE FROM readings WHERE seq BETWEEN 100 AND 200")
		},
		"a dropped table": func(s *scene) {
			s.Run("sql", "DROP TABLE readings SYNC")
			more(s)
		},
	} {
		t.Run(name, func(t *testing.T) {
			s := newScene(t)
			lose(s)
			s.ClickHouse.Start()
			s.worker.Start()
			s.reported(state.TableLostRows)
			s.AwaitRows(1501)
			Must(t, checker.Verify(s.Pipeline).Views(s.Pipeline))
			s.healthyAfterResume()
			s.worker.Restart()
			s.Feed(s.next, 100)
			checker.Verify(s.Pipeline)
			faults, err := s.Faults(t.Context())
			Must(t, err)
			equal(t, "faults once the tables are whole", len(faults), 0)
		})
	}
}

func TestAPowerCutThatHitsBothServers(t *testing.T) {
	s := newScene(t)
	synced := time.Now()
	s.Feed(s.next, 500)
	s.Drain()
	backups := s.BackUp(s.Streams()[:3]...)
	s.Feed(s.next, 500)
	s.Drain()
	s.worker.Kill()
	s.Restore(backups)
	s.ClickHouse.CutPower(synced)
	s.ClickHouse.Start()
	s.worker.Start()
	s.reported(state.TableLostRows)
	s.AwaitRows(2000)
	s.tableHasEachOnce(2000)
}

func TestALossIsFoundAfterTheSinksProgressWasLost(t *testing.T) {
	s := newScene(t)
	s.worker.Stop()
	Must(t, s.bucket().Delete(t.Context(), "sink"))
	s.worker.Start()
	s.reported(state.SinkProgressOld)
	s.Drain()
	s.worker.Stop()
	s.Run("sql", "DELETE FROM readings WHERE seq > 600")
	s.worker.Start()
	s.reported(state.TableLostRows)
	s.AwaitRows(1000)
	s.tableHasEachOnce(1000)
}

func TestADroppedReplyDoublesNothingWithoutADeduplicationWindow(t *testing.T) {
	t.Parallel()
	p := New(t)
	proxy := StartProxy(t, p.ClickHouse.Port)
	w := p.Worker("CLICKHOUSE_DSN=" + strings.Replace(p.ClickHouse.DSN, Addr(p.ClickHouse.Port), Addr(proxy.Port),
		1)).AwaitReady()
	p.Run("sql", "ALTER TABLE readings MODIFY SETTING non_replicated_deduplication_window = 0")
	proxy.DropReplyTo("sim.0")
	p.Feed(Walks(20, 1), 500)
	checker.Verify(p)
	equal(t, "replies dropped", proxy.Dropped.Load(), 1)
	w.AwaitLog("deduplication window")
	contains(t, p.Run("sql", "SHOW CREATE TABLE readings"), "non_replicated_deduplication_window = 200000")
}

// documentedGrants returns the statements that docs/operating.md gives for a worker's user.
func documentedGrants(t *testing.T) (grants []string) {
	page, err := os.ReadFile("../../docs/operating.md")
	Must(t, err)
	for _, match := range regexp.MustCompile(`(?m)^(GRANT .*) TO worker;`).FindAllStringSubmatch(string(page), -1) {
		grants = append(grants, match[1])
	}
	equal(t, "grants are documented", len(grants) > 0, true)
	return grants
}

func TestAWorkerNeedsOnlyTheDocumentedGrants(t *testing.T) {
	t.Parallel()
	database := StartClickHouse(t, WithUser(t, "worker", documentedGrants(t)...))
	p := Attach(t, StartNATS(t).URL(), database.DSN)
	p.Run("setup")
	w := p.Worker("CLICKHOUSE_DSN=" + database.DSNOf("worker", "fleetfilter"))
	p.Feed(Walks(20, 1), 500)
	p.Send("a", "rubbish")
	checker.Verify(p)
	for _, source := range []string{"readings", "history"} {
		code, body := w.Get("/api/history?sensor=sim.000&source=" + source)
		equal(t, body, code, 200)
	}

	p.Run("sql", "ALTER TABLE rejected MODIFY SETTING non_replicated_deduplication_window = 0")
	w.Restart()
	awaitStatus(p, "UNHEALTHY", "ALTER TABLE rejected MODIFY SETTING non_replicated_deduplication_window")
	p.Run("setup")
	awaitStatus(p, ": healthy")

	p.Worker("CLICKHOUSE_DSN=" + database.DSNOf("worker", "absent")).AwaitLog("CREATE DATABASE failed")
}

func TestSetupMakesDroppedTablesAndViewsAgain(t *testing.T) {
	t.Parallel()
	p := New(t)
	for _, name := range []string{"readings", "rejected", "latest", "events", "events_last", "events_active"} {
		p.Run("sql", "DROP TABLE "+name+" SYNC")
		p.Run("setup")
		equal(t, name, p.Run("sql", "SELECT count() FROM "+name), "0\n")
	}
}

func TestOnePipelinesTTLLeavesOthersAlone(t *testing.T) {
	t.Parallel()
	p := New(t)
	setTTL := func(pipeline, ttl string) {
		Run(t, append(p.Env, "PIPELINE="+pipeline, "TABLE_TTL="+ttl), "", "setup").OK(t)
	}
	left := func() string {
		for _, table := range []string{"readings", "rejected"} {
			p.Run("sql",
				"INSERT INTO "+table+` (pipeline, sensor, received) SELECT arrayJoin(['east', 'sensors', 'trial']),
				toString(arrayJoin([3, 30]) AS days), now() - INTERVAL days DAY`)
			p.Run("sql", "ALTER TABLE "+table+" MATERIALIZE TTL SETTINGS mutations_sync = 1")
		}
		const query = "SELECT groupArray(pipeline || sensor) FROM (SELECT DISTINCT pipeline, " +
			"sensor FROM %s ORDER BY ALL)"
		kept := p.Run("sql", fmt.Sprintf(query, "readings"))
		equal(t, "rejections", p.Run("sql", fmt.Sprintf(query, "rejected")), kept)
		return strings.NewReplacer(`"`, "", "\n", "").Replace(kept)
	}
	setTTL("trial", "1d")
	equal(t, "under one limit", left(), "[east3,east30,sensors3,sensors30]")
	setTTL("east", "7d")
	equal(t, "under two", left(), "[east3,sensors3,sensors30]")
	setTTL("trial", "0")
	equal(t, "with the first removed", left(), "[east3,sensors3,sensors30,trial3,trial30]")

	for _, table := range []string{"readings", "rejected"} {
		// as the first release wrote it
		p.Run("sql", "ALTER TABLE "+table+" MODIFY TTL toDateTime(received) + toIntervalSecond(864000)")
	}
	setTTL("trial", "1d")
	equal(t, "after a limit for all", left(), "[east3,sensors3]")
}

func TestExpiredRowsAreNoLoss(t *testing.T) {
	s := newScene(t, "TABLE_TTL=1h")
	s.worker.Stop()
	// The ledger is made to look two hours older, and its rows are removed as the limit would have.
	progress, rev, err := s.Progress(t.Context())
	Must(t, err)
	for i := range progress.Ledger {
		progress.Ledger[i].Oldest -= int64(2 * time.Hour)
	}
	_, err = s.SwapProgress(t.Context(), progress, rev.Seq)
	Must(t, err)
	s.Run("sql", "TRUNCATE TABLE readings")
	s.worker.Start()
	s.Feed(s.next, 100)
	s.Drain()
	equal(t, "rows", s.Rows(), 100)
	awaitStatus(s.Pipeline, ": healthy")

	s.worker.Stop()
	s.Worker("TABLE_TTL=0")
	s.Feed(s.next, 100)
	s.Drain()
	equal(t, "rows once the limit is gone", s.Rows(), 200)
	awaitStatus(s.Pipeline, ": healthy")
}

func TestTheSinkDoesNotReadAnotherPipelinesHistory(t *testing.T) {
	t.Parallel()
	p := New(t)
	p.Run("sql", `INSERT INTO readings (pipeline, sensor, received, out_seq)
		SELECT 'other', toString(number % 10), now() - INTERVAL 1 SECOND, number FROM numbers(500000)`)
	p.Run("sql", "SYSTEM STOP MERGES")
	time.Sleep(time.Second)
	w := p.Worker("CLICKHOUSE_DSN=" + p.ClickHouse.DSN + "?max_rows_to_read=100000")
	for i := range 2 {
		p.Send("a", "1")
		p.AwaitRows(500_001 + i)
		w.Restart()
	}
}

func TestAnInsertThatHangsShowsInReadiness(t *testing.T) {
	s := newScene(t)
	s.ClickHouse.Signal(syscall.SIGSTOP)
	s.Feed(s.next, 100)
	Eventually(t, Patience/2, func() error {
		code, body := s.worker.Get("/readyz")
		return Unless(code == 503 && strings.Contains(body, "ClickHouse"), "%d %s", code, body)
	})
	s.ClickHouse.Signal(syscall.SIGCONT)
	s.worker.AwaitReady()
	checker.Verify(s.Pipeline)
}
