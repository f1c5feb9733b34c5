package integration

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/ClickHouse/clickhouse-go/v2"

	"fleetfilter/test/checker"
	. "fleetfilter/test/testbed"
)

// addSilences stores an event for each series whose number meets a condition.
func addSilences(p *Pipeline, series, round int, state, condition string) {
	p.T.Helper()
	Must(p.T, p.DB.Exec(p.T.Context(), fmt.Sprintf(`INSERT INTO events
		(pipeline, sensor, kind, state, ts, received, seq, idx, detail)
		SELECT 'sensors', concat('s', toString(number)), 'silent', '%s', now(), toDateTime('2026-06-01') + %d, %[2]d,
			number, 'nothing has come'
		FROM numbers(%d) WHERE %s`, state, round, series, condition)))
}

func TestActiveEventsCostWhatIsFiring(t *testing.T) {
	t.Parallel()
	const series = 300_000
	p := New(t)
	for round := range 4 {
		addSilences(p, series, round, []string{"firing", "resolved"}[round%2], "true")
	}
	_ = p.DB.Exec(t.Context(), "OPTIMIZE TABLE events_last FINAL") // The server does this within ten minutes.
	addSilences(p, series, 5, "firing", "number % 50000 = 7")
	addSilences(p, series, 6, "resolved", "number = 7")
	addSilences(p, series, 2, "firing", "number < 5") // This is a refill of old events.
	var read uint64
	ctx := clickhouse.Context(t.Context(), clickhouse.WithProgress(func(p *clickhouse.Progress) { read += p.Rows }))
	var sensors []struct {
		Sensor string `ch:"sensor"`
	}
	Must(t, p.DB.Select(ctx, &sensors, "SELECT sensor FROM events_active WHERE pipeline = 'sensors' ORDER BY sensor"))
	equal(t, "what is firing", fmt.Sprint(sensors), "[{s100007} {s150007} {s200007} {s250007} {s50007}]")
	if read == 0 || read > series/10 {
		t.Errorf("it has read %d rows", read)
	}
}

func TestActiveEventsAreMendedAfterAnInsertInDoubt(t *testing.T) {
	t.Parallel()
	p := New(t, "RULES_FILE="+File(t, "rules.yaml", plainAlert))
	proxy := StartProxy(t, p.ClickHouse.Port)
	p.Worker("CLICKHOUSE_DSN=" + strings.Replace(p.ClickHouse.DSN, Addr(p.ClickHouse.Port), Addr(proxy.Port), 1)).AwaitReady()
	p.Send("a", "15")
	p.Drain()
	// The insert then reaches the table and not the view, as if the server had crashed between the two.
	p.Run("sql", "ALTER TABLE events_to_last MODIFY QUERY SELECT * FROM events WHERE false")
	proxy.DropReplyTo("the estimate is above")
	p.Send("a", "25")
	awaitActive(p, Patience, "high\ta\n")
	equal(t, "replies dropped", proxy.Dropped.Load(), 1)
	checker.Verify(p)
}

func TestActiveEventsAndTheirGrantsOutlastAnUpgrade(t *testing.T) {
	t.Parallel()
	const grant = "GRANT SELECT, INSERT ON fleetfilter.%s"
	database := StartClickHouse(t, WithUser(t, "worker", fmt.Sprintf(grant, "readings"), fmt.Sprintf(grant, "rejected"),
		fmt.Sprintf(grant, "events"), "GRANT SELECT ON fleetfilter.events_active",
		"GRANT SELECT ON fleetfilter.fleetfilter_migrations"))
	p := Attach(t, StartNATS(t).URL(), database.DSN, "RULES_FILE="+File(t, "rules.yaml", plainAlert))
	RunProgram(t, ProcessorAt(t, SecondRelease), append(p.Env, "TABLE_TTL=30d"), "", "setup").OK(t)
	w := p.Worker("CLICKHOUSE_DSN=" + database.DSNOf("worker", "fleetfilter")).AwaitReady()
	p.Send("a", "25")
	p.Send("b", "25")
	awaitActive(p, Patience, "high\ta\nhigh\tb\n")
	p.Run("setup")
	contains(t, p.Run("sql", "SHOW CREATE TABLE events_last"), "toIntervalSecond(2592000)")
	p.Send("b", "15")
	p.Send("c", "25")
	awaitActive(p, Patience, "high\ta\nhigh\tc\n")
	_, body := w.Get("/api/events?active=true")
	contains(t, body, `"matched":2`)
	awaitStatus(p, ": healthy")
}

// withBackupFromAmidAnInsert has three sensors whose last events are in their table only, and no worker.
// The alert of "cooled" is resolved, and those of "heated" and "plant.1" fire.
func withBackupFromAmidAnInsert(t *testing.T) *Pipeline {
	const rules = "alerts: [{name: hot, match: '>', above: 50, judge: value}]\nrules: [{match: '>', mute: [silent]}]"
	p := New(t, "RULES_FILE="+File(t, "rules.yaml", rules))
	w := p.Worker().AwaitReady()
	send := func(value string, sensors ...string) {
		for range 3 {
			for _, sensor := range sensors {
				p.Send(sensor, value)
			}
		}
		p.Drain()
	}
	send("90", "cooled")
	p.Run("sql", "CREATE TABLE earlier AS events_last")
	p.Run("sql", "INSERT INTO earlier SELECT * FROM events_last")
	send("20", "cooled")
	send("90", "heated", "plant.1")
	send("20", "later")
	w.Stop()
	p.Run("sql", "TRUNCATE TABLE events_last")
	p.Run("sql", "INSERT INTO events_last SELECT * FROM earlier")
	equal(t, "what fires in the backup", p.Run("sql", firingSensors), "cooled\n")
	return p
}

const firingSensors = "SELECT sensor FROM events_active ORDER BY sensor"

func awaitFiringSensors(p *Pipeline, want string) {
	p.T.Helper()
	Eventually(p.T, Patience, func() error {
		got := p.Run("sql", firingSensors)
		return Unless(got == want, "events_active has %q, want %q", got, want)
	})
}

func TestActiveEventsAreMendedAfterARestoreOfABackupFromAmidAnInsert(t *testing.T) {
	t.Parallel()
	for name, lostSensor := range map[string]string{"with rows lost": "later", "with no row lost": "none"} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			p := withBackupFromAmidAnInsert(t)
			p.Run("sql", "ALTER TABLE readings DELETE WHERE sensor = '"+lostSensor+"' SETTINGS mutations_sync = 1")
			p.Worker().AwaitReady()
			p.AwaitRows(15)
			awaitFiringSensors(p, "heated\nplant.1\n")
			checker.Verify(p)
		})
	}
}

func TestMendingActiveEventsLeavesOutWhatIsBeingErased(t *testing.T) {
	t.Parallel()
	p := withBackupFromAmidAnInsert(t)
	_, err := p.BeginErasure(t.Context(), "plant.*", time.Time{})
	Must(t, err)
	p.Worker().AwaitReady()
	awaitFiringSensors(p, "heated\n")
}
